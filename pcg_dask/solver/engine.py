"""One penalty, from one start, on one block: fused sweeps, and a descent method where they fail."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pcg_dask.solver.descent import descend
from pcg_dask.solver.solution import Solution, Sparse, Status
from pcg_dask.solver.splitting import iterate_splitting
from pcg_dask.solver.workspace import Workspace

DEFAULT_ITERATIONS = 5_000
# The sweeps are judged at least this often, and must have lowered the objective each time.
_CHECK_EVERY = 60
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
    found, budget = _sweep_while_falling(space, request, ceiling, budget, _FORCING)
    best = found or best or _empty(space, request)
    steps = 5
    while best.status == Status.NOT_CONVERGED and budget > 0:
        before = best
        best = descend(space, best, rho, tol, min(steps, budget))
        budget, steps = budget - steps, 2 * steps
        if best.status == Status.NOT_CONVERGED and budget > 0:
            space.certify(best.theta, rho, tol)
            space.start_from(best.theta)
            found, budget = _sweep_while_falling(space, request, best.objective, budget, 0.1 * _FORCING)
            best = found or best
        if best is before:
            break
    return best


def _sweep_while_falling(
    space: Workspace, request: Request, ceiling: float, budget: int, forcing: float
) -> tuple[Solution | None, int]:
    """Return the last of the sweeps' points that lowered the objective, and what is left of the budget."""
    rho, tol, best, target = request.rho, request.tol, None, request.tol
    while True:
        if budget > 0:
            budget -= space.sweep(rho, target, min(budget, _CHECK_EVERY), forcing, _MIX_BELOW)
        found = space.certify(space.current(), rho, tol) if space.change < math.inf else None
        if found is None or found.objective > ceiling + 1e-12 * (space.n + abs(ceiling)):
            if found is None or space.change >= target or target < 1e-3 * tol or budget <= 0:
                return best, budget
            target = 0.1 * space.change
            continue
        stalled = best is not None and found.objective >= ceiling and found.residual > 0.9 * best.residual
        best, ceiling = found, found.objective
        if found.status != Status.NOT_CONVERGED or stalled or budget <= 0:
            return best, budget
        target = space.change * min(max(tol / found.residual, 1e-3), 0.7)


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
