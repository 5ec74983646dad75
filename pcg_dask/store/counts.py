"""Edge counts, taken from the stored paths, and the frequencies made of them.

Counting from the store checks every file, and serves a fresh, resumed, extended or partial sweep alike.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from pcg_dask._status import Status
from pcg_dask.solver.solution import Sparse
from pcg_dask.store.handle import DamagedStore, SweepStore
from pcg_dask.store.matrices import Matrices
from pcg_dask.store.schema import FULL
from pcg_dask.store.stored_paths import checked, read_batch


@dataclass(frozen=True, eq=False)
class EdgeCounts:
    """How many converged fits at one c hold each edge. `keys` ascend, and are (rho * p + row) * p + col."""

    keys: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    counts: np.ndarray = field(default_factory=lambda: np.empty(0))
    # What is wrong with each (batch, c) that could not be counted.
    damaged: Mapping[tuple[int, int], str] = field(default_factory=dict)

    @classmethod
    def total(cls, *parts: EdgeCounts) -> EdgeCounts:
        keys = np.concatenate([part.keys for part in parts])
        # Stable sorting merges runs that are already sorted.
        order = np.argsort(keys, kind="stable")
        keys, counts = keys[order], np.concatenate([part.counts for part in parts])[order]
        firsts = np.flatnonzero(np.diff(keys, prepend=-1))
        damaged = {place: finding for part in parts for place, finding in part.damaged.items()}
        return cls(keys[firsts], np.add.reduceat(counts, firsts), damaged)

    def matrices(self, p: int, divisors: np.ndarray) -> list[Sparse | None]:
        """Return each rho's counts over its divisor, and None where that is zero."""
        rows, cols = (each.astype(np.int32) for each in np.divmod(self.keys % p**2, p))
        cuts = np.searchsorted(self.keys, p**2 * np.arange(len(divisors) + 1))
        return [
            Sparse(np.zeros(p), rows[part], cols[part], self.counts[part] / divisor) if divisor else None
            for divisor, part in zip(divisors, map(slice, cuts, cuts[1:]), strict=True)
        ]


def _keys(matrices: Sequence[Sparse], steps: Sequence[int], p: int) -> np.ndarray:
    _, rows, cols, _ = zip(*matrices, strict=True)
    step = np.repeat(np.array(steps, np.int64), [len(each) for each in rows])
    return (step * p + np.concatenate(rows)) * p + np.concatenate(cols)


def count_edges(
    store: SweepStore, batches: Sequence[int], c: int, status: np.ndarray, n_edges: np.ndarray
) -> EdgeCounts:
    """Count over consecutive batches, whose fits' summaries are indexed (resample, rho).

    The fits on all rows are checked, and add nothing.
    """
    layout = store.layout
    offset, parts = layout.batch(batches[0]).start, [EdgeCounts()]
    for batch in batches:
        rows = slice(layout.batch(batch).start - offset, layout.batch(batch).stop - offset)
        if not (status[rows] <= Status.NOT_CONVERGED).any():
            continue
        try:
            fits = read_batch(store, batch, c, status[rows], n_edges[rows])
        except DamagedStore as error:
            parts.append(EdgeCounts(damaged={(batch, c): error.finding}))
            continue
        converged = np.argwhere(status[rows] == Status.CONVERGED).tolist()
        if batch == FULL or not converged:
            continue
        counted = [fits[layout.batch(batch)[row], c, step] for row, step in converged]
        keys = _keys(counted, [step for _, step in converged], layout.p)
        parts.append(EdgeCounts(*np.unique(keys, return_counts=True)))
        if len(parts) > 8:
            parts = [EdgeCounts.total(*parts)]
    return EdgeCounts.total(*parts)


def read_counts(store: SweepStore, name: str, c: int, factors: np.ndarray) -> EdgeCounts:
    """Read a (c, rho, row, col) variable, times each rho's factor. Where that is zero, nothing is read."""
    indices = [(c, step) for step in np.flatnonzero(factors).tolist()]
    if not indices:
        return EdgeCounts()
    found = zip(indices, Matrices(store, name).read(indices), strict=True)
    matrices, steps = [checked(store, name, *each, None) for each in found], [step for _, step in indices]
    counts = [np.rint(matrix.values * factors[step]) for matrix, step in zip(matrices, steps, strict=True)]
    return EdgeCounts(_keys(matrices, steps, store.layout.p), np.concatenate(counts))


def write_counts(store: SweepStore, name: str, c: int, counts: EdgeCounts, divisors: np.ndarray) -> None:
    matrices = counts.matrices(store.layout.p, divisors)
    Matrices(store, name).write({(c, step): matrix for step, matrix in enumerate(matrices)})
