"""The graph that averages over networks, the last stage of a sweep:

    screen-pairs ─► run-chains, several times

The driver then pools the chains with the frequencies of the resamples.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy import sparse

from pcg_dask._blas import one_blas_thread
from pcg_dask.inference.averaging.candidates import Candidates
from pcg_dask.inference.averaging.chains import Chain, run_chain
from pcg_dask.inference.averaging.pair_screening import screen
from pcg_dask.inference.edge_probabilities import EdgeProbabilities, chain_count, pool_chains
from pcg_dask.inference.neighbours import Pairs
from pcg_dask.store.handle import SweepStore
from pcg_dask.store.matrices import Matrices
from pcg_dask.store.opening import load_moments
from pcg_dask.store.reading import read_correlation, read_sample_sizes, read_weights
from pcg_dask.store.stored_paths import checked
from pcg_dask.workflow.execution.task_graph import Graph
from pcg_dask.workflow.execution.tasks import Context, check_worker, make_context

# A task's chains have about this many variables between them, so that it is worth its overhead.
_VARIABLES_PER_TASK = 400
# The frequencies are those of the penalty whose fits have this many times the edges that the chains expect.
_DENSER = 3
# A grid that misses that size by more than this factor has nothing to add.
_FARTHEST = 6


def chain_graph(context: Context, store: SweepStore, done: int) -> Graph:
    """Build the graph. Its outputs are the candidate pairs, labelled -1, and lists of chains from `done` on."""
    graph, n_chains = Graph(), chain_count(store.layout.n_resamples)
    shared = graph.add("load-settings", (0,), make_context, context)
    moments = load_moments(store) if context.store is None else None
    candidates = graph.add("screen-pairs", (0,), screen_pairs, shared, moments)
    graph.outputs[graph.add("list-pairs", (0,), getattr, candidates, "pairs").key] = -1
    step = max(_VARIABLES_PER_TASK // store.layout.p, 1)
    for first in range(done, n_chains, step):
        indices = range(first, min(first + step, n_chains))
        graph.outputs[graph.add("run-chains", (first,), run_chains, shared, candidates, indices).key] = first
    return graph


def screen_pairs(context: Context, moments: xr.Dataset | None) -> Candidates:
    check_worker(context)
    if moments is None:
        assert context.store is not None
        moments = load_moments(context.store)
    correlation = read_correlation(moments)
    assert correlation is not None
    return screen(correlation, read_sample_sizes(moments, correlation), read_weights(moments))


def run_chains(context: Context, candidates: Candidates, indices: range) -> list[Chain]:
    check_worker(context)
    return [run_chain(candidates, index) for index in indices]


def frequency_cell(
    p: int, chains: Sequence[Chain], mean_edges: np.ndarray, n_fits: np.ndarray
) -> tuple[int, int] | None:
    """Return the (c, rho) whose frequencies are to count as evidence; None if no fits are of a useful size."""
    expected = np.mean([chain.probability.sum(dtype=float) for chain in chains])
    wanted = min(_DENSER * expected, (expected + p * (p - 1) / 2) / 2)
    distance = np.where(n_fits > 0, np.abs(np.log((mean_edges + 1) / (wanted + 1))), np.inf)
    return divmod(int(distance.argmin()), distance.shape[1]) if distance.min() <= np.log(_FARTHEST) else None


@one_blas_thread()
def pool_with_frequencies(
    store: SweepStore, pairs: Pairs, chains: Sequence[Chain], mean_edges: np.ndarray, n_fits: np.ndarray
) -> EdgeProbabilities:
    """Pool the chains. `mean_edges` and `n_fits` describe the converged fits, by (c, rho)."""
    moments, p = load_moments(store), store.layout.p
    known = p, pairs, chains, read_sample_sizes(moments), read_weights(moments)
    if (cell := frequency_cell(p, chains, mean_edges, n_fits)) is None:
        return pool_chains(*known)
    held = checked(store, "frequency", cell, Matrices(store, "frequency").read([cell])[0], None)
    frequency = sparse.csr_array((held.values, (held.rows, held.cols)), shape=(p, p))[pairs]
    return pool_chains(*known, frequency, int(n_fits[cell]))
