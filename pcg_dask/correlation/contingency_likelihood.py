"""The two-step maximum likelihood correlation of the normals behind each pair of ordinal items."""

import numpy as np
from scipy import special

from pcg_dask._memory import row_blocks
from pcg_dask.correlation.ordinal_scores import thresholds

_LARGEST = 0.995
_MOST_STEPS = 40
_TOLERANCE = 1e-4  # Newton's next step would be about its square
_BATCH_PAIRS = 10_000


def polychoric(values: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Take thresholds from each column, then maximise the likelihood of each pair's table (Olsson, 1979)."""
    p = values.shape[1]
    codes = np.full(values.shape, -1, np.int8)
    for coded, column in zip(codes.T, values.T, strict=True):
        coded[:] = np.where(np.isnan(column), -1, np.unique(column).searchsorted(column))
    size = max(int(codes.max()) + 1, 2)
    margins = np.array([np.bincount(coded[coded >= 0], minlength=size) for coded in codes.T])
    cuts, n_levels = thresholds(margins), np.count_nonzero(margins, axis=1)

    correlation, step = np.eye(p), max(_BATCH_PAIRS // p, 1)
    for first in range(0, p, step):
        tables = _tables(codes[:, first:], step, size)
        i, j = np.nonzero(np.triu(np.outer(n_levels[first : first + step] > 1, n_levels[first:] > 1), 1))
        counts, i, j = tables[i, :, j], i + first, j + first
        seen = counts.sum(axis=(1, 2)) > 2
        # An empty cell would put two binary items at ±1, so it gets half a row.
        are_binary = (n_levels[i] + n_levels[j] == 4)[:, None, None]
        counts[:, :2, :2] += 0.5 * (are_binary & (counts[:, :2, :2] == 0))
        correlation[i, j] = correlation[j, i] = seen * _maximum_likelihood(
            counts, cuts[i], cuts[j], start[i, j]
        )
    return correlation


def _tables(codes: np.ndarray, leading: int, size: int) -> np.ndarray:
    """Cross the leading columns with all of them. The axes are column, level, column, level."""
    n, p = codes.shape
    tables = np.zeros((min(leading, p) * size, p * size))
    for part in row_blocks(n, p):
        marks = codes[part, :, None] == np.arange(size, dtype=np.int8)
        marks = marks.reshape(len(marks), -1).astype(np.float32)
        tables += marks[:, : len(tables)].T @ marks
    return tables.reshape(-1, size, p, size)


def _maximum_likelihood(
    counts: np.ndarray, first: np.ndarray, second: np.ndarray, start: np.ndarray
) -> np.ndarray:
    """Find a zero of each table's score by Newton's method, within a bracket."""
    found, active = start.clip(-0.9, 0.9), np.arange(len(start))
    low, high = np.full(len(start), -_LARGEST), np.full(len(start), _LARGEST)
    for _ in range(_MOST_STEPS):
        r = found[active]
        probability, slope, bend = _cells(first[active], second[active], r)
        weight = counts[active] / np.maximum(probability, 1e-14)
        score = (weight * slope).sum(axis=(1, 2))
        curvature = (weight * (slope**2 / np.maximum(probability, 1e-14) - bend)).sum(axis=(1, 2))
        # Where a filled cell is all but impossible its slope is rounding, and r is too far out.
        is_lost = ((probability < 1e-14) & (counts[active] > 0)).any(axis=(1, 2))
        rises = np.where(is_lost, r < 0, score > 0)
        low[active], high[active] = np.where(rises, r, low[active]), np.where(rises, high[active], r)
        step = r + score / np.where(curvature > 0, curvature, np.nan)
        is_inside = (low[active] <= step) & (step <= high[active]) & ~is_lost
        found[active] = np.where(is_inside, step, (low[active] + high[active]) / 2)
        active = active[abs(found[active] - r) > _TOLERANCE]
        if not len(active):
            break
    return found


def _cells(first: np.ndarray, second: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """Return each cell's probability, and its first two derivatives in the correlation."""
    # Owen's formula divides by the thresholds.
    h, k = (np.where(cuts == 0, 1e-12, cuts) for cuts in (first[:, :, None], second[:, None, :]))
    r = correlation[:, None, None]
    rest = 1 - r**2
    below = special.ndtr(h) * special.ndtr(k)
    x, y = h[:, 1:-1], k[:, :, 1:-1]
    below[:, 1:-1, 1:-1] = (
        (special.ndtr(x) + special.ndtr(y) - (x * y < 0)) / 2
        - special.owens_t(x, (y / x - r) / np.sqrt(rest))
        - special.owens_t(y, (x / y - r) / np.sqrt(rest))
    )
    distance = (h**2 - 2 * r * h * k + k**2) / rest
    density = np.exp(-distance / 2) / (2 * np.pi * np.sqrt(rest))
    corners = np.array([below, density, density * (r + h * k - r * distance) / rest])
    return np.diff(np.diff(corners, axis=2), axis=3)
