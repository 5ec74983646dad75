"""log det Θ and all of Θ⁻¹ from an LDLᵀ factorisation, in time proportional to p times its non-zeros."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from pcg_dask.solver.array_types import Array, Indices
from pcg_dask.solver.kernels.jit import inlined, inner
from pcg_dask.solver.kernels.simd import LANES, count_bits, load, lowest_bit, nonzero, store
from pcg_dask.solver.kernels.work_arrays import COLUMN, WEIGHTS, append_lanes, as_int, combine_rows


@inner
def order_by_degree(
    rows: Indices, cols: Indices, n: int, density: int, graph: NDArray, degree: NDArray, rank: NDArray
) -> int:
    """Fill `rank` with a minimum-degree elimination order. `graph` is scratch for a bit per pair.

    Once each variable left is joined to one in `density` of the others, their order does not matter.
    Return how many were placed before that.
    """
    words = graph.shape[1]
    for j in range(len(graph)):
        degree[j], rank[j] = 0, j
        for word in range(words):
            graph[j, word] = 0
    for edge in range(len(rows)):
        i, j = as_int(rows[edge]), as_int(cols[edge])
        graph[i, j >> 6] |= 1 << (j & 63)
        graph[j, i >> 6] |= 1 << (i & 63)
        degree[i] += 1
        degree[j] += 1
    placed = ordered = 0
    while placed < n:
        lowest = as_int(n)
        for j in range(n):
            lowest = min(lowest, as_int(degree[j]))
        full = density * lowest >= n - placed
        for j in range(n):
            if degree[j] >= n or (degree[j] > lowest and not full):
                continue
            degree[j], rank[j] = n, placed
            placed += 1
            ordered += not full
            for word in range(0 if full else words):
                bits = graph[j, word]
                while bits:
                    i = 64 * word + lowest_bit(bits)
                    bits &= bits - 1
                    neighbours = -2
                    for other in range(words):
                        graph[i, other] |= graph[j, other]
                        neighbours += count_bits(graph[i, other])
                    graph[i, j >> 6] &= ~(1 << (j & 63))
                    graph[i, i >> 6] &= ~(1 << (i & 63))
                    degree[i] = neighbours
    return ordered


@inlined
def _list_nonzeros(matrix: Array, j: int, first: int, last: int, found: np.ndarray) -> int:
    count = as_int(0)
    for i in range(first & -LANES, last, LANES):
        inside = (1 << min(last - i, LANES)) - (1 << max(first - i, 0))
        count = append_lanes(nonzero(load(matrix, j, i)) & inside, i, found, count)
    return count


@inner
def factorise(matrix: Array, n: int, found: np.ndarray, work: Array) -> float:
    """Turn the upper triangle into D·Lᵀ and the lower, zero at first, into L. Return log det, or NaN."""
    log_det = 0.0
    for j in range(n):
        band = j & -LANES
        count = _list_nonzeros(matrix, j, as_int(0), j, found)
        for a in range(count):
            work[WEIGHTS, a] = matrix[j, found[a]]
        combine_rows(matrix, found, count, band, work)
        for i in range(band, len(matrix), LANES):
            store(load(matrix, j, i) - load(work, COLUMN, i), matrix, j, i)
        if not 0 < matrix[j, j] < np.inf:
            return np.nan
        log_det += math.log(matrix[j, j])
        reciprocal = 1 / matrix[j, j]
        for a in range(_list_nonzeros(matrix, j, j + 1, n, found)):
            matrix[found[a], j] = matrix[j, found[a]] * reciprocal
    return log_det


@inner
def invert_factor(matrix: Array, n: int, found: np.ndarray, work: Array) -> None:
    """Overwrite what `factorise` left with the whole inverse, from the last row up (Takahashi's equations)."""
    for j in range(n - 1, -1, -1):
        band, reciprocal = j & -LANES, 1 / matrix[j, j]
        count = _list_nonzeros(matrix, j, j + 1, n, found)
        for a in range(count):
            work[WEIGHTS, a] = -matrix[j, found[a]] * reciprocal
        combine_rows(matrix, found, count, band, work)
        for a in range(count):
            reciprocal += work[WEIGHTS, a] * work[COLUMN, found[a]]
        for i in range(band, len(matrix), LANES):
            store(load(work, COLUMN, i), matrix, j, i)
        matrix[j, j] = reciprocal
        for i in range(j + 1, n):
            matrix[i, j] = work[COLUMN, i]
