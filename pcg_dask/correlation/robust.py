"""Tyler's M-estimator of scatter: Pearson's correlation, of rows scaled to one Mahalanobis length.

The rows' directions have one distribution under every elliptical law, so heavy tails, changing volatility
and a few large rows cost nothing. The centre is that of Hettmansperger and Randles (2002).
"""

import numpy as np

from pcg_dask.correlation.pearson import Pearson
from pcg_dask.preprocessing.block_sums import mean_and_scale, zero_gaps
from pcg_dask.preprocessing.table import Table

_MOST_ROUNDS = 100
_TOLERANCE = 1e-4
# The metric's ridge is p/n over this, which is then the most leverage of a row when the rows are few.
_LEVERAGE = 0.1
# A row at the centre has no direction, so squared lengths count as at least this share of the median.
_SHORTEST = 0.1


class Robust(Pearson):
    sentence = (
        "The correlations were those of Tyler's (1987) M-estimator of scatter, computed within each resample, "
        "with a ridge in the distances that weight the rows."
    )
    scores_values = True

    def efficiency(self, table: Table) -> float:
        return len(table.names) / (len(table.names) + 2)

    def residual_scores(self, table: Table, values: np.ndarray, n_fitted: int) -> np.ndarray:
        return equal_lengths(values, n_fitted)


def equal_lengths(values: np.ndarray, n_fitted: int) -> np.ndarray:
    """Move each row along its direction from the centre to one distance, as the first `n_fitted` define them.

    Gaps stay. One common factor then gives the median column its former standard deviation.
    """
    origin, unit = mean_and_scale(values[:n_fitted], None)
    if not unit.any():
        return values
    scores = (values - origin) / np.where(unit > 0, unit, np.inf)
    seen = zero_gaps(scores) * (unit > 0)
    centre, weights = np.zeros(len(unit)), np.ones(len(values))
    for _ in range(_MOST_ROUNDS):
        lengths = _squared_lengths((scores - centre) * seen, weights[:n_fitted]) / seen.sum(axis=1).clip(1)
        typical = np.median(lengths[:n_fitted][lengths[:n_fitted] > 0])
        before, weights = weights, (lengths / typical).clip(_SHORTEST) ** -0.5
        fitted = weights[:n_fitted]
        centre = fitted @ scores[:n_fitted] / (fitted @ seen[:n_fitted]).clip(1e-300)
        if abs(fitted / before[:n_fitted] - 1).max() < _TOLERANCE:
            break
    scores = np.where(np.isnan(values), np.nan, (scores - centre) * weights[:, None])
    scores /= np.median(mean_and_scale(scores[:n_fitted], None)[1][unit > 0])
    return np.where(unit > 0, origin + (centre + scores) * unit, values)


def _squared_lengths(centred: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Measure each row against the scatter of the weighted first rows, itself left out."""
    n, p = len(weights), centred.shape[1]
    root = centred[:n] * weights[:, None]
    scale = np.linalg.norm(root, axis=0)
    scale[scale == 0] = 1
    root /= scale
    rows, ridge = centred / scale, p / n / _LEVERAGE
    if p <= n:
        lengths = np.vecdot(rows @ np.linalg.inv(root.T @ root + ridge * np.eye(p)), rows)
    else:  # by Woodbury's identity
        inner = rows @ root.T
        explained = np.vecdot(inner @ np.linalg.inv(root @ root.T + ridge * np.eye(n)), inner)
        lengths = (np.vecdot(rows, rows) - explained) / ridge
    lengths[:n] /= 1 - lengths[:n] * weights**2
    return lengths
