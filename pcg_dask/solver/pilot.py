"""The range of penalties worth fitting."""

from __future__ import annotations

import math

from pcg_dask.solver.paths import largest_correlation, solve_one
from pcg_dask.solver.solution import Array


def pilot_range(correlation: Array, c: float, edge_budget: int) -> tuple[float, float]:
    """Return about the penalty that leaves `edge_budget` edges, and the smallest that leaves none."""
    p = len(correlation)
    top = c * max(largest_correlation(correlation), 1e-3)
    budget = max(1, min(edge_budget, 0.9 * p * (p - 1) / 2))
    low, start = top, None
    while low > 1e-3 * top:
        low *= 0.8
        found = solve_one(correlation, low, c, start, tol=1e-3, solver="auto", max_iter=200)
        start = found.dense()
        if found.n_edges >= budget:
            break
    high = top
    while high < 20 * top:
        found = solve_one(correlation, high, c, start, tol=1e-3, solver="auto", max_iter=200)
        start = found.dense()
        if not found.n_edges or found.objective >= p * c * (1 - math.log(c)):
            break
        high *= 1.2
    return low, high
