"""The range of penalties worth fitting."""

from __future__ import annotations

import math

from pcg_dask.solver.blocks import solve_in_blocks
from pcg_dask.solver.engine import Request, Start
from pcg_dask.solver.paths import largest_correlation, loses_to_empty, rough, start_after
from pcg_dask.solver.solution import Array, Solution, plain_array

_STEP = 0.8


def pilot_range(correlation: Array, c: float, edge_budget: int) -> tuple[float, float]:
    """Return about the penalty that leaves `edge_budget` edges, and the smallest that leaves none."""
    correlation, c = plain_array(correlation), float(c)
    p = len(correlation)
    top = c * max(largest_correlation(correlation), 1e-3)
    budget = max(1, min(edge_budget, 0.9 * p * (p - 1) / 2))

    edges: dict[float, int] = {}

    def rough_fit(rho: float, start: Start) -> Solution:
        found = solve_in_blocks(correlation, rough(Request(rho, c, tol=0.0)), start)
        edges[rho] = found.n_edges
        return found

    low, start = top, Start()
    while low > 1e-3 * top and edges.get(low, 0) < budget:
        low *= _next_step(edges, budget)
        start = start_after(rough_fit(low, start), low)
    # Climbing from the dense fit keeps the hubs that make large penalties worth fitting.
    high = 1.02 * top
    while high < 50 * top:
        found = rough_fit(high, start)
        if not found.n_edges or loses_to_empty(found, c):
            break
        start, high = start_after(found, high), high / _STEP
    edges[high] = 0
    if enough := [rho for rho, count in edges.items() if count >= budget]:
        low = max(enough)
        above = min(rho for rho in edges if rho > low)
        low *= (above / low) ** ((edges[low] - budget) / (edges[low] - edges[above]))
    return min(low, 0.95 * high), high


def _next_step(edges: dict[float, int], budget: float) -> float:
    """Slow down where edges multiply: among thousands of variables, one step too far costs the most."""
    if len(edges) < 2:
        return _STEP
    (before, fewer), (now, more) = list(edges.items())[-2:]
    if not 0 < fewer < more:
        return _STEP
    power = math.log(more / fewer) / math.log(now / before)
    if more * _STEP**power < 4 * budget:
        return _STEP
    return min((1.5 * budget / more) ** (1 / power), 0.97)
