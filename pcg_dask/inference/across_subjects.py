"""Tests with subjects as the units: of each pair's mean weight, and of its regression on what describes them.

`weights` is indexed (subject, pair), with NaN where a subject lacks the pair. Each function returns the
`TEST_COLUMNS`, with NaN for the pairs that too few subjects have.
"""

from __future__ import annotations

import numpy as np
from scipy import special

# The other pairs count as at most this many further subjects in a pair's variance. Uncapped, a few pairs in
# which subjects differ far more than in the rest would be false discoveries (benchmarks/networks/subjects.py).
MOST_PRIOR_DEGREES = 4.0
_FEWEST_PAIRS_TO_POOL = 10


def mean_tests(weights: np.ndarray, most_prior_degrees: float = MOST_PRIOR_DEGREES) -> dict[str, np.ndarray]:
    """Test each pair's mean against zero, by the moderated t statistic (Smyth, 2004). Arrays are (pair,)."""
    counts = np.count_nonzero(~np.isnan(weights), axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.nansum(weights, axis=0) / counts
        degrees = np.where(counts > 1, counts - 1, np.nan)
        variance = np.nansum((weights - mean) ** 2, axis=0) / degrees
        prior_degrees, prior = _variance_prior(variance, degrees, most_prior_degrees)
        moderated = (degrees * variance + prior_degrees * prior) / (degrees + prior_degrees)
        tests = _t_tests(mean, np.sqrt(moderated / counts), degrees + prior_degrees)
    return tests | {end: tests[end].clip(-1, 1) for end in ("ci_lower", "ci_upper")}


def _variance_prior(variance: np.ndarray, degrees: np.ndarray, most: float) -> tuple[float, float]:
    """Fit a scaled inverse chi-squared prior by the moments of the log variances; return its degrees and scale."""
    usable = variance > 0
    if usable.sum() < _FEWEST_PAIRS_TO_POOL or not most:
        return 0.0, 0.0
    half = degrees[usable] / 2
    logs = np.log(variance[usable]) - special.digamma(half) + np.log(half)
    excess = logs.var(ddof=1) - special.polygamma(1, half).mean()
    prior_half = most / 2
    if excess > special.polygamma(1, prior_half):
        from scipy.optimize import brentq  # slow to import, and seldom needed

        prior_half = brentq(lambda x: special.polygamma(1, x) - excess, 1e-6, prior_half)
    return 2 * prior_half, float(np.exp(logs.mean() + special.digamma(prior_half) - np.log(prior_half)))


def regression_tests(
    weights: np.ndarray, design: np.ndarray, terms: list[int], levels: np.ndarray
) -> dict[str, np.ndarray]:
    """Regress each pair on `design` (subject, coefficient) and test the `terms`. Arrays are (term, pair).

    Subjects with the same code in `levels` share a variance, and the degrees of freedom are Satterthwaite's.
    So two groups get Welch's test, and a single level the t test of least squares.
    """
    found = np.full((3, len(terms), weights.shape[1]), np.nan)
    has = ~np.isnan(weights)
    patterns = np.unique(np.packbits(has, axis=0), axis=1, return_inverse=True)[1].reshape(-1)
    for pairs in np.split(np.argsort(patterns, kind="stable"), np.cumsum(np.bincount(patterns))[:-1]):
        subjects = has[:, pairs[0]]
        if subjects.sum() > design.shape[1] == np.linalg.matrix_rank(design[subjects]):
            own = weights[np.ix_(subjects, pairs)]
            found[:, :, pairs] = _regress(own, design[subjects], terms, levels[subjects])
    return _t_tests(*found)


def _regress(weights: np.ndarray, design: np.ndarray, terms: list[int], levels: np.ndarray) -> np.ndarray:
    """Return the coefficients, their standard errors and their degrees of freedom, as (3, term, pair)."""
    inverse = np.linalg.pinv(design)
    coefficients = inverse @ weights
    member = (levels == np.unique(levels)[:, None]).astype(float)
    left = member @ (1 - np.einsum("ij,ji->i", design, inverse))
    left = np.where(left > 1e-9, left, np.nan)[:, None]
    variance = member @ (weights - design @ coefficients) ** 2 / left
    # Each level's part in each coefficient's variance, indexed (term, level, pair).
    parts = (inverse[terms] ** 2 @ member.T)[:, :, None] * variance
    total = parts.sum(axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.array([coefficients[terms], np.sqrt(total), total**2 / (parts**2 / left).sum(axis=1)])


def _t_tests(estimate: np.ndarray, error: np.ndarray, degrees: np.ndarray) -> dict[str, np.ndarray]:
    # Subjects who agree to the last digits are copies, and say nothing of the variance.
    error = np.where(error > 1e-12, error, np.nan)
    distinct, which = np.unique(degrees, return_inverse=True)
    reach = error * special.stdtrit(distinct, 0.975)[which.reshape(degrees.shape)]
    p_value = 2 * special.stdtr(degrees, -np.abs(estimate) / error)
    return {
        "estimate": estimate,
        "ci_lower": estimate - reach,
        "ci_upper": estimate + reach,
        "p_value": p_value,
        "q_value": q_values(p_value),
    }


def q_values(p_value: np.ndarray) -> np.ndarray:
    """Adjust by Benjamini and Hochberg's method, for the tests that were made."""
    from scipy.stats import false_discovery_control

    adjusted, tested = np.full(p_value.shape, np.nan), ~np.isnan(p_value)
    adjusted[tested] = false_discovery_control(p_value[tested])
    return adjusted
