"""The search over local optima: which starts are tried, for one penalty and along a regularisation path.

The objective is not convex. Warm starts from smaller penalties keep hubs that a start from the empty graph
never finds, and the reverse sometimes holds too.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Literal, get_args

import numpy as np

from pcg_dask._options import Solver
from pcg_dask._status import Status
from pcg_dask.solver import tuning
from pcg_dask.solver.array_types import Array
from pcg_dask.solver.block_screening import Blocks
from pcg_dask.solver.block_solver import Request, Start
from pcg_dask.solver.correlation_matrix import Correlation, as_correlation, should_factor
from pcg_dask.solver.solution import Solution, Sparse
from pcg_dask.solver.weights import Weights
from pcg_dask.solver.wide.working_set import Wide

Direction = Literal["both", "increasing", "decreasing"]
SOLVERS, DIRECTIONS = get_args(Solver), get_args(Direction)
Problem = Blocks | Wide

_PREFERENCE = {Status.NO_OPTIMUM: 0, Status.CONVERGED: 1, Status.NOT_CONVERGED: 2}


def make_problem(
    matrix: Correlation | np.ndarray, c: float, weights: Weights | None, solver: str = "auto"
) -> Problem:
    """Return the working-set solver for a wide, well-conditioned problem, and otherwise the dense one."""
    correlation = as_correlation(matrix)
    well_conditioned = c < tuning.WIDE_C or correlation.root is not None
    if len(correlation) > tuning.WIDE and well_conditioned and solver == "auto":
        return Wide(correlation, weights)
    return Blocks(correlation.whole(), weights)


def peak_bytes(n: int, p: int, edges: int) -> int:
    """Return about the most memory that a path down to `edges` edges takes, its correlations included."""
    if not should_factor(n, p):
        return 9 * 8 * p * p
    # A random graph has the most fill-in, and the pilot path overshoots its budget.
    pairs = tuning.PILOT_AIM * max(edges, p)
    core = p * (1 - math.sqrt(p / pairs))
    sparse = 8 * (p * n + core * core + 4 * tuning.SCAN_WIDTH * p + 150 * pairs) + p * p / 8
    return int(sparse + 9 * 8 * p * p if p <= tuning.MAX_DENSE else sparse)


def weight_scales(problem: Problem) -> tuple[float, float, float]:
    return (1.0, 1.0, 1.0) if problem.weights is None else problem.weights.scales()


def rho_max(problem: Problem, c: float) -> float:
    """Return the penalty above which no pair of typical weight enters the empty graph."""
    return c * problem.strongest / weight_scales(problem)[1]


def solve_one(problem: Problem, request: Request, theta: Sparse | None = None) -> Solution:
    """Fit one penalty from `theta`, or else from the empty graph and from other starts that may do better."""
    best = problem.solve(request, Start(theta))
    if theta is not None:
        return best
    from_above = (
        (tuning.CONTINUATION_RATIO * request.rho,)
        if best.passes > tuning.RESTART_AFTER_PASSES and request.rho > 0
        else ()
    )
    for stages in (continuation_stages(problem, request.rho, request.c), from_above):
        if stages and best.status != Status.NO_OPTIMUM:
            best = _better(best, problem.solve(request, Start(stages=stages, known=_known(best))))
    return best


def continuation_stages(problem: Problem, rho: float, c: float) -> tuple[float, ...]:
    """Return the ascending penalties through which to approach a large `rho`; none for a small one."""
    p, top = len(problem.correlation), rho_max(problem, c)
    if top == 0 or rho <= tuning.CONTINUATION_ABOVE * top:
        return ()
    lowest = tuning.CONTINUATION_FROM * top
    if p > tuning.CONTINUATION_MAX_DEGREE:
        sample = np.abs(as_correlation(problem.correlation).block(np.arange(0, p, p // 100), np.arange(p)))
        lowest = max(
            lowest,
            top / problem.strongest * float(np.quantile(sample, 1 - tuning.CONTINUATION_MAX_DEGREE / p)),
        )
    if lowest >= rho:
        return ()
    count = math.ceil((math.log(rho) - math.log(lowest)) / math.log(tuning.CONTINUATION_RATIO))
    return tuple(
        lowest * tuning.CONTINUATION_RATIO**step for step in range(min(count, tuning.CONTINUATION_MAX_STAGES))
    )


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
    thorough: bool = True,
) -> list[Solution]:
    """Return a fit for each of the ascending `rhos`, warm-started from its neighbour. Checks no input.

    Unless `thorough`, the descending path of a large problem ends at its first graph that is no better.
    """
    problem = make_problem(correlation, c, weights, solver)
    limit = hub_limit(problem.correlation, c) if isinstance(problem, Wide) and weights is None else math.inf
    requests = [Request(float(rho), float(c), float(tol), solver, max_iter) for rho in rhos if rho < limit]
    best: dict[int, Solution] = {}
    if direction != "decreasing" and requests:
        best = dict(_ascend(problem, requests, skip_losers=direction == "both"))
    if direction != "increasing":
        _descend(problem, requests, best, thorough or len(correlation) <= tuning.SMALLEST_SPLIT)
    return [best.get(index) or Solution.empty(len(correlation), c) for index in range(len(rhos))]


def hub_limit(correlation: Correlation, c: float) -> float:
    """Return a penalty above which the empty graph is stationary, and no star improves on it.

    Take a hub with correlations r, and partial correlations δ with ‖δ‖₂² = t < 1. In the best case, k = ‖r‖₂²
    leaves are nearly its copies: it gains (c k − 1)·L, with L = −log(1 − t), and pays 2ρ √k. L is under 10 unless
    those correlations pass 0.9999. This needs no look at single pairs.
    """
    if (root := correlation.root) is None:
        squares = np.vecdot(correlation.whole(), correlation.whole())
    else:
        squares = np.vecdot(root @ (root.T @ root), root)
    k = max(float(squares.max()), 1.0)
    return c + 5 * max(c * k - 1, 0) / math.sqrt(k)


def _ascend(problem: Problem, requests: list[Request], skip_losers: bool) -> Iterator[tuple[int, Solution]]:
    """Yield (index, fit) in order of increasing penalty.

    With `skip_losers`, a graph that is worse than a stationary empty graph is followed only loosely, and not
    yielded, until it is better again. Such graphs are the slowest to converge.
    """
    c = requests[0].c
    start, losing = Start(stages=continuation_stages(problem, requests[0].rho, c)), False
    for index, request in enumerate(requests):
        if losing:
            found = problem.solve(loosened(request), start)
            start, losing = start_after(found), loses_to_empty(found, c)
            if losing:
                continue
        found = problem.solve(request, start)
        yield index, found
        start = start_after(found)
        losing = skip_losers and loses_to_empty(found, c) and request.rho >= rho_max(problem, c)


def _descend(problem: Problem, requests: list[Request], best: dict[int, Solution], thorough: bool) -> None:
    """Fit in order of decreasing penalty, and update `best`, which holds the ascending path, where that is better.

    Once both paths are at the same optimum, penalties at which the ascending one is smooth are skipped.
    """
    ascending, start, joined, given_up = dict(best), Start(), False, False
    for index, request in reversed(list(enumerate(requests))):
        known = _known(ascending.get(index))
        if known is not None and (given_up or (joined and _is_smooth_at(ascending, requests, index))):
            found = ascending[index]
        else:
            found = problem.solve(request, start._replace(known=known))
        best[index] = _better(ascending.get(index, found), found)
        if not thorough and known is not None and found.n_edges:
            given_up = found.objective > ascending[index].objective - tuning.SAME_OBJECTIVE
        if isinstance(problem, Wide):
            # Hubs are lost on the way up and seldom form on the way down, so the better graph is carried.
            found = best[index]
        joined = (
            known is not None and abs(found.objective - ascending[index].objective) < tuning.SAME_OBJECTIVE
        )
        start = start_after(found)


def _is_smooth_at(ascending: dict[int, Solution], requests: list[Request], index: int) -> bool:
    """Whether log ξ at `index` is near its linear extrapolation from the next two penalties."""
    if (
        index + 2 not in ascending
        or not 0 < requests[index].rho < requests[index + 1].rho < requests[index + 2].rho
    ):
        return False
    first, second = np.diff([np.log(ascending[index + k].diagonal) / 2 for k in range(3)], axis=0)
    near, far = np.diff([math.log(requests[index + k].rho) for k in range(3)])
    return bool(np.abs(first - second * near / far).max() < tuning.SMOOTH_PATH)


def loosened(request: Request) -> Request:
    """Return the request with a tolerance that suffices to find the edges, and few iterations."""
    tol = max(request.tol, tuning.LOOSE_TOL * min(request.rho, request.c))
    return request._replace(
        tol=tol, max_iter=min(request.max_iter or tuning.LOOSE_PASSES, tuning.LOOSE_PASSES)
    )


def loses_to_empty(solution: Solution, c: float) -> bool:
    """Whether the empty graph is better, by more than a loosened fit's error."""
    return solution.objective >= len(solution.diagonal) * c * (1 - math.log(c)) + tuning.LOOSE_TOL * c


def start_after(solution: Solution) -> Start:
    return Start(solution.theta) if solution.n_edges and solution.status != Status.NO_OPTIMUM else Start()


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
