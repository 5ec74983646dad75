"""One penalty, from one start, on one block: fused sweeps, and a descent method where they fail."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pcg_dask.solver.descent import descend, improves, rounding
from pcg_dask.solver.solution import Solution, Sparse, Status
from pcg_dask.solver.splitting import iterate_splitting
from pcg_dask.solver.workspace import Workspace

DEFAULT_ITERATIONS = 5_000
# The sweeps are judged at least this often, and must have lowered the objective each time.
_CHECK_EVERY = 60
_DESCENT_STEPS = 20
_LOOSEST = 0.03
_FORCING = 0.03
_MIX_BELOW = 0.2
# Sweeps that have settled this far, with ξ this close to a known solution's, are heading for that one.
_SETTLED, _SAME_XI = 3e-3, 5e-3
_RUNG_SWEEPS, _RUNG_CHANGE = 8, 0.1


class Request(NamedTuple):
    rho: float
    c: float
    tol: float
    solver: str = "auto"
    max_iter: int | None = None


class Start(NamedTuple):
    """Where a search begins. With neither `theta` nor `rungs`, that is the empty graph."""

    theta: Sparse | None = None
    # The penalty that `theta` was fitted at, if any.
    rho: float = 0.0
    # Smaller penalties to climb through first, ascending.
    rungs: tuple[float, ...] = ()
    # A converged solution at the requested penalty, to return if the search heads for it.
    known: Sparse | None = None


def solve_block(space: Workspace, request: Request, start: Start) -> Solution:
    """Return a stationary point if one is reached, else the lowest point seen. Neither is above the start."""
    rho, c, tol, solver, max_iter = request
    best = None if start.theta is None else space.certify(start.theta, rho, tol)
    if best is not None and best.status != Status.NOT_CONVERGED:
        return best
    if solver == "splitting":
        return _solve_by_splitting(space, request, best, start.rungs)
    if best is None or not (best.n_edges or start.rho == 0):
        space.start_empty(start.rungs[0] if start.rungs else rho)
    else:
        space.start_from(best.theta, rho / start.rho if 0 < rho < 1.35 * start.rho else 1.0)
    for rung in start.rungs:
        space.sweep(rung, _RUNG_CHANGE, _RUNG_SWEEPS, _FORCING, 0.0)
    budget = max_iter or DEFAULT_ITERATIONS
    if start.known is not None:
        budget -= space.sweep(rho, max(_SETTLED, tol), min(budget, _CHECK_EVERY), _FORCING, _MIX_BELOW)
        if space.change < _SETTLED and np.abs(space.xi / np.sqrt(start.known.diagonal) - 1).max() < _SAME_XI:
            known = space.certify(start.known, rho, tol)
            if known is not None and known.status == Status.CONVERGED:
                return known
    ceiling = math.inf if start.rungs else space.n * c * (1 - math.log(c)) if best is None else best.objective
    found, used = _sweep_while_falling(space, request, ceiling, min(budget, _patience(space)), _FORCING)
    return _safeguard(space, request, found or best or _empty(space, request), budget - used)


def _patience(space: Workspace) -> int:
    """How many sweeps to allow before Newton steps, which cost more of them the larger the block."""
    return max(2 * _CHECK_EVERY, 3 * space.n)


def _safeguard(space: Workspace, request: Request, best: Solution, budget: int) -> Solution:
    """Take descent steps and stricter sweeps by turns, until neither helps."""
    rho, tol, idle = request.rho, request.tol, 0
    while best.status == Status.NOT_CONVERGED and budget > 0 and idle < 2:
        before = best
        best = descend(space, best, rho, tol, min(_DESCENT_STEPS, budget))
        budget -= _DESCENT_STEPS
        if best.status == Status.NOT_CONVERGED and budget > 0:
            space.certify(best.theta, rho, tol)
            space.start_from(best.theta)
            allowed = min(budget, _patience(space))
            found, used = _sweep_while_falling(space, request, best.objective, allowed, 0.03 * _FORCING)
            best, budget = found if found and improves(found, best) else best, budget - used
        helped = best.objective < before.objective - rounding(before) or best.residual < 0.7 * before.residual
        idle = 0 if helped else idle + 1
    return best


def _sweep_while_falling(
    space: Workspace, request: Request, ceiling: float, budget: int, forcing: float
) -> tuple[Solution | None, int]:
    """Return the best of the sweeps' points that is not above `ceiling`, and the number of sweeps."""
    rho, tol, best, target, used = request.rho, request.tol, None, min(request.tol, _LOOSEST), 0
    while True:
        used += space.sweep(rho, target, min(budget - used, _CHECK_EVERY), forcing, _MIX_BELOW)
        found = space.certify(space.current(), rho, tol) if space.change < math.inf else None
        if found is not None and (
            improves(found, best) if best else found.objective <= ceiling + rounding(found)
        ):
            best, target = found, space.change * min(max(tol / max(found.residual, tol), 1e-3), 0.7)
        elif best is None and 1e-3 * tol < space.change < target:
            target = 0.03 * space.change
        else:
            return best, used
        if used >= budget or (best is not None and best.status != Status.NOT_CONVERGED):
            return best, used


def _empty(space: Workspace, request: Request) -> Solution:
    solution = space.certify(Sparse.empty(space.n, request.c), request.rho, request.tol)
    assert solution is not None
    return solution


def _solve_by_splitting(
    space: Workspace, request: Request, best: Solution | None, rungs: tuple[float, ...]
) -> Solution:
    rho, c, tol, _, max_iter = request
    first = None
    if best is not None:
        xi = np.sqrt(best.diagonal)
        first = best.dense(xi), xi
    for rung in rungs:
        *_, first = iterate_splitting(space.correlation, rung, c, first, _RUNG_SWEEPS)
    for delta, xi in iterate_splitting(space.correlation, rho, c, first, max_iter):
        best = space.certify(Sparse.from_dense(delta * np.outer(xi, xi)), rho, tol) or best
        if best is not None and best.status != Status.NOT_CONVERGED:
            break
    return best or _empty(space, request)
