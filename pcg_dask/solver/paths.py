"""Which starts are tried: for one penalty, and along a path."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Literal, get_args

import numpy as np

from pcg_dask._options import Solver
from pcg_dask._status import Status
from pcg_dask.solver import tuning
from pcg_dask.solver.arrays import Array
from pcg_dask.solver.blocks import Blocks
from pcg_dask.solver.correlation_matrix import Correlation, as_correlation, should_factor
from pcg_dask.solver.engine import Request, Start
from pcg_dask.solver.solution import Solution, Sparse
from pcg_dask.solver.weights import Weights
from pcg_dask.solver.wide.problem import Wide

Direction = Literal["both", "increasing", "decreasing"]
SOLVERS, DIRECTIONS = get_args(Solver), get_args(Direction)
Problem = Blocks | Wide

_PREFERENCE = {Status.NO_OPTIMUM: 0, Status.CONVERGED: 1, Status.NOT_CONVERGED: 2}


def pose(
    matrix: Correlation | np.ndarray, c: float, weights: Weights | None, solver: str = "auto"
) -> Problem:
    correlation = as_correlation(matrix)
    well_conditioned = c < tuning.WIDE_C or correlation.root is not None
    if len(correlation) > tuning.WIDE and well_conditioned and solver == "auto":
        return Wide(correlation, weights)
    return Blocks(correlation.whole(), weights)


def peak_bytes(n: int, p: int, edges: int) -> int:
    """Return about the most memory that a path down to `edges` edges takes, its correlations included."""
    if not should_factor(n, p):
        return 9 * 8 * p * p
    # A graph without structure fills its factor the most. The pilot overshoots its budget.
    pairs = tuning.PILOT_AIM * max(edges, p)
    core = p * (1 - math.sqrt(p / pairs))
    sparse = 8 * (p * n + core * core + 4 * tuning.SCAN_WIDTH * p + 150 * pairs) + p * p / 8
    return int(sparse + 9 * 8 * p * p * (p <= tuning.LARGEST_WHOLE))


def weight_scales(problem: Problem) -> tuple[float, float, float]:
    return (1.0, 1.0, 1.0) if problem.weights is None else problem.weights.scales()


def top_penalty(problem: Problem, c: float) -> float:
    """Return the penalty above which no pair of typical weight enters the empty graph."""
    return c * problem.strongest / weight_scales(problem)[1]


def solve_one(problem: Problem, request: Request, theta: Sparse | None = None) -> Solution:
    """Fit one penalty from `theta`, or else from the empty graph and from other starts that may do better."""
    best = problem.solve(request, Start(theta))
    if theta is not None:
        return best
    from_above = (tuning.RUNG_RATIO * request.rho,) if best.passes > tuning.RUGGED and request.rho > 0 else ()
    for rungs in (rungs_below(problem, request.rho, request.c), from_above):
        if rungs and best.status != Status.NO_OPTIMUM:
            best = _better(best, problem.solve(request, Start(rungs=rungs, known=_known(best))))
    return best


def rungs_below(problem: Problem, rho: float, c: float) -> tuple[float, ...]:
    """Return the penalties through which to climb to a large `rho`; none for a small one."""
    p, top = len(problem.correlation), top_penalty(problem, c)
    if top == 0 or rho <= tuning.LARGE_PENALTY * top:
        return ()
    lowest = tuning.LOWEST_RUNG * top
    if p > tuning.RUNG_NEIGHBOURS:
        sample = np.abs(as_correlation(problem.correlation).block(np.arange(0, p, p // 100), np.arange(p)))
        lowest = max(
            lowest, top / problem.strongest * float(np.quantile(sample, 1 - tuning.RUNG_NEIGHBOURS / p))
        )
    if lowest >= rho:
        return ()
    count = math.ceil((math.log(rho) - math.log(lowest)) / math.log(tuning.RUNG_RATIO))
    return tuple(lowest * tuning.RUNG_RATIO**step for step in range(min(count, tuning.MOST_RUNGS)))


def solve_path(
    correlation: Correlation | np.ndarray,
    rhos: Sequence[float] | Array,
    c: float,
    *,
    tol: float,
    solver: str = "auto",
    direction: str = "both",
    max_iter: int | None = None,
    weights: Weights | None = None,
) -> list[Solution]:
    """Fit every penalty of the ascending `rhos`, each started from its neighbour. Trusts its input."""
    problem = pose(correlation, c, weights, solver)
    requests = [Request(float(rho), float(c), float(tol), solver, max_iter) for rho in rhos]
    best: dict[int, Solution] = {}
    if direction != "decreasing" and requests:
        best = dict(_climb(problem, requests, skip_losers=direction == "both"))
    if direction != "increasing":
        _descend(problem, requests, best)
    return [best[index] for index in range(len(requests))]


def _climb(problem: Problem, requests: list[Request], skip_losers: bool) -> Iterator[tuple[int, Solution]]:
    """Yield the fits on the way up, with their places.

    A graph that has lost to a stationary empty one can win again only by changing its shape. With
    `skip_losers`, it is followed roughly until it does, as such graphs are the slowest to converge.
    """
    c = requests[0].c
    start, losing = Start(rungs=rungs_below(problem, requests[0].rho, c)), False
    for index, request in enumerate(requests):
        if losing:
            found = problem.solve(rough(request), start)
            start, losing = start_after(found, request.rho), loses_to_empty(found, c)
            if losing:
                continue
        found = problem.solve(request, start)
        yield index, found
        start = start_after(found, request.rho)
        losing = skip_losers and loses_to_empty(found, c) and request.rho >= top_penalty(problem, c)


def _descend(problem: Problem, requests: list[Request], best: dict[int, Solution]) -> None:
    """Go down from the empty graph, and enter what is better in `best`, which holds the fits on the way up.

    Once on the same branch as those, it need not follow them where they run smoothly.
    """
    climbed, start, joined = dict(best), Start(), False
    for index, request in reversed(list(enumerate(requests))):
        known = _known(climbed.get(index))
        if joined and known is not None and _runs_smoothly(climbed, requests, index):
            found = climbed[index]
        else:
            found = problem.solve(request, start._replace(known=known))
        best[index] = _better(climbed.get(index, found), found)
        if isinstance(problem, Wide):
            # Hubs are lost on the way up and seldom form on the way down, so the better graph is carried.
            found = best[index]
        joined = known is not None and abs(found.objective - climbed[index].objective) < tuning.SAME_OBJECTIVE
        start = start_after(found, request.rho)


def _runs_smoothly(climbed: dict[int, Solution], requests: list[Request], index: int) -> bool:
    """Whether ξ at `index` is about where the next two penalties' fits point."""
    if (
        index + 2 not in climbed
        or not 0 < requests[index].rho < requests[index + 1].rho < requests[index + 2].rho
    ):
        return False
    first, second = np.diff([np.log(climbed[index + k].diagonal) / 2 for k in range(3)], axis=0)
    near, far = np.diff([math.log(requests[index + k].rho) for k in range(3)])
    return bool(np.abs(first - second * near / far).max() < tuning.SMOOTH)


