"""Which starts are tried: for one penalty, and along a path."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pcg_dask.solver.engine import refine
from pcg_dask.solver.solution import Array, Solution, Status

SOLVERS = ("auto", "splitting")
DIRECTIONS = ("both", "increasing", "decreasing")


def largest_correlation(correlation: Array) -> float:
    return float(np.abs(correlation - np.eye(len(correlation))).max())


def solve_one(
    correlation: Array,
    rho: float,
    c: float,
    start: Array | None,
    *,
    tol: float,
    solver: str,
    max_iter: int | None,
) -> Solution:
    first = refine(correlation, rho, c, start, tol, solver, max_iter)
    rung = 0.4 * c * largest_correlation(correlation)
    if start is not None or rho < 1.4 * rung or rung == 0:
        return first
    while rung < rho:
        start = refine(correlation, rung, c, start, 1e-3, solver, max_iter).dense()
        rung *= 1.3
    return _better(first, refine(correlation, rho, c, start, tol, solver, max_iter))


def solve_path(
    correlation: Array,
    rhos: Sequence[float] | Array,
    c: float,
    *,
    tol: float,
    solver: str = "auto",
    direction: str = "both",
    max_iter: int | None = None,
) -> list[Solution]:
    """Fit every penalty of the ascending `rhos`, each started from its neighbour. Trusts its input."""
    correlation, c = np.ascontiguousarray(correlation, dtype=np.float64), float(c)
    best: dict[int, Solution] = {}
    if direction != "decreasing":
        start = None
        for index, rho in enumerate(rhos):
            best[index] = solve_one(
                correlation, float(rho), c, start, tol=tol, solver=solver, max_iter=max_iter
            )
            start = best[index].dense() if best[index].status != Status.NO_OPTIMUM else None
    if direction != "increasing":
        start = None
        for index in reversed(range(len(rhos))):
            found = refine(correlation, float(rhos[index]), c, start, tol, solver, max_iter)
            start = found.dense() if found.status != Status.NO_OPTIMUM else None
            best[index] = _better(best.get(index, found), found)
    return [best[index] for index in range(len(rhos))]


def _better(first: Solution, second: Solution) -> Solution:
    order = {Status.NO_OPTIMUM: 0, Status.CONVERGED: 1, Status.NOT_CONVERGED: 2}
    return min(first, second, key=lambda solution: (order[solution.status], solution.objective))
