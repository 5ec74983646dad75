"""Solve one block at one penalty from one start: fused passes, and a descent method where they fail."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pcg_dask._status import Status
from pcg_dask.solver import tuning
from pcg_dask.solver.correlation_matrix import Dense
from pcg_dask.solver.douglas_rachford import iterate_splitting
from pcg_dask.solver.safeguard import descend, improves, rounding
from pcg_dask.solver.solution import Solution, Sparse
from pcg_dask.solver.solvability import proves_divergence
from pcg_dask.solver.workspace import StepControl, Workspace

_FAST, _DAMPED = StepControl(*tuning.FAST_STEPS), StepControl(*tuning.DAMPED_STEPS)


class Request(NamedTuple):
    """The penalties of one fit, and how it is to be solved."""

    rho: float
    c: float
    tol: float
    solver: str = "auto"
    max_iter: int | None = None


class Start(NamedTuple):
    """Where a search begins. With neither `theta` nor `stages`, that is the empty graph."""

    theta: Sparse | None = None
    # For continuation: other penalties to solve loosely first, in order.
    stages: tuple[float, ...] = ()
    # A converged solution at the requested penalty, to return if the search heads for it.
    known: Sparse | None = None


def solve_block(space: Workspace, request: Request, start: Start) -> Solution:
    """Return a stationary point if one is reached, else the lowest point seen. Neither is above the start."""
    rho, c, tol, solver, max_iter = request
    best = None if start.theta is None else space.certify(start.theta, rho, tol)
    if best is not None and best.status != Status.NOT_CONVERGED:
        return best
    if solver == "splitting":
        return _solve_by_splitting(space, request, best, start.stages)
    # A hub's own lasso is ill-conditioned in proportion to c times its leaves. Otherwise it converges faster.
    fast = _FAST._replace(hub_leaves=min(_FAST.hub_leaves / c, _DAMPED.hub_leaves))
    if best is None:
        space.start_empty(start.stages[0] if start.stages else rho)
    else:
        space.start_from(best.theta)
    for index, stage in enumerate(start.stages):
        # Hubs grow from small beginnings, so the first stage must settle. The others only carry them along.
        space.run(stage, tuning.STAGE_CHANGE if index else tuning.SMALL_CHANGE, tuning.STAGE_PASSES, fast)
    budget = max_iter or tuning.DEFAULT_ITERATIONS
    if start.known is not None:
        budget -= space.run(rho, max(tuning.SMALL_CHANGE, tol), min(budget, tuning.CHECK_EVERY), fast)
        if space.change < tuning.SMALL_CHANGE and is_near(space.xi, start.known):
            known = space.certify(start.known, rho, tol)
            if known is not None and known.status == Status.CONVERGED:
                return known
    upper_bound = (
        math.inf if start.stages else space.n * c * (1 - math.log(c)) if best is None else best.objective
    )
    found, used = _run_while_improving(space, request, upper_bound, min(budget, _pass_limit(space)), fast)
    budget -= used
    if _unfinished(found) and budget > 0 and tuning.SMALL_CHANGE < space.change < math.inf:
        # Far from a stationary point, and so too early for Newton steps.
        upper_bound = upper_bound if found is None else found.objective
        later, used = _run_while_improving(
            space, request, upper_bound, min(budget, tuning.DAMPED_PASSES), _DAMPED
        )
        found, budget = later or found, budget - used
    if found is None and start.stages and budget > 0:
        return _continue_safely(space, request, start)
    return _safeguard(space, request, found or best or _empty(space, request), budget)


def is_near(xi: np.ndarray, theta: Sparse) -> bool:
    """Whether `xi` is about that of `theta`, so that both lie at the same local optimum."""
    return bool(np.abs(xi / np.sqrt(theta.diagonal) - 1).max() < tuning.SAME_XI)


def _continue_safely(space: Workspace, request: Request, start: Start) -> Solution:
    """Solve each stage of a continuation in full, for when a few passes at each broke down."""
    step = Start()
    for stage in start.stages:
        tol = max(request.tol, tuning.SAFE_STAGE_TOL * stage)
        max_iter = request.max_iter or tuning.SAFE_STAGE_PASSES
        loosely = request._replace(rho=stage, tol=tol, max_iter=max_iter)
        step = Start(solve_block(space, loosely, step).theta)
    return solve_block(space, request, step)


def _is_below(solution: Solution, upper_bound: float) -> bool:
    return solution.objective <= upper_bound or solution.objective <= upper_bound + rounding(solution)


def _unfinished(solution: Solution | None) -> bool:
    return solution is None or solution.status == Status.NOT_CONVERGED


def _mark_divergence(space: Workspace, solution: Solution) -> Solution:
    if _unfinished(solution) and proves_divergence(
        Dense(space.correlation), solution.diagonal, space.c, space.forbids
    ):
        return replace(solution, status=Status.NO_OPTIMUM)
    return solution


def _pass_limit(space: Workspace) -> int:
    return max(2 * tuning.CHECK_EVERY, tuning.PASSES_PER_VARIABLE * space.n)


def _safeguard(space: Workspace, request: Request, best: Solution, budget: int) -> Solution:
    """Alternate descent steps and damped passes until neither helps; return the best point."""
    rho, tol, idle = request.rho, request.tol, 0
    while _unfinished(best) and budget > 0 and idle < tuning.IDLE_TURNS:
        before = best
        # After a breakdown the point is far from stationary, where Newton steps are slow and gain little.
        if space.change < math.inf or idle:
            best = descend(space, best, rho, tol, min(tuning.DESCENT_STEPS, budget))
            best, budget = _mark_divergence(space, best), budget - tuning.DESCENT_STEPS
        if _unfinished(best) and budget > 0:
            space.certify(best.theta, rho, tol)
            space.start_from(best.theta)
            allowed = min(budget, max(tuning.DAMPED_PASSES, _pass_limit(space)))
            found, used = _run_while_improving(space, request, best.objective, allowed, _DAMPED)
            best, budget = found if found and improves(found, best) else best, budget - used
        helped = (
            best.objective < before.objective - rounding(before)
            or best.residual < tuning.MIN_PROGRESS * before.residual
        )
        idle = 0 if helped else idle + 1
    return best


def _run_while_improving(
    space: Workspace, request: Request, upper_bound: float, budget: int, control: StepControl
) -> tuple[Solution | None, int]:
    """Return the best of the passes' points that is not above `upper_bound`, and the number of passes."""
    rho, tol = request.rho, request.tol
    best, target, used, rejections = None, min(tuning.FIRST_CHECK * tol, tuning.LOOSEST_CHANGE), 0, 0
    while True:
        used += space.run(rho, target, min(budget - used, tuning.CHECK_EVERY), control)
        if space.change == math.inf:
            return best, used
        found = space.certify(space.current(), rho, tol)
        if found and (improves(found, best) if best else _is_below(found, upper_bound)):
            least, most = tuning.TIGHTENING
            best, target = found, space.change * min(max(tol / max(found.residual, tol), least), most)
            if (
                tuning.AMPLIFIED * space.change < found.residual
                and space.change < tuning.NEWTON_CHANGE
                and space.n <= tuning.LARGEST_NEWTON
            ):
                return best, used
        else:
            rejections += 1
            target = tuning.REJECTION_TIGHTENING * min(target, space.change)
        if used >= budget or rejections >= tuning.MAX_REJECTIONS or not _unfinished(best):
            return best, used


def _empty(space: Workspace, request: Request) -> Solution:
    solution = space.certify(Sparse.empty(space.n, request.c), request.rho, request.tol)
    assert solution is not None
    return solution


def _solve_by_splitting(
    space: Workspace, request: Request, best: Solution | None, stages: tuple[float, ...]
) -> Solution:
    rho, c, tol, _, max_iter = request
    first = None
    if best is not None:
        xi = np.sqrt(best.diagonal)
        first = best.dense(xi), xi
    for stage in stages:
        *_, first = iterate_splitting(
            space.correlation, space.penalties(stage), c, first, tuning.STAGE_PASSES
        )
    for delta, xi in iterate_splitting(space.correlation, space.penalties(rho), c, first, max_iter):
        best = space.certify(Sparse.from_dense(delta * np.outer(xi, xi)), rho, tol) or best
        if best is not None and best.status != Status.NOT_CONVERGED:
            break
    return _mark_divergence(space, best or _empty(space, request))