def rough(request: Request) -> Request:
    """Ask for no more than the graph's shape."""
    tol = max(request.tol, tuning.ROUGH * min(request.rho, request.c))
    return request._replace(
        tol=tol, max_iter=min(request.max_iter or tuning.ROUGH_PASSES, tuning.ROUGH_PASSES)
    )


def loses_to_empty(solution: Solution, c: float) -> bool:
    """Whether the empty graph is better, by more than a rough fit's error."""
    return solution.objective >= len(solution.diagonal) * c * (1 - math.log(c)) + tuning.ROUGH * c


def start_after(solution: Solution, rho: float) -> Start:
    return (
        Start(solution.theta, rho) if solution.n_edges and solution.status != Status.NO_OPTIMUM else Start()
    )


def _known(solution: Solution | None) -> Sparse | None:
    return solution.theta if solution is not None and solution.status == Status.CONVERGED else None


def _better(first: Solution, second: Solution) -> Solution:
    """Prefer the lower objective, even unconverged, unless the two are much the same."""
    if abs(first.objective - second.objective) > tuning.SAME_OBJECTIVE and Status.NO_OPTIMUM not in (
        first.status,
        second.status,
    ):
        return min(first, second, key=lambda solution: solution.objective)
    return min(first, second, key=lambda solution: (_PREFERENCE[solution.status], solution.objective))
