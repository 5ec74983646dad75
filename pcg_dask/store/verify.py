"""Rereading a whole store, and comparing its parts with each other."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pcg_dask._errors import InputError
from pcg_dask._status import Status
from pcg_dask.store.counts import EdgeCounts, count_edges
from pcg_dask.store.handle import DamagedStore, SweepStore
from pcg_dask.store.ledger import check_complete, read_small
from pcg_dask.store.location import Location
from pcg_dask.store.matrices import Matrices
from pcg_dask.store.schema import CORRELATIONS, FULL
from pcg_dask.store.scratch import countable_status, earlier_counts, load_scratch
from pcg_dask.store.stored_correlation import read_stored_correlation


def verify_store(location: Location) -> list[str]:
    """Describe every mismatch. Of an unfinished store, only what it marks as done is checked."""
    store = SweepStore.open(location)
    if store.is_rewritten:
        raise InputError(f"{location} is a rewritten copy of a sweep. Only the original can be verified.")
    findings: list[str] = []
    try:
        findings.extend(_mismatches(store))
    except DamagedStore as error:
        findings.append(error.finding)
    for name in store.metadata.keys() & CORRELATIONS:
        try:
            read_stored_correlation(store, name)
        except DamagedStore as error:
            findings.append(error.finding)
    if findings and store.current_attrs() != store.attrs:
        raise InputError(f"A run changed {location} while it was being verified. Verify it again.")
    return findings


def _mismatches(store: SweepStore) -> Iterator[str]:
    values, layout, complete = read_small(store), store.layout, store.attrs["complete"]
    if complete:
        check_complete(store, values)
    for prefix in ("", "full_"):
        converged = values[f"{prefix}status"] == Status.CONVERGED
        if wrong := np.count_nonzero(converged & ~(values[f"{prefix}residual"] <= store.settings["tol"])):
            yield f"{prefix}residual: {wrong:,} fits are marked as converged, and are not within the tolerance"
    has_fits = store.keeps_precision or load_scratch(store)
    status, n_edges = values["status"], values["n_edges"]
    countable = countable_status(store, status)
    for c in range(layout.n_c):
        whole = count_edges(store, [FULL], c, values["full_status"][None, c], values["full_n_edges"][None, c])
        yield from whole.damaged.values()
        counts = None
        if has_fits:
            counts = count_edges(store, range(layout.n_batches), c, countable[:, c], n_edges[:, c])
            yield from counts.damaged.values()
            counts = None if counts.damaged else EdgeCounts.total(counts, earlier_counts(store, c))
        if complete:
            totals = np.where(status[:, c] == Status.CONVERGED, n_edges[:, c], 0).sum(axis=0)
            yield from _frequency_mismatches(store, c, counts, values["n_fits"][c], totals)


def _frequency_mismatches(
    store: SweepStore, c: int, counts: EdgeCounts | None, n_fits: np.ndarray, totals: np.ndarray
) -> Iterator[str]:
    """Compare the frequencies with the recorded numbers of edges and, if there are any, with the fits' `counts`."""
    stored = Matrices(store, "frequency").read([(c, step) for step in range(len(n_fits))])
    recounted = stored if counts is None else counts.matrices(store.layout.p, n_fits)
    for step, (found, expected) in enumerate(zip(stored, recounted, strict=True)):
        if found is None or expected is None:
            agrees = found is None and not n_fits[step]
        else:
            agrees = np.rint(found.values * n_fits[step]).sum() == totals[step]
            agrees &= np.array_equal(np.concatenate(found), np.concatenate(expected))
        if not agrees:
            yield f"frequency: the matrix at {(c, step)} is not what the fits give"
