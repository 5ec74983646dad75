"""The PCGLASSO as scikit-learn covariance estimators."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy import linalg
from sklearn.covariance import EmpiricalCovariance
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import (
    check_consistent_length,
    check_is_fitted,
    check_random_state,
    column_or_1d,
    validate_data,
)

from pcg_dask._checks import grid_of, positive, switch
from pcg_dask._errors import InputError, warn
from pcg_dask._messages import Message
from pcg_dask._wording import listing
from pcg_dask.correlation.moments import Moments, moments
from pcg_dask.diagnostics.collinearity import check_dependence
from pcg_dask.diagnostics.missing_advice import describe_missing
from pcg_dask.preprocessing.table import Table
from pcg_dask.preprocessing.table_options import TableOptions
from pcg_dask.solver import check_weights, existence, fit

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_TOL = 1e-6
# Of a K-fold sweep's default c. A small c shrinks every edge, which suits dense networks and heavy tails.
_SHARES_OF_C = (0.5, 1.0)


class _PartialCorrelationModel(EmpiricalCovariance):
    """What the two estimators share: the input, the fitted attributes and the methods that use them."""

    # Read by EmpiricalCovariance.get_precision.
    store_precision = True
    c: Any
    penalty_weights: Any
    max_iter: int | None
    correlation: str

    def _table(self, X: ArrayLike) -> tuple[Table, Moments]:
        """Take the samples as they are: every row and column counts."""
        values = validate_data(
            self,
            X,
            dtype=np.float64,
            order="C",
            ensure_all_finite="allow-nan",
            ensure_min_samples=3,
            ensure_min_features=2,
        )
        names = getattr(self, "feature_names_in_", [f"x{j}" for j in range(values.shape[1])])
        if gaps := describe_missing(values, list(names)):
            raise InputError(f"{gaps} Drop the incomplete rows, or impute them in a Pipeline.")
        if (constant := np.ptp(values, axis=0) == 0).any():
            raise InputError(
                f"A constant column has no correlations. Remove {listing(np.compress(constant, names).tolist())}."
            )
        n = len(values)
        if n == len(names) and np.allclose(values, values.T, rtol=1e-9, atol=0):
            raise InputError(
                "X is symmetric, so it looks like a covariance matrix. Fit one with pcg_dask.fit."
            )
        options = TableOptions.checked(correlation=self.correlation)
        if not options.kind.is_linear:
            raise InputError(
                f"correlation={self.correlation!r} gives no covariance on the scale of X. Use 'pearson' or "
                "'robust', after a QuantileTransformer if you want ranks."
            )
        table = Table(values, tuple(names), np.arange(n), None, None, options, n, notes=())
        whole = moments(table)
        given_c = None if self.c is None else grid_of(positive)("c", self.c)
        check_dependence(
            table,
            existence(whole.correlation, n - 1, weights=check_weights(self.penalty_weights, names)),
            given_c,
            can_drop=False,
        )
        return table, whole

    def _fit_one(self, table: Table, whole: Moments, rho: float, c: float | None, tol: float) -> None:
        correlation = pd.DataFrame(whole.correlation.whole(), table.names, table.names, copy=False)
        result = fit(
            correlation,
            rho,
            c,
            n=len(table.values),
            tol=tol,
            max_iter=self.max_iter,
            penalty_weights=self.penalty_weights,
        )
        if result.status == "no_optimum":
            raise InputError(f"No optimum exists at c = {result.c:g}. Drop dependent columns, or lower c.")
        if not result.converged:
            warnings.warn(
                "PCGLasso did not converge. Raise max_iter or tol.", ConvergenceWarning, stacklevel=3
            )
        theta = result.precision / np.outer(whole.scale, whole.scale)
        if table.options.kind.scores_values:
            # Weighted rows give the shape alone. Its size is that of highest Gaussian likelihood.
            centred = table.values - whole.mean
            theta *= result.c * len(theta) / np.vecdot(centred @ theta, centred).mean()
        self._set_estimate(theta, result.c, whole.mean)

    def _set_estimate(self, theta: np.ndarray, c: float, mean: np.ndarray) -> None:
        root = np.sqrt(theta.diagonal())
        unit = theta / np.outer(root, root)
        # Inverting at unit diagonal keeps columns on very different scales accurate.
        inverse = linalg.cho_solve(linalg.cho_factor(unit), np.eye(len(unit)))
        self.location_, self.c_ = mean, c
        self.precision_ = theta / c
        self.covariance_ = c * (inverse + inverse.T) / 2 / np.outer(root, root)
        self.partial_correlation_ = 0.0 - unit
        np.fill_diagonal(self.partial_correlation_, 1.0)

    def get_precision(self) -> np.ndarray:
        """Return `precision_`."""
        check_is_fitted(self, "precision_")
        return self.precision_

    def score(self, X_test: ArrayLike, y: Any = None) -> float:
        """Return the mean Gaussian log-likelihood of the samples `X_test`; `y` is ignored."""
        check_is_fitted(self, "precision_")
        return float(super().score(X_test))


class PCGLasso(_PartialCorrelationModel):
    """Sparse inverse covariance with an l1 penalty on the partial correlations.

    Unlike `sklearn.covariance.GraphicalLasso`, it finds the same graph whatever the columns' units.

    Parameters
    ----------
    rho : float, default 0.1
        The penalty. The larger it is, the fewer the edges.
    c : float, optional
        The weight of the diagonal; the default is that of `pcg_dask.fit`. Below 1 it shrinks the partial
        correlations, even at ``rho=0``.
    tol : float, default 1e-6
        The largest stationarity residual that counts as converged. A fit that stops above it gives a
        ``ConvergenceWarning``.
    max_iter : int, optional
        A limit on the solver's iterations.
    penalty_weights : matrix or edge list, optional
        A factor of rho for each pair, as in `pcg_dask.fit`. The columns of an array are named x0, x1, ...
    correlation : {"pearson", "robust"}, default "pearson"
        With "robust", Tyler's scatter matrix is fitted, in which extreme rows count no more than others.

    Attributes
    ----------
    location_ : ndarray of shape (n_features,)
    precision_ : ndarray of shape (n_features, n_features)
        The estimate Θ of `pcg_dask.fit` **divided by c**. Θ itself is about c times too small, which
        would inflate `covariance_` and distort `score`. The graph and partial correlations are the same.
    covariance_ : ndarray of shape (n_features, n_features)
        The inverse of `precision_`.
    partial_correlation_ : ndarray of shape (n_features, n_features)
    c_ : float
        The value of c that was used.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Only if `X` has names.

    References
    ----------
    Carter, Rossell and Smith (2024). Partial correlation graphical LASSO. Scandinavian Journal of Statistics.

    Examples
    --------
    >>> data, _ = pcg.simulate("star", p=5, n=500)
    >>> (pcg.PCGLasso(rho=0.3).fit(data).precision_ != 0).sum(axis=0).tolist()
    [5, 2, 2, 2, 2]
    """

    def __init__(
        self,
        rho: float = 0.1,
        *,
        c: float | None = None,
        tol: float = _TOL,
        max_iter: int | None = None,
        penalty_weights: Any = None,
        correlation: str = "pearson",
    ) -> None:
        self.rho = rho
        self.c = c
        self.tol = tol
        self.max_iter = max_iter
        self.penalty_weights = penalty_weights
        self.correlation = correlation

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Fit the model to the samples `X`; `y` is ignored."""
        self._fit_one(*self._table(X), self.rho, self.c, self.tol)
        return self


