"""Normal scores for the levels of ordinal items."""

import numpy as np
from scipy import special

FAR = 8.0  # stands for an infinite threshold


def thresholds(counts: np.ndarray) -> np.ndarray:
    """Cut a standard normal into these counts, along the last axis."""
    below = np.concatenate([np.zeros_like(counts[..., :1]), counts.cumsum(axis=-1)], axis=-1)
    return special.ndtri(below / np.maximum(below[..., -1:], 1)).clip(-FAR, FAR)


def level_means(counts: np.ndarray) -> np.ndarray:
    """Return the mean of a standard normal within each level, when it is cut into these counts."""
    return -np.diff(np.exp(-(thresholds(counts) ** 2) / 2) / np.sqrt(2 * np.pi)) * counts.sum() / counts


def level_scores(values: np.ndarray, n_fitted: int) -> np.ndarray:
    """Replace each level by the mean of a standard normal within it, cut as the first rows are.

    The scores' variance is the share of the normal's that the levels keep.
    """
    scores = np.full(values.shape, np.nan)
    for column, source in zip(scores.T, values.T, strict=True):
        levels, counts = np.unique(source[:n_fitted][~np.isnan(source[:n_fitted])], return_counts=True)
        if len(levels):
            column[:] = np.interp(source, levels, level_means(counts))
            column[np.isnan(source)] = np.nan
    return scores
