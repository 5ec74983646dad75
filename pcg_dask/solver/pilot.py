"""The range of penalties worth fitting."""

from __future__ import annotations

import math

from pcg_dask.solver.blocks import solve_in_blocks
from pcg_dask.solver.engine import Request, Start
from pcg_dask.solver.paths import largest_correlation, start_after
from pcg_dask.solver.solution import Array, plain_array


def pilot_range(correlation: Array, c: float, edge_budget: int) -> tuple[float, float]:
    """Return about the penalty that leaves `edge_budget` edges, and the smallest that leaves none."""
    correlation, c = plain_array(correlation), float(c)
    p = len(correlation)
    top = c * max(largest_correlation(correlation), 1e-3)
    budget = max(1, min(edge_budget, 0.9 * p * (p - 1) / 2))
    low, start = top, Start()
    while low > 1e-3 * top:
        low *= 0.8
        found = solve_in_blocks(correlation, Request(low, c, 1e-2 * c, max_iter=200), start)
        start = start_after(found, low)
        if found.n_edges >= budget:
            break
    high = top
    while high < 20 * top:
        found = solve_in_blocks(correlation, Request(high, c, 1e-2 * c, max_iter=200), start)
        start = start_after(found, high)
        if not found.n_edges or found.objective >= p * c * (1 - math.log(c)):
            break
        high *= 1.2
    return low, high
