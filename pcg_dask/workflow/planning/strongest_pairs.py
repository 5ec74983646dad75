"""Correlation screening for the pilot path of a very wide table.

Each check of the KKT conditions would compute all p² correlations again. The pilot needs no certificate, so it
checks only each variable's strongest partners. Finding those is one pass, in shares that workers can split.
"""

from __future__ import annotations

import numpy as np

from pcg_dask._blas import one_blas_thread
from pcg_dask.solver.correlation_matrix import Correlation, Factored

SHARES = 32
_PARTNERS = 32
_HUBS = 64
_COLUMNS_AT_ONCE = 128

Partners = tuple[np.ndarray, np.ndarray, np.ndarray]


def strongest_partners(correlation: Correlation, share: int) -> Partners:
    """Return this share's m variables, and for each its k strongest later partners and their correlations: (m, k)."""
    p = len(correlation)
    mine = np.flatnonzero(np.arange(p) // _COLUMNS_AT_ONCE % SHARES == share)
    # With fewer than k later variables, the other places hold pairs that a scan skips.
    partners, values = np.repeat(mine[:, None], _PARTNERS, axis=1), np.ones((len(mine), _PARTNERS))
    for start in range(0, len(mine), _COLUMNS_AT_ONCE):
        part, first = slice(start, start + _COLUMNS_AT_ONCE), mine[start]
        block = np.empty((p - first, len(mine[part])))
        with one_blas_thread():
            correlation.copy_columns(first, block)
        count = min(_PARTNERS, len(block))
        strength = np.abs(block.T, order="C")
        strength[np.tril_indices(len(strength))] = -1
        rows = np.argpartition(strength, -count)[:, -count:]
        partners[part, :count], values[part, :count] = first + rows, np.take_along_axis(block.T, rows, axis=1)
    return mine, partners, values


class Screened(Factored):
    """A factored matrix of which a scan sees the pairs in `shares` and those of likely hubs; the rest are NaN."""

    def __init__(self, correlation: Correlation, *shares: Partners) -> None:
        assert correlation.root is not None
        super().__init__(correlation.root)
        variables, partners, values = map(np.concatenate, zip(*shares, strict=True))
        self._partners, self._values = partners[np.argsort(variables)], values[np.argsort(variables)]
        # A hub's many pairs enter together, though each is weak. These have the largest sums of squares.
        squares = np.vecdot(self.root @ (self.root.T @ self.root), self.root)
        self._hubs = np.argsort(-squares, kind="stable")[:_HUBS]
        self._of_hubs = self.block(self._hubs, np.arange(len(self)))

    def copy_columns(self, first: int, out: np.ndarray) -> None:
        columns = np.arange(out.shape[1])
        rows, values = self._partners[first + columns] - first, self._values[first + columns]
        out[:] = np.nan
        out[rows[rows >= 0], np.nonzero(rows >= 0)[0]] = values[rows >= 0]
        for place, row in zip(self._hubs - first, self._of_hubs[:, first:], strict=True):
            if place >= 0:
                out[place] = row[: len(columns)]
            if 0 <= place < len(columns):
                out[:, place] = row
