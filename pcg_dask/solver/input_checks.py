"""Checks of what users pass to `fit` and `path`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcg_dask import _checks
from pcg_dask._errors import InputError
from pcg_dask._messages import Message, Remedy
from pcg_dask.solver import solvability
from pcg_dask.solver.array_types import Array, plain_array
from pcg_dask.solver.correlation_matrix import Dense
from pcg_dask.solver.kernels.scaling import standardise
from pcg_dask.solver.weights import Weights, check_weights

ASYMMETRY = 1e-6
NAMES_SHOWN = 8


@dataclass(frozen=True)
class Covariance:
    """A checked matrix, split into correlations and standard deviations, with its penalty weights."""

    correlation: Array
    scale: Array
    names: tuple[str, ...] | None
    existence: solvability.Existence
    weights: Weights | None


def check_covariance(matrix: Any, n: int | None, penalty_weights: Any = None) -> Covariance:
    """Accept a finite, symmetric, positive semidefinite matrix with a positive diagonal."""
    values, rounding = _square_array(matrix, "S")
    names = _names(matrix)
    scale, correlation = np.empty(len(values)), np.empty(values.shape)
    asymmetry = standardise(plain_array(values), scale, correlation)
    if math.isnan(asymmetry):
        raise _unusable_entries(values, names)
    if asymmetry > ASYMMETRY:
        raise InputError(
            "S is not symmetric. Pass a covariance or correlation matrix; for a table of samples, "
            "use np.cov(data, rowvar=False) or pcg_dask.sweep."
        )
    weights = None if penalty_weights is None else check_weights(penalty_weights, names or range(len(scale)))
    found = solvability.allow_for_forbidden(
        _check_semidefinite(correlation, rounding, n), Dense(correlation), weights
    )
    return Covariance(correlation, scale, names, found, weights)


def _unusable_entries(values: Array, names: tuple[str, ...] | None) -> InputError:
    if not np.isfinite(values).all():
        row, col = np.argwhere(~np.isfinite(values))[0]
        return InputError(
            f"S has missing or infinite entries, the first at ({_label(names, row)}, {_label(names, col)}). "
            "Compute it from complete rows, and drop constant columns."
        )
    return InputError(
        f"S has a zero or negative variance for {_listed(names, np.flatnonzero(values.diagonal() <= 0))}. "
        "Drop constant columns, and pass a covariance or correlation matrix."
    )


def check_c(c: Any, covariance: Covariance, n: int | None) -> float:
    """Return c, or its default, once it is known to leave an optimum."""
    found, p = covariance.existence, len(covariance.scale)
    if c is not None:
        c = _checks.positive("c", c)
        if c < found.c_limit:
            return c
    elif not found.dependent:
        return solvability.default_c(p, found, n)
    unsure = covariance.weights is not None and covariance.weights.forbids
    verdict = "No optimum is sure to exist" if unsure else "No optimum exists"
    limit, smaller = f"c < {found.c_limit:.4g}", Remedy("a smaller c", c=found.c_limit / 2)
    if found.dependent:
        sets = "; ".join(_listed(covariance.names, columns) for columns in found.dependent[:NAMES_SHOWN])
        problem = f"These columns are exactly linearly dependent: {sets}. {verdict} unless {limit}."
        raise InputError(Message("dependent_s", problem, "Drop one column of each set, or pass {}.", smaller))
    problem = f"{verdict} at c = {c:g}: S has rank {found.rank} for {p} variables, which needs {limit}."
    default = Remedy("leave it out for the default", c=None)
    raise InputError(Message("singular_s", problem, "Pass {}, or {}.", smaller, default))


def check_penalty(rho: Any) -> float:
    try:
        return _checks.non_negative("rho", rho)
    except InputError as error:
        raise InputError(f"{error} For several, use pcg_dask.path.") from None


def check_penalties(rho: Any) -> Array:
    """Return the distinct penalties, ascending."""
    message = f"rho must be a list of finite numbers, zero or more, such as [0.1, 0.2], not {rho!r}."
    try:
        rhos = np.array(rho, dtype=np.float64, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(message) from None
    if rhos.ndim != 1 or not len(rhos) or not np.isfinite(rhos).all() or rhos.min() < 0:
        raise InputError(message)
    return np.unique(rhos)


def check_start(start: Any, covariance: Covariance) -> Array:
    """Return a starting precision matrix on the correlation scale."""
    values, _ = _square_array(start, "start")
    p = len(covariance.scale)
    if len(values) != p:
        raise InputError(f"start has {len(values)} variables and S has {p}. Pass a fit of the same ones.")
    theta = values * np.outer(covariance.scale, covariance.scale)
    if covariance.weights and np.isinf(covariance.weights.at(*np.nonzero(np.triu(theta, 1)))).any():
        raise InputError(
            "start has an edge that penalty_weights forbids. Start from a fit with these weights."
        )
    if np.isfinite(theta).all() and theta.diagonal().min() > 0:
        xi = np.sqrt(theta.diagonal())
        delta = theta / np.outer(xi, xi)
        if np.abs(delta - delta.T).max() <= ASYMMETRY and np.linalg.eigvalsh(delta)[0] > 0:
            return (theta + theta.T) / 2
    raise InputError("start must be an earlier fit, or a symmetric positive definite precision matrix.")


def _square_array(matrix: Any, name: str) -> tuple[Array, float]:
    """Return the matrix in float64, with the rounding error of the type it came in."""
    try:
        # Not np.ma.isMaskedArray, which would import numpy.ma.
        masked = hasattr(matrix, "filled") and isinstance(matrix, np.ndarray)
        given = matrix.astype(np.float64).filled(np.nan) if masked else np.asarray(matrix)
        if given.dtype.kind == "c":
            raise TypeError
        values = given.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a square matrix of real numbers, with no text or gaps.") from None
    if values.ndim != 2 or values.shape[0] != values.shape[1] or not values.size:
        raise InputError(
            f"{name} must be a square matrix, but its shape is {values.shape}. For a table of samples, "
            "use np.cov(data, rowvar=False) or pcg_dask.sweep."
        )
    return values, 1e-7 if given.dtype == np.float32 else 1e-16


def _names(matrix: Any) -> tuple[str, ...] | None:
    if hasattr(matrix, "columns"):
        return tuple(map(str, matrix.columns))
    if hasattr(matrix, "dims") and matrix.dims[1] in matrix.coords:
        return tuple(map(str, matrix[matrix.dims[1]].values))
    return None


def _label(names: tuple[str, ...] | None, index: int) -> str:
    return f"column {index}" if names is None else repr(names[index])


def _listed(names: tuple[str, ...] | None, indices: Any) -> str:
    shown = ", ".join(_label(names, index) for index in indices[:NAMES_SHOWN])
    return shown if len(indices) <= NAMES_SHOWN else f"{shown} and {len(indices) - NAMES_SHOWN} more"


def _check_semidefinite(correlation: Array, rounding: float, n: int | None) -> solvability.Existence:
    p = len(correlation)
    if solvability.clearly_positive_definite(correlation):
        return solvability.Existence(p, math.inf)
    unexplained = max(solvability.UNEXPLAINED, 300 * rounding)
    factor, order = solvability.pivoted_factor(correlation, unexplained)
    # What a semidefinite matrix leaves after its factor is no larger than the last pivot.
    rest = np.empty_like(factor)
    rest[order] = factor
    for first in range(0, p, 256):
        block = slice(first, first + 256)
        if np.abs(correlation[block] - rest[block] @ rest.T).max() > 100 * unexplained:
            raise InputError(
                "S is not positive semidefinite: as a correlation matrix, its smallest eigenvalue is "
                f"{np.linalg.eigvalsh(correlation)[0]:.3g}. Pairwise deletion and rounding can cause this. "
                "Compute it from complete rows at full precision."
            )
    return solvability.existence_from_factor(correlation, factor, order, n)
