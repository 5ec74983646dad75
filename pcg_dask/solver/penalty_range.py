"""The range of the default grid of penalties, found by a pilot path of loose fits."""

from __future__ import annotations

import math

from pcg_dask.solver import tuning
from pcg_dask.solver.array_types import Array
from pcg_dask.solver.block_solver import Request, Start
from pcg_dask.solver.correlation_matrix import Correlation
from pcg_dask.solver.solution import Solution, Sparse
from pcg_dask.solver.warm_starts import (
    loosened,
    loses_to_empty,
    make_problem,
    rho_max,
    start_after,
    weight_scales,
)
from pcg_dask.solver.weights import Weights
from pcg_dask.solver.wide.working_set import Wide


def pilot_range(
    correlation: Correlation | Array, c: float, edge_budget: int, weights: Weights | None = None
) -> tuple[float, float]:
    """Return about the penalty that leaves `edge_budget` edges, and the smallest that leaves none.

    Edges of weight 0 are not counted.
    """
    problem, c, p = make_problem(correlation, c, weights), float(c), len(correlation)
    lightest, typical, heaviest = weight_scales(problem)
    top = max(rho_max(problem, c), tuning.PILOT_LOWEST * c / typical)
    penalised = p * (p - 1) // 2 if weights is None else weights.n_penalised
    budget = max(1, min(edge_budget, tuning.PILOT_MAX_DENSITY * penalised))

    edges: dict[float, int] = {}

    def loose_fit(rho: float, start: Start) -> Solution:
        found = problem.solve(loosened(Request(rho, c, tol=0.0)), start)
        edges[rho] = found.n_edges if weights is None else int((weights.at(found.rows, found.cols) > 0).sum())
        return found

    low, start = top, Start()
    while low > tuning.PILOT_LOWEST * top * typical / heaviest and edges.get(low, 0) < budget:
        step = _next_step(edges, budget)
        if isinstance(problem, Wide):
            # One step too far would make the Cholesky factor dense.
            room = int(tuning.PILOT_WIDE_AIM * budget) - edges.get(low, 0)
            crowded = problem.penalty_admitting(room, start.theta or Sparse.empty(p, c))
            step = max(step, min(crowded / low, tuning.PILOT_SMALLEST_STEP))
        low *= step
        start = start_after(loose_fit(low, start))
    # Warm starts from the dense fit keep the hubs that make large penalties worth fitting.
    high = tuning.PILOT_ABOVE * top
    while high < tuning.PILOT_HIGHEST * top * typical / lightest:
        found = loose_fit(high, start)
        if not edges[high] or loses_to_empty(found, c):
            break
        start, high = start_after(found), high / tuning.PILOT_STEP
    if weights is not None and any(edges.values()):
        # The strongest pairs may be forbidden, or heavily penalised.
        last = max(rho for rho, count in edges.items() if count)
        high = min((rho for rho in edges if rho > last), default=high)
    edges[high] = 0
    if enough := [rho for rho, count in edges.items() if count >= budget]:
        low = max(enough)
        above = min(rho for rho in edges if rho > low)
        if not isinstance(problem, Wide) or edges[low] > tuning.PILOT_WIDE_NEAR * budget:
            low *= (above / low) ** ((edges[low] - budget) / (edges[low] - edges[above]))
    return min(low, tuning.PILOT_NARROWEST * high), high


def _next_step(edges: dict[float, int], budget: float) -> float:
    """Return the next penalty over the last: nearer to 1 where the number of edges grows quickly."""
    if len(edges) < 2:
        return tuning.PILOT_STEP
    (before, fewer), (now, more) = list(edges.items())[-2:]
    if not 0 < fewer < more:
        return tuning.PILOT_STEP
    power = math.log(more / fewer) / math.log(now / before)
    if more * tuning.PILOT_STEP**power < tuning.PILOT_OVERSHOOT * budget:
        return tuning.PILOT_STEP
    return min((tuning.PILOT_AIM * budget / more) ** (1 / power), tuning.PILOT_SMALLEST_STEP)
