"""Check the KKT conditions on every pair that is not an edge, a block of columns at a time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pcg_dask.solver import tuning
from pcg_dask.solver.array_types import Array
from pcg_dask.solver.correlation_matrix import Correlation
from pcg_dask.solver.kernels.largest_violations import keep_largest_violations
from pcg_dask.solver.solution import Sparse
from pcg_dask.solver.weights import Weights, penalties
from pcg_dask.solver.wide.sparse_cholesky import SparseCholesky


class Violations(NamedTuple):
    """Pairs that are not edges, as row·p + col, each with its level: the penalty below which it violates."""

    # The largest |Gij| − ρij + ρ of all absent edges.
    largest: float
    # Every variable's first candidate, then every variable's second, and so on.
    pairs: np.ndarray
    levels: Array
    # All the pairs of the few variables whose violations have the largest sum of squares:
    # a hub must gain its edges at once.
    hub_pairs: np.ndarray
    hub_levels: Array

    def times(self, factor: float) -> Violations:
        return Violations(
            factor * self.largest, self.pairs, factor * self.levels, self.hub_pairs, factor * self.hub_levels
        )

    def entering(self, rho: float, most: int) -> np.ndarray:
        return np.concatenate([self.pairs[self.levels > rho][:most], self.hub_pairs[self.hub_levels > rho]])

    def penalty_admitting(self, count: int) -> float:
        return float(-np.partition(-self.levels, count)[count]) if count < len(self.levels) else 0.0


def scan(
    correlation: Correlation, weights: Weights | None, rho: float, theta: Sparse, factor: SparseCholesky
) -> Violations:
    """Return the worst violations among the zeros of Θ, whose Δ `factor` has just inverted."""
    p, width = len(correlation), tuning.SCAN_WIDTH
    xi, smallest = np.ones(p + width), np.full(p + width, -np.inf)
    squares = np.zeros(p + width)
    xi[:p] = np.sqrt(theta.diagonal)
    gaps, partners = (
        np.full((p, tuning.CANDIDATES_EACH), -np.inf),
        np.zeros((p, tuning.CANDIDATES_EACH), np.int32),
    )
    inverse, buffer, offsets = np.empty((p, width)), np.empty((p, width)), np.empty((0, width))
    not_below = np.triu(np.ones((width, width), bool))
    for first in range(0, p, width):
        columns, s = np.arange(first, min(first + width, p)), buffer[first:]
        correlation.copy_columns(first, s[:, : len(columns)])
        s[:width][not_below[: len(s)]] = np.nan
        edges = slice(*np.searchsorted(theta.rows, [first, first + width]))
        s[theta.cols[edges] - first, theta.rows[edges] - first] = np.nan
        if weights is not None:
            offsets = np.zeros((len(s), width))
            offsets[:, : len(columns)] = penalties(rho, weights.block(np.arange(first, p), columns)) - rho
        factor.inverse_columns(columns, inverse)
        keep_largest_violations(
            s, offsets, inverse, factor.rank, xi, first, (gaps, partners, smallest, squares)
        )

    everyone, hubs = np.arange(p), np.argsort(-squares[:p], kind="stable")[: tuning.HUBS_TRIED]
    factor.inverse_columns(hubs, inverse)
    scaled = correlation.block(hubs, everyone) * xi[hubs, None] * xi[:p]
    hub_levels = np.abs(scaled - inverse[factor.rank, : len(hubs)].T)
    hub_levels[np.arange(len(hubs)), hubs] = -np.inf

    listed = np.isfinite(gaps.T).ravel()
    keys, levels = _keys(everyone, partners.T, p)[listed], gaps.T.ravel()[listed]
    firsts = np.sort(np.unique(keys, return_index=True)[1])
    keys, levels = keys[firsts], levels[firsts]
    if weights is not None:
        with np.errstate(divide="ignore", invalid="ignore"):  # A free pair's level is infinite.
            hub_levels /= weights.block(hubs, everyone)
            levels = rho + (levels - rho) / weights.at(*np.divmod(keys, p))
    return Violations(float(gaps.max()), keys, levels, _keys(hubs[:, None], everyone, p), hub_levels.ravel())


def _keys(first: np.ndarray, second: np.ndarray, p: int) -> np.ndarray:
    return (np.minimum(first, second) * p + np.maximum(first, second)).ravel()
