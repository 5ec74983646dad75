"""Start the fused passes from a sparse Θ, and read Θ back from their regressions, by (6)."""

from __future__ import annotations

import math

import numpy as np

from pcg_dask.solver.array_types import Array, SparseArrays
from pcg_dask.solver.kernels.jit import inlined, kernel
from pcg_dask.solver.kernels.simd import LANES, gather, load, lowest_bit, store
from pcg_dask.solver.kernels.work_arrays import DAMPING, LAST_STEP, XI, State, as_int


@kernel
def start_from_empty(s: Array, w: Array, work: Array, n: int, rho: float, c: float) -> None:
    """Start with no edges, and W shrunk from S to within the penalty's bounds. The regressions must be zero."""
    strongest = 1e-300
    for j in range(n):
        work[XI, j], work[DAMPING, j], work[LAST_STEP, j] = math.sqrt(c), 1.0, 0.0
        for i in range(j):
            strongest = max(strongest, abs(s[j, i]))
    kept = max(1 - rho / c / strongest, 0.0)
    for j in range(n):
        for i in range(0, len(s), LANES):
            store(load(s, j, i) * kept, w, j, i)
        w[j, j] = max(1 / c, 1.001 * kept)


@kernel
def start_from_inverse(state: State, theta: SparseArrays, rank: np.ndarray) -> None:
    """Start from the Θ that `certify` last inverted. The regressions must be zero."""
    _, _, w, coef, support, inverse, work, _ = state
    diagonal, rows, cols, values = theta
    for j in range(len(w)):
        for i in range(0, len(w), LANES):
            store(gather(inverse, rank[j], rank, i), w, j, i)
    for j in range(len(diagonal)):
        work[XI, j], work[DAMPING, j], work[LAST_STEP, j] = math.sqrt(diagonal[j]), 1.0, 0.0
    for edge in range(len(values)):
        i, j = as_int(rows[edge]), as_int(cols[edge])
        coef[i, j], coef[j, i] = -values[edge] / diagonal[i], -values[edge] / diagonal[j]
        support[i, j >> 3] |= 1 << (j & 7)
        support[j, i >> 3] |= 1 << (i & 7)


@inlined
def _entry(coef: Array, diagonal: Array, i: int, j: int) -> float:
    """Return Θij as a weighted mean of its two regressions. That with the smaller ξ is better conditioned."""
    ratio = diagonal[i] / diagonal[j]
    if (coef[i, j] if ratio < 1 else coef[j, i]) == 0:
        return 0.0
    share = 1 / (1 + (ratio * ratio) * (ratio * ratio))
    return -share * coef[i, j] * diagonal[i] - (1 - share) * coef[j, i] * diagonal[j]


@kernel
def collect_edges(state: State, graph: np.ndarray, theta: SparseArrays) -> int:
    """Fill `theta` with the symmetric Θ that the regressions imply; return its number of edges."""
    coef, support, work = state.coef, state.support, state.work
    diagonal, rows, cols, values = theta
    n, count = len(diagonal), 0
    for j in range(n):
        diagonal[j] = work[XI, j] * work[XI, j]
        for word in range(graph.shape[1]):
            graph[j, word] = 0
    for j in range(n):
        for byte in range(support.shape[1]):
            bits = as_int(support[j, byte])
            while bits:
                i = 8 * byte + lowest_bit(bits)
                bits &= bits - 1
                graph[min(i, j), max(i, j) >> 6] |= 1 << (max(i, j) & 63)
    for i in range(n):
        for word in range(graph.shape[1]):
            bits = graph[i, word]
            while bits:
                j = 64 * word + lowest_bit(bits)
                bits &= bits - 1
                rows[count], cols[count], values[count] = i, j, _entry(coef, diagonal, i, j)
                count += values[count] != 0
    return count
