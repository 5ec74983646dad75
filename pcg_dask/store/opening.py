"""Opening a store as a Dataset."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from pcg_dask._errors import warn
from pcg_dask._status import Status
from pcg_dask.store.counts import EdgeCounts, count_edges, write_counts
from pcg_dask.store.handle import SweepStore
from pcg_dask.store.lazy import StoredCorrelation, StoredMatrices, in_chunks, on_demand
from pcg_dask.store.ledger import check_complete, read_small
from pcg_dask.store.location import Location, StoreLike
from pcg_dask.store.schema import BLOCK_BYTES, CORRELATIONS, VARIABLES, WEIGHTS, Layout, variable_attributes
from pcg_dask.store.scratch import countable_status, earlier_counts, load_scratch


def open_sweep(store: StoreLike) -> xr.Dataset:
    """Open a stored sweep; warn if it is unfinished."""
    dataset = load_dataset(Location(store))
    if not dataset.attrs["complete"]:
        done = (dataset["status"] != Status.PENDING).all("rho")
        warn(
            f"The sweep at {store} is partial: {int(done.sum())} of {done.size} paths are done, and the "
            "frequencies count only those. If it is not still running, run it again to finish it."
        )
    return dataset


def load_dataset(location: Location) -> xr.Dataset:
    """Build the Dataset. An unfinished store's frequencies are counted from its finished fits."""
    store = counted = SweepStore.open(location)
    if store.is_rewritten:
        return _open_copy(store)
    values: dict[str, Any] = read_small(store)
    if store.attrs["complete"]:
        check_complete(store, values)
    else:
        counted = _count_finished(store, values["status"], values["n_edges"])
        values["n_fits"] = (values["status"] == Status.CONVERGED).sum(axis=0)
    values["frequency"] = on_demand(StoredMatrices(counted, "frequency", values["n_fits"] > 0, None))
    values["full_precision"] = on_demand(_fits(store, values, "full_"))
    for name in {"correlation"} | store.metadata.keys() & CORRELATIONS:
        values[name] = on_demand(StoredCorrelation(store, name))
    encoding: dict[str, Any] = {} if location.in_memory else {"source": str(location)}
    if store.keeps_precision and location.in_memory:
        values["precision"] = on_demand(_fits(store, values, ""))
    elif store.keeps_precision:
        # The one variable that outgrows memory at any width is backed by Dask.
        source = _fits(store, values, "")
        values["precision"] = in_chunks(source, _dask_chunks(store.layout))
        encoding["sources"] = {values["precision"].name: source}
    variables = {
        name: (variable.dims, values[name], variable_attributes(name))
        for name, variable in VARIABLES.items()
        if name in values
    }
    dataset = xr.Dataset(variables, attrs=store.attrs)
    dataset.encoding = encoding
    return dataset


def load_moments(store: SweepStore) -> xr.Dataset:
    """Read what a store knows before any fit: the correlations, their sample sizes and the penalty weights."""
    names = store.metadata.keys() & {*CORRELATIONS, *WEIGHTS, "design_effect"}
    return xr.Dataset({name: (VARIABLES[name].dims, store.read(name)) for name in names}, attrs=store.attrs)


def _fits(store: SweepStore, values: dict[str, np.ndarray], prefix: str) -> StoredMatrices:
    stored = values[f"{prefix}status"] <= Status.NOT_CONVERGED
    return StoredMatrices(store, f"{prefix}precision", stored, values[f"{prefix}n_edges"].copy())


def _dask_chunks(layout: Layout) -> tuple[int, ...]:
    batches = max(1, BLOCK_BYTES // (8 * layout.batch_size * layout.rho_per_chunk * layout.p**2))
    return batches * layout.batch_size, 1, layout.rho_per_chunk, layout.rows_per_chunk, layout.p


def _open_copy(store: SweepStore) -> xr.Dataset:
    dataset = xr.open_zarr(str(store.location), chunks=None)
    if "precision" in dataset:
        dataset["precision"] = dataset["precision"].chunk(dataset["precision"].encoding["preferred_chunks"])
    dataset.encoding["source"] = str(store.location)
    return dataset


def _count_finished(store: SweepStore, status: np.ndarray, n_edges: np.ndarray) -> SweepStore:
    """Write the frequencies so far to a store in memory. Paths that cannot be read become pending."""
    layout = store.layout
    if not store.keeps_precision and not load_scratch(store):
        status[:] = Status.PENDING
    counted = SweepStore(Location(None), store.attrs, layout)
    counted.add_array("frequency")
    countable = countable_status(store, status)
    for c in range(layout.n_c):
        counts = count_edges(store, range(layout.n_batches), c, countable[:, c], n_edges[:, c])
        for batch, _ in counts.damaged:
            rows = layout.batch(batch)
            status[rows, c] = np.where(countable[rows, c] == Status.PENDING, status[rows, c], Status.PENDING)
        n_fits = (status[:, c] == Status.CONVERGED).sum(axis=0)
        write_counts(counted, "frequency", c, EdgeCounts.total(counts, earlier_counts(store, c)), n_fits)
    return counted
