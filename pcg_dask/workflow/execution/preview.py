"""The default network of a sweep that is still running, refined in small steps for whoever watches it.

It runs the first chains of the sweep's last stage, and pools them with the frequencies of the resamples so far.
It only reads the store, so it may run in any thread, and changes no result.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from pcg_dask._status import Status
from pcg_dask.inference.averaging.candidates import Candidates
from pcg_dask.inference.averaging.chains import Chain, run_chain
from pcg_dask.inference.averaging.pair_screening import screen
from pcg_dask.inference.edge_probabilities import EdgeProbabilities, chain_count, pool_chains
from pcg_dask.inference.neighbours import Neighbourhoods, Pairs
from pcg_dask.store.handle import SweepStore
from pcg_dask.store.ledger import Ledger
from pcg_dask.store.matrices import Matrices
from pcg_dask.store.opening import load_dataset, load_moments
from pcg_dask.store.reading import read_correlation, read_sample_sizes, read_weights
from pcg_dask.store.schema import FULL
from pcg_dask.store.scratch import countable_status
from pcg_dask.store.stored_paths import variable_of
from pcg_dask.store.stored_probabilities import read_probabilities
from pcg_dask.workflow.execution.chain_stage import frequency_cell

# Two chains are the fewest that can disagree.
_CHAINS_PER_STEP = 2
_FITS_PER_STEP = 64
# About the CPU seconds of the first and costliest step: for each variable, and for each pair.
_VARIABLE_SECONDS, _PAIR_SECONDS = 1e-3, 1e-7


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The arrays have an entry for each edge. `weights` are approximate partial correlations."""

    edges: Pairs
    weights: np.ndarray
    probability: np.ndarray
    # The share of the edges that other chains and resamples would be expected to replace.
    unsettled: float
    n_resamples: int


class Preview:
    def __init__(self, store: SweepStore, ledger: Ledger, names: tuple[str, ...]) -> None:
        self._store, self._ledger, self.names = store, ledger, names
        self._chains: list[Chain] = []
        self._cell: tuple[int, int] | None = None
        self._counted: set[int] = set()
        self._votes: np.ndarray | float = 0.0
        self._n_resamples = 0

    @property
    def step_seconds(self) -> float:
        p = len(self.names)
        return p * _VARIABLE_SECONDS + p * (p - 1) / 2 * _PAIR_SECONDS

    def follow(self, earlier: Preview) -> None:
        """Take over the chains of the same table's preview, when its store has been extended."""
        self._chains = earlier._chains
        # Also its cached properties, if it got as far as computing them.
        for name in vars(earlier).keys() & {"_moments", "_candidates"}:
            setattr(self, name, getattr(earlier, name))

    def refine(self) -> Snapshot | None:
        """Add some chains and finished fits, and return the network. Return None if there were none to add."""
        status = self._ledger.status[:FULL].copy()
        n_resamples = int((status < Status.FAILED).all(axis=(1, 2)).sum())
        before = len(self._chains), len(self._counted), self._cell, self._n_resamples
        self._n_resamples = n_resamples
        for index in range(len(self._chains), chain_count(n_resamples))[:_CHAINS_PER_STEP]:
            self._chains.append(run_chain(self._candidates, index))
        self._count_votes(countable_status(self._store, status) == Status.CONVERGED)
        if before == (len(self._chains), len(self._counted), self._cell, n_resamples):
            return None
        n_fits, moments = len(self._counted), self._moments
        known = self._candidates.pairs, self._chains, read_sample_sizes(moments), read_weights(moments)
        return self._snapshot(pool_chains(len(self.names), *known, self._votes / max(n_fits, 1), n_fits))

    def final(self) -> Snapshot | None:
        """Return the network of the finished sweep, from its stored probabilities."""
        sweep = load_dataset(self._store.location)
        self._n_resamples = sweep.sizes["resample"]
        found = read_probabilities(sweep)
        return None if found is None else self._snapshot(found)

    @cached_property
    def _moments(self) -> xr.Dataset:
        return load_moments(self._store)

    @cached_property
    def _candidates(self) -> Candidates:
        correlation = read_correlation(self._moments)
        assert correlation is not None
        return screen(correlation, read_sample_sizes(self._moments, correlation), read_weights(self._moments))

    def _count_votes(self, converged: np.ndarray) -> None:
        """Count the candidates in some more fits, at the cell that the last stage would choose now."""
        p, n_fits = len(self.names), converged.sum(axis=0)
        mean_edges = (self._ledger.n_edges[:FULL] * converged).sum(axis=0) / n_fits.clip(min=1)
        if (cell := frequency_cell(p, self._chains, mean_edges, n_fits)) != self._cell:
            self._cell, self._counted, self._votes = cell, set(), 0.0
        if cell is None:
            return
        new = sorted(set(np.flatnonzero(converged[:, *cell]).tolist()) - self._counted)[:_FITS_PER_STEP]
        codes = np.ravel_multi_index(self._candidates.pairs, (p, p))
        fits = Matrices(self._store, variable_of(self._store, 0)).read([(each, *cell) for each in new])
        for resample, fit in zip(new, fits, strict=True):
            if fit is not None:
                self._votes = self._votes + np.isin(codes, np.ravel_multi_index((fit.rows, fit.cols), (p, p)))
                self._counted.add(resample)

    def _snapshot(self, found: EdgeProbabilities) -> Snapshot:
        kept = found.probability >= found.cut
        edges, correlation = (found.pairs[0][kept], found.pairs[1][kept]), read_correlation(self._moments)
        assert correlation is not None
        weights = Neighbourhoods(correlation, found.sizes.n, edges, kept[kept]).partial.mean(axis=0)
        return Snapshot(edges, weights, found.probability[kept], found.unsettled, self._n_resamples)
