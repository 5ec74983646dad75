"""Normal scores for the levels of ordinal items."""

import numpy as np
from scipy import special

FAR = 8.0  # stands for an infinite threshold


def thresholds(counts: np.ndarray) -> np.ndarray:
    """Cut a standard normal into these counts, along the last axis."""
    below = np.concatenate([np.zeros_like(counts[..., :1]), counts.cumsum(axis=-1)], axis=-1)
    return special.ndtri(below / np.maximum(below[..., -1:], 1)).clip(-FAR, FAR)


def level_scores(values: np.ndarray, n_fitted: int) -> np.ndarray:
    """Replace each level by the mean of a standard normal within it, cut as the first rows are.

    The scores' variance is the share of the normal's that the levels keep.
    """
    scores = np.full(values.shape, np.nan)
    for column, source in zip(scores.T, values.T, strict=True):
        levels, counts = np.unique(source[:n_fitted][~np.isnan(source[:n_fitted])], return_counts=True)
        if len(levels):
            density = np.exp(-(thresholds(counts) ** 2) / 2) / np.sqrt(2 * np.pi)
            column[:] = np.interp(source, levels, -np.diff(density) * counts.sum() / counts)
            column[np.isnan(source)] = np.nan
    return scores


def hermite_coefficients(values: np.ndarray, terms: int) -> np.ndarray:
    """Expand each column's `level_scores`, a step function of the normal, in orthonormal Hermite polynomials.

    Return the (terms, p) coefficients of the degrees from 1.
    """
    coefficients = np.zeros((terms, values.shape[1]))
    for column, source in zip(coefficients.T, values.T, strict=True):
        counts = np.unique(source[~np.isnan(source)], return_counts=True)[1]
        if len(counts) > 1:
            cuts = thresholds(counts)
            density = np.exp(-(cuts**2) / 2) / np.sqrt(2 * np.pi)
            jumps, degrees = np.diff(-np.diff(density) * counts.sum() / counts), np.arange(terms)
            polynomials = special.eval_hermitenorm(degrees[:, None], cuts[1:-1])
            column[:] = polynomials @ (jumps * density[1:-1]) / np.sqrt(special.factorial(degrees + 1))
    return coefficients
