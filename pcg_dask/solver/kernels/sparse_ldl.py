"""log det Δ and parts of Δ⁻¹ for (8), from a factor L·D·Lᵀ whose last columns, the core, are dense.

Variables are numbered in the order of their elimination. Sparse column k is `entries[starts[k]:starts[k + 1]]`:
its diagonal, then the rows `below` it, ascending. The upper triangle of the core follows, as a square matrix.
"""

from __future__ import annotations

import math

import numpy as np

from pcg_dask.solver import tuning
from pcg_dask.solver.array_types import Array, Indices
from pcg_dask.solver.kernels.jit import inlined, kernel
from pcg_dask.solver.kernels.ldl_inverse import order_by_degree
from pcg_dask.solver.kernels.simd import LANES, load, multiply_add, store
from pcg_dask.solver.kernels.work_arrays import as_int


@kernel
def plan_elimination(
    rows: Indices, cols: Indices, graph: np.ndarray, degree: np.ndarray, rank: np.ndarray
) -> int:
    """Fill `rank`, and return the number of sparse columns. `graph` keeps a bit for each of their rows."""
    return order_by_degree(rows, cols, len(rank), as_int(tuning.CORE_DENSITY), graph, degree, rank)


@inlined
def _find(starts: np.ndarray, below: np.ndarray, p: int, column: int, row: int, at: int) -> int:
    """Return the place of an entry, searching onwards from `at` if its column is sparse."""
    sparse = len(starts) - 1
    if column >= sparse:
        return starts[sparse] + (column - sparse) * (p - sparse) + row - sparse
    at = max(at, starts[column])
    while below[at] < row:
        at += 1
    return at


@kernel
def eliminate(starts: np.ndarray, below: np.ndarray, p: int, entries: Array) -> float:
    """Factorise the sparse columns, and leave the core's Schur complement. Return Σ log D, or NaN."""
    log_det = 0.0
    for k in range(len(starts) - 1):
        pivot, end = entries[starts[k]], starts[k + 1]
        if not 0 < pivot < np.inf:
            return np.nan
        log_det += math.log(pivot)
        for u in range(starts[k] + 1, end):
            multiplier, at = entries[u] / pivot, as_int(0)
            for v in range(u, end):
                at = _find(starts, below, p, below[u], below[v], at)
                entries[at] -= multiplier * entries[v]
            entries[u] = multiplier
    return log_det


@kernel
def invert_selected(starts: np.ndarray, below: np.ndarray, p: int, factor: Array, entries: Array) -> None:
    """Given the inverse on the core, fill in that on the sparse columns (Takahashi's equations)."""
    for k in range(len(starts) - 2, -1, -1):
        first, end = starts[k], starts[k + 1]
        for u in range(first + 1, end):
            entries[u] = 0.0
        entries[first] = 1 / factor[first]
        for u in range(first + 1, end):
            at = _find(starts, below, p, below[u], below[u], as_int(0))
            entry = entries[u] - entries[at] * factor[u]
            for v in range(u + 1, end):
                at = _find(starts, below, p, below[u], below[v], at)
                entry -= entries[at] * factor[v]
                entries[v] -= entries[at] * factor[u]
            entries[u] = entry
            entries[first] -= entry * factor[u]


@inlined
def _subtract_row(block: Array, source: int, weight: float, target: int) -> None:
    for b in range(0, block.shape[1], LANES):
        store(multiply_add(-weight, load(block, source, b), load(block, target, b)), block, target, b)


@kernel
def solve_forward(
    starts: np.ndarray, below: np.ndarray, factor: Array, block: Array, used: np.ndarray
) -> None:
    """Apply L⁻¹ and the sparse part of D⁻¹ to `block`, keeping its rows that are not zero marked in `used`."""
    for k in range(len(starts) - 1):
        if used[k]:
            for u in range(starts[k] + 1, starts[k + 1]):
                _subtract_row(block, k, factor[u], below[u])
                used[below[u]] = True
            for b in range(0, block.shape[1], LANES):
                store(load(block, k, b) / factor[starts[k]], block, k, b)


@kernel
def solve_backward(starts: np.ndarray, below: np.ndarray, factor: Array, block: Array) -> None:
    """Apply L⁻ᵀ to `block`."""
    for k in range(len(starts) - 2, -1, -1):
        for u in range(starts[k] + 1, starts[k + 1]):
            _subtract_row(block, below[u], factor[u], k)
