"""The objective (1) and the largest violation of the KKT conditions (2), computed from a sparse Θ alone."""

from __future__ import annotations

import math

import numpy as np

from pcg_dask.solver.array_types import SparseArrays
from pcg_dask.solver.kernels.jit import kernel
from pcg_dask.solver.kernels.ldl_inverse import factorise, invert_factor, order_by_degree
from pcg_dask.solver.kernels.simd import LANES, gather, larger, largest, load, magnitude, spread, store, where
from pcg_dask.solver.kernels.work_arrays import BETA, SCALE, State, as_int

_ROOT, _ROW_SUM = SCALE, BETA


@kernel
def certify(
    state: State, theta: SparseArrays, rho: float, c: float, graph: np.ndarray, rank: np.ndarray
) -> tuple[float, float, float]:
    """Return the objective, the residual and log det Θ, all infinite unless Θ is positive definite.

    Leaves Θ⁻¹[i, j] in `state.gram[rank[i], rank[j]]`. `graph` is scratch for a bit per pair.
    """
    s, offsets, _, _, _, inverse, work, found = state
    diagonal, rows, cols, values = theta
    n, m = len(diagonal), len(s)
    order_by_degree(rows, cols, n, as_int(2), graph, found, rank)
    for j in range(m):
        work[_ROOT, j] = 0.0
        for i in range(0, m, LANES):
            store(0.0, inverse, j, i)
    for j in range(n):
        inverse[rank[j], rank[j]] = work[_ROW_SUM, j] = diagonal[j]
        work[_ROOT, j] = math.sqrt(diagonal[j])
    for edge in range(len(values)):
        first, second = rank[rows[edge]], rank[cols[edge]]
        inverse[min(first, second), max(first, second)] = values[edge]
    log_det = factorise(inverse, n, found, work)
    if math.isnan(log_det):
        return np.inf, np.inf, np.inf
    invert_factor(inverse, n, found, work)

    objective, residual = -log_det, 0.0
    for edge in range(len(values)):
        i, j, value = rows[edge], cols[edge], values[edge]
        scale = work[_ROOT, i] * work[_ROOT, j]
        gradient = (s[i, j] - inverse[rank[i], rank[j]]) * scale
        penalty = rho + offsets[i, j] if len(offsets) else rho
        residual = max(residual, abs(gradient + math.copysign(penalty, value)))
        objective += 2 * penalty * abs(value) / scale
        work[_ROW_SUM, i] += s[i, j] * value
        work[_ROW_SUM, j] += s[i, j] * value
    for j in range(n):
        objective += work[_ROW_SUM, j] + (1 - c) * math.log(diagonal[j])
        # Test |Gij| ≤ ρij for all i < j. That includes the edges, whose own test above is stricter.
        root, work[_ROOT, j] = work[_ROOT, j], 0.0
        worst = spread(0.0)
        for i in range(0, j, LANES):
            gap = magnitude(load(s, j, i) - gather(inverse, rank[j], rank, i)) * load(work, _ROOT, i)
            if len(offsets):
                gap = where((1 << min(j - i, LANES)) - 1, gap - load(offsets, j, i) / root, 0.0)
            worst = larger(worst, gap)
        work[_ROOT, j] = root
        residual = max(residual, largest(worst) * root - rho, abs(work[_ROW_SUM, j] - c))
    return (objective, residual, log_det) if math.isfinite(objective) else (np.inf, np.inf, np.inf)
