"""Correlations from rows with missing values: pairwise, or by likelihood."""

from collections.abc import Iterator

import numpy as np

from pcg_dask._errors import InputError
from pcg_dask._messages import Message, Remedy
from pcg_dask.preprocessing.block_sums import blocks, mean_and_scale, tidy, zero_gaps

_MOST_ROUNDS = 200
_TOLERANCE = 0.01  # of a correlation's standard error
_RIDGE = 5.0  # times the missing share and (p/n)²
_LEAST_RIDGE = 1e-6
_BATCH_CELLS = 2**21


class IndefiniteCorrelation(InputError):
    """Pairwise deletion gave a negative eigenvalue or an undefined entry."""


def _indefinite(problem: str) -> IndefiniteCorrelation:
    advice = "Use {}, which always gives a valid matrix."
    return IndefiniteCorrelation(Message("indefinite", problem, advice, Remedy(missing="em")))


def pairwise(
    values: np.ndarray, rows: np.ndarray | None, names: tuple[str, ...]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return correlations, each from the rows that hold both variables as in pandas and R, scales and means."""
    mean, scale = mean_and_scale(values, rows)
    varies = scale > 0
    counts, sums, squares, products = np.zeros((4, len(mean), len(mean)))
    for block in blocks(values, rows):
        block -= mean
        block /= np.where(varies, scale, 1.0)
        seen = zero_gaps(block)
        counts += seen.T @ seen
        sums += block.T @ seen
        squares += (block * block).T @ seen
        products += block.T @ block

    apart = np.argwhere(np.triu((counts < 3) & np.outer(varies, varies), 1))
    if len(apart):
        i, j = apart[0]
        raise _indefinite(
            f"{names[i]!r} and {names[j]!r} are both present in only {counts[i, j]:.0f} rows, "
            f"too few for a correlation."
        )
    counts = np.maximum(counts, 1)
    spread = squares - sums**2 / counts
    spread[spread <= 1e-12 * squares] = np.inf  # constant in the shared rows: no evidence of a link
    correlation = tidy((products - sums * sums.T / counts) / np.sqrt(spread * spread.T))
    try:
        np.linalg.cholesky(correlation + 1e-10 * np.eye(len(mean)))
    except np.linalg.LinAlgError:
        raise _indefinite(
            "Pairwise deletion gives correlations that no data could have: the matrix is indefinite, "
            f"with an eigenvalue of {np.linalg.eigvalsh(correlation)[0]:.3g}."
        ) from None
    return correlation, scale, mean


def by_likelihood(values: np.ndarray, rows: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Estimate a Gaussian's correlations, scales and means by EM (Dempster, Laird and Rubin, 1977).

    With many variables for the rows, the likelihood has no maximum. So the regressions that fill the gaps
    have a ridge (after Schneider, 2001), which vanishes as the rows grow. The result is a product of
    filled rows plus the gaps' conditional covariances, and so cannot be indefinite.
    """
    origin, unit = mean_and_scale(values, rows)
    distinct, copies = np.unique(np.arange(len(values)) if rows is None else rows, return_counts=True)
    scores = (values[distinct] - origin) / np.where(unit > 0, unit, np.inf)
    gaps = (zero_gaps(scores) == 0) & (unit > 0)
    n, p = copies.sum(), len(unit)
    shares, batches = copies / n, list(_by_count(gaps))
    ridge = max(_RIDGE * (shares @ gaps).mean() * (p / n) ** 2, _LEAST_RIDGE)

    mean, covariance = np.zeros(p), np.diag(1.0 * (unit > 0))
    for _ in range(_MOST_ROUNDS):
        precision = np.linalg.inv(covariance + ridge * np.eye(p))
        filled = np.where(gaps, 0.0, scores - mean)
        pulls, unknown = filled @ precision, np.zeros(p * p)
        for members, columns in batches:
            cells = columns[:, :, None] * p + columns[:, None, :]
            spread = np.linalg.inv(precision.take(cells))
            filled[members, columns] = -(spread @ pulls[members, columns, None])[..., 0]
            spread -= ridge * np.eye(columns.shape[1])
            unknown += np.bincount(cells.ravel(), (spread * shares[members, None]).ravel(), p * p)
        shift = shares @ filled
        filled = (filled - shift) * np.sqrt(shares)[:, None]
        before, covariance = covariance, filled.T @ filled + unknown.reshape(p, p)
        mean = mean + shift
        if abs(covariance - before).max() < _TOLERANCE / np.sqrt(n):
            break
    scale = np.sqrt(covariance.diagonal())
    divisors = np.where(scale > 0, scale, 1.0)
    correlation = (covariance + covariance.T) / 2 / np.outer(divisors, divisors)
    return tidy(correlation), scale * unit, origin + mean * unit


def _by_count(gaps: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batch the rows that lack equally many values: their numbers as a column, and the columns they lack."""
    counts = gaps.sum(axis=1)
    for count in np.unique(counts[counts > 0]):
        members, step = np.flatnonzero(counts == count), max(_BATCH_CELLS // count**2, 1)
        for batch in np.split(members, range(step, len(members), step)):
            yield batch[:, None], np.nonzero(gaps[batch])[1].reshape(len(batch), count)