class PCGLassoCV(_PartialCorrelationModel):
    """`PCGLasso` with rho, and c if several are given, chosen by cross-validated likelihood.

    The folds run on the current Dask client if there is one, and otherwise in this process.

    Parameters
    ----------
    rho : sequence of float, optional
        The penalties to try; by default the grid of a K-fold `pcg_dask.sweep`.
    c : float or sequence of float, optional
        The weights of the diagonal to try; by default two that suit every fold. The choice is seldom
        the default of `PCGLasso`, with which the same rho gives another graph: pass `c_` along with `rho_`.
    cv : int, default 5
        The number of folds.
    contiguous : bool, default False
        Make folds of consecutive rows, for time series, instead of shuffling.
    one_se : bool, default False
        Take the sparsest fit within one standard error of the best.
    tol : float, default 1e-4
        The largest stationarity residual that counts as converged. Other fits are never chosen.
    max_iter : int, optional
        A limit on the solver's iterations.
    penalty_weights : matrix or edge list, optional
        A factor of rho for each pair, as in `pcg_dask.fit`. The columns of an array are named x0, x1, ...
    correlation : {"pearson", "robust"}, default "pearson"
        With "robust", Tyler's scatter matrix is fitted, in which extreme rows count no more than others.
    random_state : int, RandomState or None, default 0
        Fixes the folds. An int is the `seed` of the sweep.

    Attributes
    ----------
    rho_, c_ : float
        The chosen values.
    cv_results_ : dict of ndarray
        One entry for each (c, rho) under "c", "rho", "n_edges", "split0_test_score" and so on,
        "mean_test_score" and "std_test_score". Scores are mean log-likelihoods, as `score` gives,
        of rows standardised by the training fold; NaN where a fit did not converge.
    location_, precision_, covariance_, partial_correlation_, n_features_in_, feature_names_in_
        As in `PCGLasso`: `precision_` is Θ divided by c.

    Examples
    --------
    The estimate is that of `PCGLasso` with both chosen values:

    >>> data, _ = pcg.simulate("ar2", p=8, n=200)
    >>> cv = pcg.PCGLassoCV().fit(data)
    >>> bool((pcg.PCGLasso(rho=cv.rho_, c=cv.c_).fit(data).precision_ == cv.precision_).all())
    True
    """

    def __init__(
        self,
        rho: Sequence[float] | np.ndarray | None = None,
        *,
        c: float | Sequence[float] | np.ndarray | None = None,
        cv: int = 5,
        contiguous: bool = False,
        one_se: bool = False,
        tol: float = 1e-4,
        max_iter: int | None = None,
        random_state: int | np.random.RandomState | None = 0,
        penalty_weights: Any = None,
        correlation: str = "pearson",
    ) -> None:
        self.rho = rho
        self.c = c
        self.cv = cv
        self.contiguous = contiguous
        self.one_se = one_se
        self.tol = tol
        self.max_iter = max_iter
        self.penalty_weights = penalty_weights
        self.correlation = correlation
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: Any = None, groups: ArrayLike | None = None) -> Self:
        """Fit the model to the samples `X`. Rows with the same `groups` label share a fold; `y` is ignored."""
        # PCGLasso needs neither Dask nor Zarr, which are slow to import.
        from pcg_dask._api import run_to_end
        from pcg_dask.selection.grid import Grid
        from pcg_dask.selection.likelihood import cross_validation
        from pcg_dask.store.location import Location
        from pcg_dask.workflow.clusters.targets import current_client
        from pcg_dask.workflow.execution.work import Sweep
        from pcg_dask.workflow.planning.plan import make_plan, with_grid
        from pcg_dask.workflow.planning.spec import Spec

        (table, whole), seed = self._table(X), self.random_state
        if groups is not None:
            check_consistent_length(table.values, groups)
            table = replace(table, groups=pd.factorize(column_or_1d(groups), use_na_sentinel=False)[0])
        most = len(table.values) if table.groups is None else table.groups.max() + 1
        if not isinstance(self.cv, int | np.integer) or not 2 <= self.cv <= most:
            raise InputError(
                f"cv must be a number of folds from 2 to n_{'samples' if groups is None else 'groups'} = {most}, "
                f"not {self.cv!r}. For other splits use contiguous or fit's groups, or GridSearchCV with PCGLasso."
            )
        one_se = switch("one_se", self.one_se)
        spec = Spec.checked(
            rho=self.rho,
            c=self.c,
            resampling="kfold",
            resamples=self.cv,
            seed=seed if isinstance(seed, Integral) else check_random_state(seed).randint(2**31 - 1),
            keep="frequencies",
            contiguous=self.contiguous,
            tol=self.tol,
            max_iter=self.max_iter,
            penalty_weights=self.penalty_weights,
        )
        plan = make_plan(table, spec)
        if self.c is None:
            plan = replace(plan, c=tuple(float(f"{share * plan.c[0]:.4g}") for share in _SHARES_OF_C))
        plan = with_grid(plan)
        ds = run_to_end(
            Sweep(plan, Location(None)), None, 0 if current_client() is None else None, progress=False
        )
        choice = cross_validation(Grid(ds), one_se)
        # Without the advice that is meant for a store.
        for message in choice.warnings:
            warn(message.problem if isinstance(message, Message) else message)
        self.rho_ = float(ds["rho"][choice.cell[1]])
        self._fit_one(table, whole, self.rho_, float(ds["c"][choice.cell[0]]), min(spec.tol, _TOL))

        held_out = ds["held_out_score"].where(ds["status"] == 0).values.reshape(self.cv, -1)
        scores = (held_out - self.n_features_in_ * np.log(2 * np.pi)) / 2
        c, rho = np.meshgrid(ds["c"].values, ds["rho"].values, indexing="ij")
        self.cv_results_ = {
            "c": c.ravel(),
            "rho": rho.ravel(),
            "n_edges": ds["full_n_edges"].values.ravel(),
            **{f"split{fold}_test_score": score for fold, score in enumerate(scores)},
            "mean_test_score": scores.mean(axis=0),
            "std_test_score": scores.std(axis=0),
        }
        return self
