"""The correlations of the normals behind ordinal items, given covariates.

Given a row's covariates, an item's score is a step function of a normal residual. Mehler's formula gives
the covariance of two such functions as a power series in the residuals' correlation, which is solved for it.
"""

import numpy as np
from scipy import special

from pcg_dask.correlation.ordinal_scores import level_means, thresholds

_TERMS = 16
_LEAST_SPREAD = 0.15  # of a latent variable, given the covariates
_GRID = np.linspace(-6, 6, 241)


def conditional_series(
    values: np.ndarray, residuals: np.ndarray, ordinal: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the (terms, p, p) coefficients of the `residuals`' correlations in the latent ones, from the first
    power on, and the latent residuals' (p,) standard deviations. The `values` and `residuals` are (n, p).
    """
    n, p = values.shape
    seen = ~np.isnan(residuals)
    by_row, spread = np.zeros((_TERMS, n, p), np.float32), np.ones(p)
    by_row[0] = seen
    for j in np.flatnonzero(ordinal):
        by_row[:, seen[:, j], j], spread[j] = _item_series(values[seen[:, j], j], residuals[seen[:, j], j])
    counts = seen.T.astype(float) @ seen
    return np.array([each.T.astype(float) @ each for each in by_row]) / counts.clip(1), spread


def _item_series(item: np.ndarray, residuals: np.ndarray) -> tuple[np.ndarray, float]:
    """Expand the standardised score of each row in orthonormal Hermite polynomials of its latent residual."""
    _, level, counts = np.unique(item, return_inverse=True, return_counts=True)
    if len(counts) < 2:
        return np.zeros((_TERMS, len(item))), 1.0
    scores, cuts = level_means(counts), thresholds(counts)[1:-1]
    fitted = scores[level] - residuals

    # The spread at which normal effects of the covariates would leave the scores this much variance.
    whole = _hermite(cuts[None], np.diff(scores))[:, 0] ** 2
    shares = np.linspace(0, 1 - _LEAST_SPREAD**2, 100)
    explained = shares[:, None] ** np.arange(1, _TERMS + 1) @ whole
    spread = float(np.sqrt(1 - np.interp(scores[level].var() - np.mean(residuals**2), explained, shares)))
    # Each row's latent mean is the one that gives its fitted score.
    expected = scores[0] + special.ndtr((_GRID[:, None] - cuts) / spread) @ np.diff(scores)
    z = (cuts - np.interp(fitted, expected, _GRID)[:, None]) / spread
    first, second = (each[0] + special.ndtr(-z) @ np.diff(each) for each in (scores, scores**2))
    return _hermite(z, np.diff(scores)) / np.sqrt(max(np.mean(second - first**2), 1e-12)), spread


def _hermite(cuts: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """Return the (terms, rows) coefficients of step functions with these jumps at the (rows, steps) cuts."""
    before, term = 0 * cuts, np.exp(-(cuts**2) / 2) / np.sqrt(2 * np.pi)
    coefficients = np.empty((_TERMS, len(cuts)))
    for k in range(_TERMS):
        coefficients[k] = term @ jumps / np.sqrt(k + 1)
        before, term = term, (cuts * term - np.sqrt(k) * before) / np.sqrt(k + 1)
    return coefficients


def solve_series(series: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Find each r from −1 to 1 at which Σ seriesₖ rᵏ⁺¹ is `observed`, by bisection."""
    r = np.zeros(observed.shape)
    for halvings in range(1, 31):
        value = r * np.polynomial.polynomial.polyval(r, series, tensor=False)
        r += np.sign(observed - value) / 2**halvings
    return r
