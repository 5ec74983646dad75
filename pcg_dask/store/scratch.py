"""Working space of a sweep that keeps only frequencies.

Until such a sweep is complete, each fit's edges are held in `scratch/`, so that it can resume. When a
complete one grows, its frequencies are turned back into counts there, and stand for the old fits.
"""

from __future__ import annotations

import numpy as np

from pcg_dask._status import Status
from pcg_dask.store.counts import EdgeCounts, read_counts, write_counts
from pcg_dask.store.handle import DamagedStore, SweepStore
from pcg_dask.store.ledger import Ledger
from pcg_dask.store.root import ROOT
from pcg_dask.store.schema import SCRATCH, SCRATCH_COUNTS, SCRATCH_EDGES


def load_scratch(store: SweepStore) -> bool:
    """Attach the working space, if there is one. Its edges array is made last and removed first."""
    found = not store.keeps_precision and store.load_array(SCRATCH_EDGES)
    if found:
        store.load_array(SCRATCH_COUNTS)
    return found


def n_already_counted(store: SweepStore) -> np.ndarray:
    """Return, for each rho, how many leading resamples `earlier_counts` stands for."""
    attributes = store.metadata.get(SCRATCH_EDGES, {}).get("attributes", {})
    return np.broadcast_to(attributes.get("already_counted", 0), store.layout.n_rho)


def earlier_counts(store: SweepStore, c: int) -> EdgeCounts:
    """Return the counts of the fits whose edges are no longer stored one by one."""
    counted = n_already_counted(store) > 0
    if counted.any() and SCRATCH_COUNTS not in store.metadata:
        raise DamagedStore.of(store.location, SCRATCH_COUNTS, "a file is missing")
    return read_counts(store, SCRATCH_COUNTS, c, counted)


def _already_counted(store: SweepStore, status: np.ndarray) -> np.ndarray:
    return np.broadcast_to(np.arange(len(status))[:, None, None] < n_already_counted(store), status.shape)


def countable_status(store: SweepStore, status: np.ndarray) -> np.ndarray:
    """Copy the status, with the fits that `earlier_counts` stands for marked as pending."""
    masked = status.copy()
    masked[_already_counted(store, status)] = Status.PENDING
    return masked


def prepare_scratch(store: SweepStore) -> None:
    """Make the working space ready, if this sweep needs one. Call it before the store is resized."""
    if store.keeps_precision:
        return
    ledger = Ledger(store)
    try:
        if not load_scratch(store):
            _create(store, ledger.n_fits() if store.attrs["complete"] else None)
        for c in range(store.layout.n_c):
            earlier_counts(store, c)
        intact = (ledger.status[_already_counted(store, ledger.status)] < Status.FAILED).all()
    except DamagedStore:
        intact = False
    if not intact:
        # Counts cannot be mended path by path. Counting will find the edges missing, and refit them.
        _create(store, None)


def _create(store: SweepStore, n_fits: np.ndarray | None) -> None:
    """Start afresh; given `n_fits`, from the stored frequencies."""
    remove_scratch(store)
    if n_fits is not None:
        store.add_array(SCRATCH_COUNTS)
        for c, each in enumerate(n_fits):
            counts = read_counts(store, "frequency", c, each)
            write_counts(store, SCRATCH_COUNTS, c, counts, np.ones(len(each)))
    store.add_array(SCRATCH_EDGES, already_counted=0 if n_fits is None else store.layout.n_resamples)


def remove_scratch(store: SweepStore) -> None:
    if not store.keeps_precision and SCRATCH in store.location.names():
        store.location.delete(f"{SCRATCH_EDGES}/{ROOT}")
        store.location.delete(SCRATCH)
    for name in (SCRATCH_EDGES, SCRATCH_COUNTS):
        store.metadata.pop(name, None)
