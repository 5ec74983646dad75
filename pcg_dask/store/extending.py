"""Adding penalties to a store's grid.

Every file with a rho axis changes, so the longer store is built inside the old one, which stays whole
meanwhile. One write of the root then makes it the store, and it is copied into place. A kill before that
write leaves the old sweep, and one after it the new.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from pcg_dask._status import Status
from pcg_dask.store.counts import write_counts
from pcg_dask.store.handle import DamagedStore, SweepStore, remove_arrays
from pcg_dask.store.ledger import Ledger
from pcg_dask.store.matrices import Matrices
from pcg_dask.store.root import EXTENDED, ROOT, mark_root
from pcg_dask.store.schema import FULL, OPTIONAL, SCRATCH_COUNTS, SCRATCH_EDGES, VARIABLES
from pcg_dask.store.scratch import (
    countable_status,
    earlier_counts,
    load_scratch,
    n_already_counted,
    remove_scratch,
)
from pcg_dask.store.stored_paths import read_batch, variable_of


def extend_grid(
    old: SweepStore, attrs: dict[str, Any], known: Mapping[str, Any], steps: np.ndarray
) -> SweepStore:
    """Give the store the grid `known["rho"]`, in which its own penalties are at `steps`. The others are pending."""
    try:
        new = _build(old, attrs, known, steps)
    except OSError:
        # The disk may be full of the copy.
        with suppress(OSError):
            old.location.delete(EXTENDED)
        raise
    mark_root(old.location, "moving")
    return finish_extension(new)


def _build(old: SweepStore, attrs: dict[str, Any], known: Mapping[str, Any], steps: np.ndarray) -> SweepStore:
    layout = replace(old.layout, n_rho=len(known["rho"]))
    absent = VARIABLES.keys() - old.metadata.keys() - OPTIONAL
    # The store keeps its format, and so its default rule. Format 1 cannot record a grid in parts.
    attrs = attrs | {"format_version": max(attrs["format_version"], 2)}
    new = SweepStore.create(old.location, attrs, layout, known, absent, f"{EXTENDED}/")
    if not old.keeps_precision:
        _copy_counts(old, new, steps)
    before, after = Ledger(old), Ledger(new)
    after.constant[:] = before.constant
    countable = countable_status(old, before.status)
    for batch, c in product((FULL, *range(layout.n_batches)), range(layout.n_c)):
        resamples = list(layout.batch(batch))
        if (countable[resamples, c] <= Status.NOT_CONVERGED).any():
            try:
                fits = read_batch(old, batch, c, countable[resamples, c], before.n_edges[resamples, c])
            except DamagedStore:
                continue  # left pending
            moved = {(*index[:-1], int(steps[index[-1]])): fit for index, fit in fits.items()}
            Matrices(new, variable_of(new, batch)).write(moved)
        after.record(resamples, c, before.summaries(resamples, c), steps)
    after.flush()
    return new


def _copy_counts(old: SweepStore, new: SweepStore, steps: np.ndarray) -> None:
    counted, size = np.zeros(new.layout.n_rho, int), new.layout.p**2
    counted[steps] = n_already_counted(old)
    new.add_array(SCRATCH_EDGES, already_counted=counted.tolist())
    new.add_array(SCRATCH_COUNTS)
    for c in range(new.layout.n_c):
        counts = earlier_counts(old, c)
        moved = replace(counts, keys=steps[counts.keys // size] * size + counts.keys % size)
        write_counts(new, SCRATCH_COUNTS, c, moved, np.ones(len(counted)))


def finish_extension(store: SweepStore) -> SweepStore:
    """Finish a move that was begun, or drop a longer store that never became the store."""
    location = store.location
    if store.prefix:
        remove_arrays(location)
        remove_scratch(store)
        for key in location.files_in(EXTENDED):
            if key != ROOT and (data := location.read(store.prefix + key)) is not None:
                location.write(key, data)
        store.prefix = ""
        store.commit()
        load_scratch(store)
    if EXTENDED in location.names():
        location.delete(EXTENDED)
    return store
