"""The edges' probabilities, as a complete store keeps them: a table of the candidate pairs, and drawn graphs."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import xarray as xr

from pcg_dask.inference.edge_probabilities import EdgeProbabilities
from pcg_dask.store.handle import DamagedStore, SweepStore
from pcg_dask.store.reading import present_positions, read_sample_sizes, read_values, read_weights
from pcg_dask.store.schema import PROBABILITIES

_SCALARS = ("n_chains", "density", "cut", "unsettled")


def has_probabilities(store: SweepStore) -> bool:
    """Say whether the store lists them, and they read back. Any change to its fits takes them off the list."""
    with suppress(DamagedStore):
        # A lost file reads as NaN or -1.
        return all(name in store.metadata and (store.read(name) >= 0).all() for name in PROBABILITIES)
    return False


def write_probabilities(store: SweepStore, found: EdgeProbabilities) -> None:
    """Write the arrays. Readers see them at the commit that marks the store complete."""
    arrays = (np.arange(found.p), *found.pairs, found.probability, found.chain_probability, found.graphs)
    store.add_known(dict(zip(PROBABILITIES, arrays, strict=True)))
    store.attrs = store.attrs | {"averaging": {name: getattr(found, name) for name in _SCALARS}}


def read_probabilities(sweep: xr.Dataset) -> EdgeProbabilities | None:
    """Return None for a sweep that is unfinished, or that an earlier release made."""
    if "averaging" not in sweep.attrs or any(name not in sweep for name in PROBABILITIES):
        return None
    _, rows, cols, probability, chain_probability, graphs = (
        read_values(sweep.variables[name]) for name in PROBABILITIES
    )
    return EdgeProbabilities(
        sweep.sizes["row"],
        present_positions(sweep, rows, cols),
        probability,
        chain_probability,
        graphs.astype("uint8"),
        sizes=read_sample_sizes(sweep),
        weights=read_weights(sweep),
        **sweep.attrs["averaging"],
    )
