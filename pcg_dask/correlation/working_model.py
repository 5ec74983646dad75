"""A quick, unshrunk sparse precision matrix, for the adjustments that need some model of the network."""

import numpy as np

from pcg_dask._memory import row_blocks

_UNEXPLAINED = 1e-6


def sparse_precision(
    covariance: np.ndarray, n: float, neighbours: int = 8, weakest: float = 0.0
) -> np.ndarray:
    """Regress each variable on a few others, chosen one at a time by an extended BIC.

    A hub cannot choose all its neighbours, but they choose it. The result is symmetric, and need not be
    positive definite. A constant variable gets zeros.
    """
    p = len(covariance)
    own, variance = np.arange(p), covariance.diagonal()
    varies = variance > 0
    scale = np.where(varies, variance, np.inf) ** -0.5
    correlation = covariance * np.outer(scale, scale)
    chosen, taken, unexplained = choose_neighbours(correlation, n, neighbours, weakest)
    slopes = slopes_on_neighbours(correlation, chosen, taken)
    precision = np.zeros((p, p))
    precision[np.nonzero(taken)[0], chosen[taken]] = -(slopes / unexplained[:, None])[taken]
    ends = 1.0 * (precision != 0)
    precision = (precision + precision.T) / np.maximum(ends + ends.T, 1)
    # The diagonal of (precision × correlation) is 1.
    precision[own, own] = np.maximum(1 - (precision * correlation).sum(axis=1), 1 / unexplained)
    return precision * np.outer(scale, scale)


def choose_neighbours(
    correlation: np.ndarray, n: float, most: int = 8, weakest: float = 0.0
) -> tuple[np.ndarray, ...]:
    """Return each variable's (p, steps) choices, a mark for those that were taken, and the variances left."""
    p = len(correlation)
    least = max(weakest**2, -np.expm1(-(np.log(n) + np.log(p)) / n))
    steps = min(most, p - 1, int(n) // 6)
    parts = [_forward(correlation, np.arange(p)[part], steps, least) for part in row_blocks(p, p)]
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


def slopes_on_neighbours(correlation: np.ndarray, chosen: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """Return the (p, steps) coefficients of each variable's regression on the choices that it has taken."""
    both = taken[:, :, None] & taken[:, None, :]
    grams = np.where(both, correlation[chosen[:, :, None], chosen[:, None, :]], np.eye(chosen.shape[1]))
    return np.linalg.solve(grams, (np.take_along_axis(correlation, chosen, axis=1) * taken)[..., None])[
        ..., 0
    ]


def _forward(
    correlation: np.ndarray, targets: np.ndarray, steps: int, least: float
) -> tuple[np.ndarray, ...]:
    m, p = len(targets), len(correlation)
    each = np.arange(m)
    # Row i holds the covariances with target i, and the variances, that are left given its choices.
    shared, left = correlation[targets], np.ones((m, p))
    basis, chosen, taken = np.zeros((m, steps, p)), np.zeros((m, steps), int), np.zeros((m, steps), bool)
    for step in range(steps):
        gains = shared**2 / np.where(left > _UNEXPLAINED, left, np.inf)
        gains[each, targets] = 0
        best = chosen[:, step] = gains.argmax(axis=1)
        gain, unexplained = gains[each, best], left[each, targets]
        takes = taken[:, step] = (gain > least * unexplained) & (unexplained - gain > _UNEXPLAINED)
        if not takes.any():
            break
        new = correlation[best] - (basis[each, None, :step, best] @ basis[:, :step])[:, 0]
        new *= np.where(takes, left[each, best], np.inf)[:, None] ** -0.5
        basis[:, step] = new
        shared -= new[each, targets, None] * new
        left -= new**2
    return chosen, taken, left[each, targets]
