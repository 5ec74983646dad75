"""What is left of each variable after the covariates and its own past."""

import numpy as np
from scipy import sparse

from pcg_dask.preprocessing.table import Design

# A residual this small beside the variable's own spread is rounding.
_EXPLAINED = 1e-9


def residuals(series: np.ndarray, design: Design, n_fitted: int, pooled: bool) -> np.ndarray:
    """Regress `series[0]` on the design, and each of its columns on the same column of `series[1:]`.

    Only the first `n_fitted` rows decide the coefficients. With `pooled`, all columns share those of the
    lags. A cell is NaN if it or one of its lags is.
    """
    gaps = np.isnan(series).any(axis=0)
    is_whole = ~gaps.any(axis=0)
    if is_whole.all():
        return _of_complete(series, design, n_fitted, pooled)
    left = np.full(gaps.shape, np.nan)
    for columns in [np.flatnonzero(is_whole), *np.flatnonzero(~is_whole)[:, None]]:
        rows = np.flatnonzero(~gaps[:, columns].any(axis=1))
        if len(columns) and (fitted := int(rows.searchsorted(n_fitted))):
            part = Design(design.levels[rows], design.columns[rows])
            left[rows[:, None], columns] = _of_complete(
                series[:, rows[:, None], columns], part, fitted, pooled
            )
    return left


def _of_complete(series: np.ndarray, design: Design, n_fitted: int, pooled: bool) -> np.ndarray:
    terms, n, p = series.shape
    # Measured from one of its own rows, a constant column is exactly zero and a huge mean is harmless.
    stacked = np.hstack([*(series - series[0, 0]), design.columns])
    spread = abs(stacked[:n_fitted, :p]).max(axis=0)
    stacked, covariates = np.hsplit(_within_levels(stacked, design.levels, n_fitted), [terms * p])
    if covariates.size:
        left, values, right = np.linalg.svd(covariates[:n_fitted], full_matrices=False)
        kept = values > _EXPLAINED
        stacked -= (covariates @ (right[kept].T / values[kept])) @ (left[:, kept].T @ stacked[:n_fitted])
    present = np.ascontiguousarray(stacked[:, :p])
    if terms > 1:
        by_column = stacked.reshape(n, terms, p).transpose(2, 1, 0)
        grams = by_column[..., :n_fitted] @ by_column[..., :n_fitted].transpose(0, 2, 1)
        if pooled:
            grams = (grams / np.maximum(grams[:, :1, :1], np.finfo(float).tiny)).sum(axis=0, keepdims=True)
        slopes = grams[:, :1, 1:] @ np.linalg.pinv(grams[:, 1:, 1:], hermitian=True)
        present -= (slopes @ by_column[:, 1:])[:, 0].T
    present[:, abs(present[:n_fitted]).max(axis=0) <= _EXPLAINED * spread] = 0
    return present


def _within_levels(values: np.ndarray, levels: np.ndarray, n_fitted: int) -> np.ndarray:
    """Subtract each level's mean in the fitted rows, in place. A level that they lack uses its own rows."""
    n, size = len(levels), levels.max() + 1
    is_new = np.bincount(levels[:n_fitted], minlength=size) == 0
    source = np.flatnonzero((np.arange(n) < n_fitted) | is_new[levels])
    counts = np.bincount(levels[source], minlength=size)
    averaging = sparse.csr_array((1 / counts[levels[source]], (levels[source], source)), shape=(size, n))
    values -= (averaging @ values)[levels]
    if (new := np.flatnonzero(is_new[levels])).size:
        # Its own mean takes one row's worth of variance.
        values[new] *= np.sqrt(counts / np.maximum(counts - 1, 1))[levels[new], None]
    return values
