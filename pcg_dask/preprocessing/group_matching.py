"""Permuted groups that are as noisy as the observed ones.

Rows of groups with one network are still not exchangeable if one group has more missing values or heavier
tails. So these stay with the group, and only the rest of a row is permuted: a row that changes group takes
the missing cells of one that left, and its Mahalanobis radius is mapped to those of its new group. With the
true covariance, that is exact for elliptical rows whose values are missing completely at random.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

_RIDGE = 1e-3
# Groups that differ less than this are permuted as they are, which is exact if they do not differ at all.
_GAPS_LEVEL = 0.1
_KURTOSIS_RATIO = 1.1


@dataclass(frozen=True, eq=False)
class Matching:
    """What stays with each group.

    Attributes
    ----------
    sides : (n,) int array
        Each row's observed group, from 0.
    imputed : float array or None
        A draw for each missing cell, in row order, if the groups keep their missing cells.
    radii : (n,) float array or None
        Each row's radius, if the groups keep their tails.
    """

    sides: np.ndarray
    imputed: np.ndarray | None
    radii: np.ndarray | None

    def values_for(self, values: np.ndarray, rows: np.ndarray, resample: int) -> np.ndarray:
        """Return the (n, p) values with these rows made to resemble the group that the resample stands for."""
        is_own = self.sides == resample % (self.sides.max() + 1)
        own, incoming = np.flatnonzero(is_own), rows[~is_own[rows]]
        if not len(incoming):
            return values
        matched = values.copy()
        if self.imputed is not None:
            gaps = np.isnan(values)
            matched[gaps] = self.imputed
            gaps[incoming] = gaps[np.resize(np.setdiff1d(own, rows), len(incoming))]
            matched[gaps] = np.nan
        if self.radii is not None:
            quantiles = np.empty(len(values))
            for side in np.unique(self.sides):
                quantiles[self.sides == side] = _quantiles(self.radii[self.sides == side])
            wanted = np.sort(self.radii[own])[(_quantiles(quantiles[rows]) * len(own)).astype(int)]
            matched[rows] *= (wanted / self.radii[rows])[:, None]
        return matched


def _quantiles(values: np.ndarray) -> np.ndarray:
    return (np.argsort(np.argsort(values, kind="stable")) + 0.5) / len(values)


def gaps_differ(gaps: np.ndarray, sides: np.ndarray) -> bool:
    """Test by analysis of variance whether some column, or the whole row, is missing more often in a group."""
    counts, sizes = np.column_stack([gaps, gaps.sum(axis=1)]).astype(float), np.bincount(sides)
    counts = (counts - counts.mean(axis=0))[:, counts.std(axis=0) > 0]
    between = sum(counts[sides == side].sum(axis=0) ** 2 / size for side, size in enumerate(sizes))
    p_values = special.chdtrc(len(sizes) - 1, between / counts.var(axis=0))
    return bool((p_values * len(p_values) < _GAPS_LEVEL).any())


def tails_differ(radii: np.ndarray, sides: np.ndarray) -> bool:
    """Compare the groups' multivariate kurtoses, to which the variance of a correlation is proportional."""
    kurtosis = np.bincount(sides) * np.bincount(sides, radii**4) / np.bincount(sides, radii**2) ** 2
    return bool(kurtosis.max() > _KURTOSIS_RATIO * kurtosis.min())


def with_imputed(scores: np.ndarray, correlation: np.ndarray, seed: int) -> np.ndarray:
    """Return standardised (n, p) rows with each missing cell drawn from its normal law given the rest of the row."""
    precision = np.linalg.inv(correlation + _RIDGE * np.eye(len(correlation)))
    # `RandomState` keeps its stream in every NumPy, so a resumed run draws the same.
    draws = np.random.RandomState(np.random.PCG64(seed))
    gaps, completed = np.isnan(scores), np.nan_to_num(scores)
    for row in np.flatnonzero(gaps.any(axis=1)):
        lacking = gaps[row]
        root = linalg.cholesky(precision[np.ix_(lacking, lacking)])
        pull = linalg.solve_triangular(root, precision[lacking] @ completed[row], trans="T")
        completed[row, lacking] = linalg.solve_triangular(root, draws.standard_normal(len(root)) - pull)
    return completed


def mahalanobis_radii(scores: np.ndarray) -> np.ndarray:
    """Return each standardised row's distance from 0, under the other rows' covariance with a ridge of p/n."""
    left, singular, _ = np.linalg.svd(scores, full_matrices=False)
    leverage = left**2 @ (singular**2 / (singular**2 + scores.shape[1]))
    return np.sqrt(np.maximum(leverage / (1 - leverage), 1e-12))
