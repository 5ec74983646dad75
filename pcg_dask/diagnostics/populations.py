"""Signs that the rows come from two populations that no column labels."""

import numpy as np
from scipy import special

from pcg_dask._messages import Message, Remedy
from pcg_dask._wording import listing
from pcg_dask.correlation.factor_count import most_factors
from pcg_dask.preprocessing.block_sums import standardised
from pcg_dask.preprocessing.table import Table

# In many dimensions, some direction has a dip by chance.
_ROWS_PER_COMPONENT, _MOST_COMPONENTS = 40, 10
_STARTS, _ROUNDS = 3, 40
_SMALLEST_SHARE = 0.08
# Between the two means, the rows are fewer than at either by this many standard errors.
_DIP = 2.3
# A column that separates the populations this nearly as well as all together is their label.
_LABEL = 0.8


def describe_populations(table: Table, values: np.ndarray) -> Message | None:
    """Seek two clusters in the leading principal components of the adjusted `values`, with a dip between."""
    scores = standardised(standardised(values).clip(-4, 4))
    n, p = scores.shape
    if (count := min(p, n // _ROWS_PER_COMPONENT, _MOST_COMPONENTS)) < 2:
        return None
    variances, axes = (each[..., ::-1] for each in np.linalg.eigh(scores.T @ scores / n))
    count = min(count, np.count_nonzero(variances > 1e-6))
    whitened = scores @ axes[:, :count] / np.sqrt(variances[:count])
    for start in whitened.T[:_STARTS]:
        share, projection = _two_normals(whitened, start)
        if not _SMALLEST_SHARE < share.mean() < 1 - _SMALLEST_SHARE or not _has_dip(projection, share):
            continue
        each = _separation(scores, share)
        if each.max() < _LABEL * _separation(projection[:, None], share)[0]:
            smaller = round(min(share.sum(), n - share.sum()) / n, 2)
            problem = (
                f"The rows seem to come from two populations, the smaller with {smaller:.0%} of them, which differ "
                f"most in {listing((table.names[j] for j in np.argsort(-each)[:3]), 3)}. That gives false edges."
            )
            advice, remedies = "Give their label with {}, or analyse them apart.", [Remedy(covariates="NAME")]
            if table.factors < most_factors(n, p):
                advice += " Without a label, {} takes out the difference of their means."
                remedies.append(Remedy(factors=table.factors + 1))
            return Message("two_populations", problem, advice, *remedies)
    return None


def _two_normals(whitened: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit two normals with one covariance by EM.

    Return each row's (n,) probability of the second, and its place on the line between their means.
    """
    share = 1.0 * (start > 0)
    for _ in range(_ROUNDS):
        weight = share.mean().clip(1e-6, 1 - 1e-6)
        difference = share @ whitened / len(share) / (weight * (1 - weight))
        within = max(1 - weight * (1 - weight) * difference @ difference, 1e-6)
        projection = whitened @ difference - (0.5 - weight) * difference @ difference
        share = special.expit(projection / within + special.logit(weight))
    return share, projection


def _has_dip(projection: np.ndarray, share: np.ndarray) -> bool:
    """Count the rows about each mean and about the midpoint. Skew and heavy tails alone leave no dip."""
    low, high = (np.average(projection, weights=weights) for weights in (1 - share, share))
    first, middle, last = (
        np.count_nonzero(abs(projection - centre) < (high - low) / 5) for centre in np.linspace(low, high, 3)
    )
    return min(first, last) - middle > _DIP * np.sqrt(min(first, last) + middle)


def _separation(values: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Return the distance between the two means of each column, in standard deviations within them."""
    weight = share.mean()
    difference = (share - weight) @ values / len(share) / (weight * (1 - weight))
    return abs(difference) / np.sqrt((values.var(axis=0) - weight * (1 - weight) * difference**2).clip(1e-12))
