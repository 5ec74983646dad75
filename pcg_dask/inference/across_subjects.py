"""Tests with subjects as the units: of each pair's mean weight, and of its regression on what describes them.

`weights` is indexed (subject, pair), with NaN where a subject lacks the pair. Each function returns the
`TEST_COLUMNS`, with NaN for the pairs that too few subjects have.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from scipy import special

from pcg_dask.inference.neighbours import RIDGE, Pairs

# The other pairs count as at most this many further subjects in a pair's variance. Uncapped, a few pairs in
# which subjects differ far more than in the rest would be false discoveries (benchmarks/networks/subjects.py).
MOST_PRIOR_DEGREES = 2.0
_FEWEST_PAIRS_TO_POOL = 10
_LEVEL = 0.05
_MOST_NEIGHBOURS, _ROWS_PER_NEIGHBOUR = 10, 5
_BATCH = 4096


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


def population_tests(
    weights: np.ndarray,
    ends: Pairs,
    correlations: Iterable[np.ndarray],
    n: int,
) -> dict[str, np.ndarray]:
    """Return `mean_tests` that also hold for many subjects, who have (p, p) `correlations` of `n` rows or more.

    A subject's weight is given the neighbours that its own rows show. Where a weak one is missed, two variables
    that share it seem linked, alike in all subjects, and enough subjects make that significant. So significant
    pairs are tested again given the population's neighbours; each keeps the larger p-value and both intervals.
    """
    tests = mean_tests(weights)
    if not len(again := np.flatnonzero(tests["p_value"] <= _LEVEL)):
        return tests
    sets = _with_neighbours(
        ends, again, np.where(tests["q_value"] <= _LEVEL, np.abs(tests["estimate"]), 0), n
    )
    retested = weights.copy()
    for row, correlation in zip(retested, correlations, strict=True):
        for pairs, index in sets:
            blocks = correlation[index[:, :, None], index[:, None, :]] + RIDGE * np.eye(index.shape[1])
            inverse = np.linalg.solve(blocks, np.eye(index.shape[1])[None, :, :2])
            partial = -inverse[:, 0, 1] / np.sqrt(np.abs(inverse[:, 0, 0] * inverse[:, 1, 1]))
            row[pairs] = np.where(np.isnan(row[pairs]), np.nan, partial)
    second = mean_tests(retested)
    for name, wider in {"ci_lower": np.fmin, "ci_upper": np.fmax, "p_value": np.fmax}.items():
        tests[name][again] = wider(tests[name], second[name])[again]
    tests["p_value"][again[(tests["estimate"] * second["estimate"])[again] < 0]] = 1
    return tests | {"q_value": q_values(tests["p_value"])}


def _with_neighbours(
    ends: Pairs, pairs: np.ndarray, sizes: np.ndarray, n: int
) -> list[tuple[np.ndarray, np.ndarray]]:
    """List batches of `pairs`, each with an index (pair, member): its two ends, then their strongest neighbours."""
    rows, cols = ends
    neighbours: dict[int, list[int]] = defaultdict(list)
    for edge in np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]:
        for one, other in (rows[edge], cols[edge]), (cols[edge], rows[edge]):
            if len(neighbours[one]) < min(_MOST_NEIGHBOURS, n // _ROWS_PER_NEIGHBOUR):
                neighbours[one].append(other)
    by_size = defaultdict(list)
    for pair in pairs.tolist():
        members = dict.fromkeys([rows[pair], cols[pair], *neighbours[rows[pair]], *neighbours[cols[pair]]])
        by_size[len(members)].append([pair, *members])
    batches = (
        np.array(alike[k : k + _BATCH]) for alike in by_size.values() for k in range(0, len(alike), _BATCH)
    )
    return [(batch[:, 0], batch[:, 1:]) for batch in batches]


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
