"""`fit` and `path`: check the input, solve, and put the result on the input's scale."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from pcg_dask import _checks
from pcg_dask._errors import warn
from pcg_dask._messages import Message, Remedy
from pcg_dask._options import Solver
from pcg_dask._status import Status
from pcg_dask.solver import input_checks
from pcg_dask.solver.array_types import Array
from pcg_dask.solver.block_solver import Request
from pcg_dask.solver.solution import Solution, Sparse
from pcg_dask.solver.warm_starts import DIRECTIONS, SOLVERS, Direction, make_problem, solve_one, solve_path

if TYPE_CHECKING:
    import xarray as xr
    from numpy.typing import ArrayLike

    PenaltyWeights = ArrayLike | Mapping[tuple[Any, Any], float] | Sequence[tuple[Any, Any, float]]


@dataclass(frozen=True, eq=False)
class Fit:
    """One PCGLASSO estimate with its certificate.

    Attributes
    ----------
    precision : ndarray of shape (p, p)
        On the scale of `S`. Exactly symmetric and positive definite, with exact zeros.
    rho, c : float
        The penalties used.
    objective : float
        On the correlation scale; lower is better.
    residual : float
        The largest violation of the stationarity conditions.
    status : {"converged", "not_converged", "no_optimum"}
        "converged" means that `residual` is within the tolerance. Otherwise `precision` is
        merely the last iterate.
    n_edges : int
        The number of pairs with a non-zero partial correlation.
    names : tuple of str or None
        The variables' names, if `S` had them.
    """

    precision: Array = field(repr=False)
    rho: float
    c: float
    objective: float
    residual: float
    status: str
    n_edges: int
    names: tuple[str, ...] | None = field(default=None, repr=False)

    @property
    def converged(self) -> bool:
        """Whether the residual is within the tolerance."""
        return self.status == "converged"

    @property
    def partial_correlation(self) -> Array:
        """The partial correlations, with ones on the diagonal."""
        root = np.sqrt(self.precision.diagonal())
        matrix = 0.0 - self.precision / np.outer(root, root)
        np.fill_diagonal(matrix, 1.0)
        return matrix


def fit(
    S: ArrayLike,
    rho: float,
    c: float | None = None,
    *,
    n: int | None = None,
    start: Fit | ArrayLike | None = None,
    tol: float = 1e-6,
    solver: Solver = "auto",
    max_iter: int | None = None,
    penalty_weights: PenaltyWeights | None = None,
) -> Fit:
    """Fit the partial correlation graphical lasso at one penalty.

    With Θ = ξΔξ, ξ diagonal and Δ of unit diagonal, this minimises

        −log det Δ − 2c Σ log ξᵢ + tr(SΘ) + ρ Σ(i≠j) wᵢⱼ |Δᵢⱼ|.

    Parameters
    ----------
    S : array or DataFrame of shape (p, p)
        A covariance or correlation matrix. It may be singular.
    rho : float
        The penalty on the partial correlations, zero or more.
    c : float, optional
        The weight of the diagonal. Singular `S` needs c < rank/p. The default is 1 − 4/n at
        full rank (1 without `n`) and 0.9 rank/p otherwise.
    n : int, optional
        The number of samples behind `S`, for the default of `c`.
    start : Fit or array of shape (p, p), optional
        A precision matrix to start from, on the scale of `S`. The problem has local optima;
        without `start`, a large penalty is approached from both a dense and the empty graph.
    tol : float, default 1e-6
        The largest residual that counts as converged.
    solver : {"auto", "splitting"}
        "splitting" is the paper's algorithm, which is much slower.
    max_iter : int, optional
        A limit on the iterations from each start.
    penalty_weights : matrix or edge list, optional
        The factor wᵢⱼ of each pair's penalty: 0 leaves the pair unpenalised and infinity forbids it.
        Either a symmetric array, or a DataFrame matched to `S` by name, whose diagonal is ignored;
        or a DataFrame with the columns source, target and weight, a mapping of (source, target) to
        weight, or a list of (source, target, weight) tuples. Pairs that are not listed have weight 1.
        If `S` has no names, the variables are 0, 1, 2 and so on.

    Returns
    -------
    Fit
        A fit that did not converge says so in its `status`, and warns.

    Raises
    ------
    InputError
        If `S` is not a covariance matrix, or no optimum exists at `c`.

    References
    ----------
    Carter, Rossell and Smith (2024). Partial correlation graphical LASSO. Scandinavian Journal of Statistics.

    Carter and Molinari. Existence and optimisation of the partial correlation graphical lasso.

    Examples
    --------
    >>> S = [[1.0, 0.6, 0.36], [0.6, 1.0, 0.6], [0.36, 0.6, 1.0]]
    >>> result = pcg.fit(S, rho=0.1)
    >>> result.status, result.n_edges
    ('converged', 2)
    >>> pcg.fit(S, rho=0.1, penalty_weights={(0, 1): np.inf, (1, 2): np.inf}).n_edges
    1
    """
    rho = input_checks.check_penalty(rho)
    covariance, c, tol, max_iter = _check_problem(S, c, n, tol, solver, max_iter, penalty_weights)
    theta = None
    if start is not None:
        given = start.precision if isinstance(start, Fit) else start
        theta = Sparse.from_dense(input_checks.check_start(given, covariance))
    problem = make_problem(covariance.correlation, c, covariance.weights, solver)
    solution = solve_one(problem, Request(rho, c, tol, solver, max_iter), theta)
    if solution.status != Status.CONVERGED:
        warn(_explain(solution, rho, c, tol))
    return Fit(
        solution.dense(covariance.scale),
        rho,
        c,
        solution.objective,
        solution.residual,
        solution.status.name.lower(),
        solution.n_edges,
        covariance.names,
    )


def path(
    S: ArrayLike,
    rho: ArrayLike,
    c: float | None = None,
    *,
    n: int | None = None,
    direction: Direction = "both",
    tol: float = 1e-6,
    solver: Solver = "auto",
    max_iter: int | None = None,
    penalty_weights: PenaltyWeights | None = None,
) -> xr.Dataset:
    """Fit the partial correlation graphical lasso along a path of penalties, with warm starts.

    Parameters
    ----------
    S : array or DataFrame of shape (p, p)
        A covariance or correlation matrix. It may be singular.
    rho : sequence of float
        The penalties, in any order. The result holds them ascending.
    c : float, optional
        As in `fit`.
    n : int, optional
        As in `fit`.
    direction : {"both", "increasing", "decreasing"}
        The order in which the penalties are visited. The two orders can reach different local
        optima; "both" keeps the lower objective at each penalty.
    tol : float, default 1e-6
        The largest residual that counts as converged.
    solver : {"auto", "splitting"}
        As in `fit`.
    max_iter : int, optional
        As in `fit`.
    penalty_weights : matrix or edge list, optional
        As in `fit`.

    Returns
    -------
    xarray.Dataset
        `precision(rho, row, col)` on the scale of `S`, and `objective`, `residual`, `n_edges` and
        `status` (0 converged, 1 not converged, 2 no optimum) over `rho`. A large `precision` is
        held sparse, and only the part that you index is made dense.

    Raises
    ------
    InputError
        If `S` is not a covariance matrix, or no optimum exists at `c`.

    References
    ----------
    Carter, Rossell and Smith (2024). Partial correlation graphical LASSO. Scandinavian Journal of Statistics.

    Carter and Molinari. Existence and optimisation of the partial correlation graphical lasso.

    Examples
    --------
    >>> S = [[1.0, 0.6, 0.36], [0.6, 1.0, 0.6], [0.36, 0.6, 1.0]]
    >>> pcg.path(S, rho=[0.1, 0.5, 2.0]).n_edges.values.tolist()
    [2, 2, 0]
    """
    from pcg_dask.solver.path_dataset import path_dataset  # xarray is slow to import, and `fit` needs none

    rhos = input_checks.check_penalties(rho)
    _checks.one_of(DIRECTIONS)("direction", direction)
    covariance, c, tol, max_iter = _check_problem(S, c, n, tol, solver, max_iter, penalty_weights)
    solutions = solve_path(
        covariance.correlation,
        rhos,
        c,
        tol=tol,
        solver=solver,
        direction=direction,
        max_iter=max_iter,
        weights=covariance.weights,
    )
    failed = [index for index, solution in enumerate(solutions) if solution.status != Status.CONVERGED]
    if failed:
        preface = f"{len(failed)} of {len(rhos)} fits did not converge; see `status`. "
        warn(_explain(solutions[failed[0]], rhos[failed[0]], c, tol, preface))
    settings = {"c": c, "tol": tol, "solver": solver, "direction": direction}
    return path_dataset(solutions, rhos, covariance.scale, covariance.names, settings)


def _check_problem(
    S: Any, c: Any, n: Any, tol: Any, solver: str, max_iter: Any, penalty_weights: Any
) -> tuple[input_checks.Covariance, float, float, int | None]:
    _checks.one_of(SOLVERS)("solver", solver)
    n = None if n is None else _checks.whole(2)("n", n)
    max_iter = None if max_iter is None else _checks.whole(1)("max_iter", max_iter)
    tol = _checks.positive("tol", tol)
    covariance = input_checks.check_covariance(S, n, penalty_weights)
    return covariance, input_checks.check_c(c, covariance, n), tol, max_iter


def _explain(solution: Solution, rho: float, c: float, tol: float, preface: str = "") -> Message:
    """Return the warning for a fit that did not converge."""
    if solution.status == Status.NO_OPTIMUM:
        problem = f"At rho = {rho:g} the objective falls without bound, so no optimum exists at c = {c:g}."
        advice = "Some columns are linearly dependent: drop them, or pass a smaller c."
        return Message("no_optimum", preface + problem, advice)
    problem = (
        f"The fit at rho = {rho:g} stopped at a residual of {solution.residual:.2g}, above tol = {tol:g}."
    )
    advice = "Raise max_iter or {}, or lower c if S is nearly singular."
    # Rounding Δ to doubles moves its inverse, whose entries are about Θii, by this much.
    if solution.residual < 1e-13 * max(solution.diagonal.max(), 10) ** 2:
        advice = (
            "That is near the limit that rounding sets for this S. Raise {}, or drop near-copies of columns."
        )
    return Message("fit_not_converged", preface + problem, advice, Remedy("tol", tol=10 * solution.residual))
