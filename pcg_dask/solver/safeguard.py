"""The safeguard: steps that never raise the objective beyond rounding.

Column descent alone tends to a stationary point, but slowly. Newton steps, with a line search, finish.
"""

from __future__ import annotations

import numpy as np

from pcg_dask._status import Status
from pcg_dask.solver import tuning
from pcg_dask.solver.array_types import Array
from pcg_dask.solver.kernels.column_descent import descend_columns
from pcg_dask.solver.newton import NewtonModel
from pcg_dask.solver.solution import Solution, Sparse
from pcg_dask.solver.workspace import Workspace

# A step that leaves less than this share of an entry was meant to remove it.
_REMOVED = 1e-12


def rounding(solution: Solution) -> float:
    """Return about the largest rounding error in the objective."""
    p = len(solution.diagonal)
    terms = (
        float(solution.diagonal.sum()) + (10 + p**0.5) * (abs(solution.objective) + abs(solution.log_det)) + p
    )
    return min(1e-14 * terms, 1e-6)


def improves(new: Solution, old: Solution) -> bool:
    """Whether the objective is lower, or, where rounding hides that, the residual."""
    gain, noise = old.objective - new.objective, rounding(old)
    return gain > noise or (gain >= -noise and new.residual < old.residual)


def descend(space: Workspace, best: Solution, rho: float, tol: float, steps: int) -> Solution:
    """Take up to `steps` Newton steps, with an exact pass over the columns after each that falls short."""
    if space.n > tuning.LARGEST_NEWTON:
        return (
            _column_pass(space, best, rho, tol) if best.residual > tuning.EXACT_PASS_ABOVE * space.c else best
        )
    for _ in range(steps):
        before = best
        best, length = _newton_step(space, best, rho, tol)
        if length < 1 and best.status == Status.NOT_CONVERGED:
            best = _column_pass(space, best, rho, tol)
        if best is before or best.status != Status.NOT_CONVERGED:
            break
    return best


def _newton_step(space: Workspace, best: Solution, rho: float, tol: float) -> tuple[Solution, float]:
    theta, penalty = best.dense(), space.penalties(rho)
    with np.errstate(all="ignore"):  # A step that overflows fails the line search.
        step = NewtonModel(space.correlation, theta, _invert(space, best, rho), penalty, space.c).direction()
        for length in 0.5 ** np.arange(tuning.HALVINGS):
            moved = theta + length * step
            moved[(moved * theta < _REMOVED * theta * theta) & (penalty > 0)] = 0
            found = space.certify(Sparse.from_dense(moved), rho, tol)
            if found is not None and improves(found, best):
                return found, length
    return best, 0.0


def _column_pass(space: Workspace, best: Solution, rho: float, tol: float) -> Solution:
    theta = best.dense()
    inverse, scratch = _invert(space, best, rho), np.empty((3, space.n))
    descend_columns(space.correlation.copy(), inverse, theta, *scratch, space.penalties(rho), space.c)
    found = space.certify(Sparse.from_dense(theta), rho, tol)
    return found if found is not None and improves(found, best) else best


def _invert(space: Workspace, solution: Solution, rho: float) -> Array:
    space.certify(solution.theta, rho, 0.0)
    return space.inverse()
