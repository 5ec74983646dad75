"""The PCGLASSO paper's algorithm: Douglas–Rachford splitting for Δ, forward–backward for ξ, in turn.

The Douglas–Rachford step size and relaxation are both 1, as in the paper, and so are not written out.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

DEFAULT_ROUNDS = 2_000

_FIRST_TOLERANCE = 1e-3
_TOLERANCE_DECAY = 0.9
# The paper stops tightening at a tenth of its outer threshold. Here the caller stops on the residual,
# and with the paper's default floor of 1e-5 the iterates circle the optimum at residuals near 1e-5.
_LAST_TOLERANCE = 1e-12
# Bounds the time of a round. Little is lost, since the next round resumes from the same state.
_MAX_INNER_STEPS = 200
_SINGULAR_BELOW = 1e-8
_ROUNDING = 1e-12


class _Splitting(NamedTuple):
    """The three Douglas–Rachford sequences, which the paper calls x, y and z."""

    driver: np.ndarray
    definite: np.ndarray
    sparse: np.ndarray


def iterate_splitting(
    correlation: np.ndarray,
    rho: float | np.ndarray,
    c: float,
    start: tuple[np.ndarray, np.ndarray] | None = None,
    max_iter: int | None = None,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield (Δ, ξ) after each round, for the caller to judge and to stop.

    Parameters
    ----------
    correlation : ndarray of shape (p, p)
        Positive semidefinite, with unit diagonal.
    rho : float or ndarray of shape (p, p)
        The penalty, or that of each pair.
    c : float
        The weight of the diagonal.
    start : (delta, xi), optional
        A positive definite Δ with unit diagonal, and a positive ξ. The default is the paper's: the
        inverse of `correlation`, whose eigenvalues are first raised to 1 or more if it is singular.
    max_iter : int, optional
        The number of rounds; `DEFAULT_ROUNDS` unless given.

    Yields
    ------
    delta : ndarray of shape (p, p)
        Symmetric and positive definite, with unit diagonal and exact zeros.
    xi : ndarray of shape (p,)
        Positive. Neither array is changed afterwards, and the objective never rises beyond rounding.
    """
    delta, xi = _inverse_start(correlation) if start is None else start
    state = _Splitting(delta, delta, delta)
    for k in range(DEFAULT_ROUNDS if max_iter is None else max_iter):
        tolerance = max(_FIRST_TOLERANCE * _TOLERANCE_DECAY**k, _LAST_TOLERANCE)
        delta, state = _douglas_rachford(correlation * np.outer(xi, xi), rho, delta, state, tolerance)
        xi = _forward_backward(correlation * delta, c, xi, tolerance)
        yield delta, xi


def _inverse_start(correlation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < _SINGULAR_BELOW:
        values = values + 1 - values[0]
    theta = _from_spectrum(1 / values, vectors)
    xi = np.sqrt(theta.diagonal())
    delta = theta / np.outer(xi, xi)
    np.fill_diagonal(delta, 1)
    return delta, xi


def _from_spectrum(values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    root = vectors * np.sqrt(values)
    # NumPy computes one triangle of a product with its own transpose, so this is exactly symmetric.
    return root @ root.T


def _log_prox(values: np.ndarray, weight: float) -> np.ndarray:
    """Minimise (t − value)²/2 − weight·log t, without cancellation at negative values."""
    larger = (np.abs(values) + np.sqrt(values**2 + 4 * weight)) / 2
    return np.where(values >= 0, larger, weight / larger)


def _douglas_rachford(
    scaled: np.ndarray, rho: float | np.ndarray, delta: np.ndarray, state: _Splitting, tolerance: float
) -> tuple[np.ndarray, _Splitting]:
    """Improve Δ for `scaled` = ξSξ. If the steps run out first, Δ stays and only the state moves on."""
    upper_bound = _with_rounding(_delta_objective(scaled, rho, delta))
    driver, definite, sparse = state
    for _ in range(_MAX_INNER_STEPS):
        driver = driver + sparse - definite
        values, vectors = np.linalg.eigh(driver)
        definite = _from_spectrum(_log_prox(values, 1), vectors)
        reflected = 2 * definite - driver - scaled
        previous, sparse = sparse, reflected - reflected.clip(-rho, rho)
        np.fill_diagonal(sparse, 1)
        settled = np.abs(sparse - previous).sum() < tolerance * max(_off_diagonal_sum(previous), 1e-8)
        if settled and _delta_objective(scaled, rho, sparse) < upper_bound:
            break
    if _delta_objective(scaled, rho, sparse) < upper_bound:
        delta = sparse
    return delta, _Splitting(driver, definite, sparse)


def _forward_backward(weights: np.ndarray, c: float, xi: np.ndarray, tolerance: float) -> np.ndarray:
    """Improve ξ for `weights` = S∘Δ. A step below 1/λmax always descends, so nothing checks that."""
    step = 0.9 / np.linalg.eigvalsh(weights)[-1]
    for _ in range(_MAX_INNER_STEPS):
        previous, xi = xi, _log_prox(xi - 2 * step * (weights @ xi), 2 * c * step)
        if np.abs(xi - previous).sum() < tolerance * previous.sum():
            break
    return xi


def _delta_objective(scaled: np.ndarray, rho: float | np.ndarray, delta: np.ndarray) -> float:
    """The terms of the objective that depend on Δ; infinite unless it is positive definite."""
    factor, failed = lapack.dpotrf(delta, clean=False)
    if failed:
        return np.inf
    paid = np.triu(np.where(delta != 0, rho, 0) * np.abs(delta), 1).sum()
    return -2 * np.log(factor.diagonal()).sum() + np.vdot(scaled, delta) + 2 * paid


def _with_rounding(objective: float) -> float:
    return objective + _ROUNDING * max(abs(objective), 1)


def _off_diagonal_sum(delta: np.ndarray) -> float:
    return max(np.abs(delta).sum() - len(delta), 0)
