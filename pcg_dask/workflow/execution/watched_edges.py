"""A few edges whose frequencies are followed live, to show them settling."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pcg_dask._blas import one_blas_thread
from pcg_dask._status import Status
from pcg_dask.solver import Solution, solve_path
from pcg_dask.solver.correlation_matrix import Correlation

N_WATCHED = 30
# The workers wait while the driver chooses, so it fits no more variables than this.
_MOST_VARIABLES = 150


@dataclass(frozen=True, eq=False)
class Watch:
    """The edges `pairs` (as row * p + col), at one cell of the grid."""

    c: int
    rho: int
    pairs: np.ndarray

    @classmethod
    def choose(cls, correlation: Correlation, rho: Sequence[float], c: Sequence[float]) -> Watch:
        """Pick edges of a rough fit in the middle of the grid, from its strongest to its weakest."""
        cell = len(c) // 2, len(rho) // 2
        with one_blas_thread():
            members = _few_variables(correlation)
            block = correlation.block(members, members)
            (fit,) = solve_path(block, np.array([rho[cell[1]]]), c[cell[0]], tol=1e-2, max_iter=20)
        strength = np.abs(fit.values) / np.sqrt(fit.diagonal[fit.rows] * fit.diagonal[fit.cols])
        spread = np.linspace(0, fit.n_edges - 1, min(N_WATCHED, fit.n_edges)).astype(int)
        pairs = members[fit.rows] * len(correlation) + members[fit.cols]
        return cls(*cell, pairs[np.argsort(-strength)[spread]])

    def observe(self, path: Sequence[Solution]) -> np.ndarray | None:
        """Mark which of the edges this path holds; give nothing if its fit did not converge."""
        fit = path[self.rho]
        if fit.status != Status.CONVERGED:
            return None
        return np.isin(self.pairs, _pairs(fit), assume_unique=True, kind="sort")


def _few_variables(correlation: Correlation) -> np.ndarray:
    """Take all of a small table; of a wider one, some variables and the closest partner of each."""
    every = np.arange(len(correlation), dtype=np.int64)
    if len(every) <= _MOST_VARIABLES:
        return every
    some = every[:: -(-2 * len(every) // _MOST_VARIABLES)]
    strength = np.abs(correlation.block(some, every))
    strength[np.arange(len(some)), some] = 0
    return np.union1d(some, strength.argmax(axis=1))


def _pairs(fit: Solution) -> np.ndarray:
    return fit.rows.astype(np.int64) * len(fit.diagonal) + fit.cols
