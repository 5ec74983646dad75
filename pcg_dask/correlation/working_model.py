"""A quick, unshrunk sparse precision matrix, for the adjustments that need some model of the network."""

import numpy as np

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
    least = max(weakest**2, -np.expm1(-(np.log(n) + np.log(p)) / n))
    steps = min(neighbours, p - 1, int(n) // 6)

    # Row i holds the covariances with i, and the variances, that are left given the choices of i.
    shared, left = correlation.copy(), np.ones((p, p))
    basis, chosen, taken = np.zeros((p, steps, p)), np.zeros((p, steps), int), np.zeros((p, steps), bool)
    for step in range(steps):
        gains = shared**2 / np.where(left > _UNEXPLAINED, left, np.inf)
        gains[own, own] = 0
        best = chosen[:, step] = gains.argmax(axis=1)
        gain, unexplained = gains[own, best], left[own, own]
        takes = taken[:, step] = (gain > least * unexplained) & (unexplained - gain > _UNEXPLAINED)
        if not takes.any():
            break
        new = correlation[best] - (basis[own, None, :step, best] @ basis[:, :step])[:, 0]
        new *= np.where(takes, left[own, best], np.inf)[:, None] ** -0.5
        basis[:, step] = new
        shared -= new[own, own, None] * new
        left -= new**2

    both = taken[:, :, None] & taken[:, None, :]
    grams = np.where(both, correlation[chosen[:, :, None], chosen[:, None, :]], np.eye(steps))
    slopes = np.linalg.solve(grams, (correlation[own[:, None], chosen] * taken)[..., None])[..., 0]
    precision = np.zeros((p, p))
    precision[np.nonzero(taken)[0], chosen[taken]] = -(slopes / left[own, own, None])[taken]
    ends = 1.0 * (precision != 0)
    precision = (precision + precision.T) / np.maximum(ends + ends.T, 1)
    # The diagonal of (precision × correlation) is 1.
    precision[own, own] = np.maximum(1 - (precision * correlation).sum(axis=1), 1 / left[own, own])
    return precision * np.outer(scale, scale)
