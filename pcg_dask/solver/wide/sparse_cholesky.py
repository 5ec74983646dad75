"""The Cholesky factor of a sparse Δ, and the parts of its inverse that the solver needs."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import blas, lapack

from pcg_dask.solver.array_types import Array, Indices
from pcg_dask.solver.kernels import sparse_ldl


class SparseCholesky:
    """Factorises matrices of unit diagonal whose other non-zeros are among the pairs `(rows[k], cols[k])`."""

    def __init__(self, p: int, rows: Indices, cols: Indices) -> None:
        self.p, self.rank = p, np.empty(p, np.uint32)
        graph = np.empty((p, (p + 63) // 64), "<i8")
        self._n_sparse = q = sparse_ldl.plan_elimination(rows, cols, graph, np.empty(p, np.uint32), self.rank)
        self.core_size = p - q
        rank = self.rank.astype(np.int64)
        graph[rank >= q] = 0
        owner, word = np.nonzero(graph)
        which, bit = np.nonzero(
            np.unpackbits(graph[owner, word, None].view(np.uint8), axis=1, bitorder="little")
        )
        keys = np.concatenate([np.arange(q) * (p + 1), rank[owner[which]] * p + rank[64 * word[which] + bit]])
        keys.sort()
        self._pattern = np.searchsorted(keys, np.arange(q + 1) * p), keys % p
        self._entries = np.empty(len(keys) + (p - q) ** 2)
        self._sparse = np.empty(len(keys))
        self._core = self._entries[len(keys) :].reshape(p - q, p - q).T

        def places(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            in_core = len(keys) + (first - q) * (p - q) + second - q
            return np.where(first < q, np.searchsorted(keys, first * p + second), in_core)

        self._diagonal = places(rank, rank)
        self._pairs = places(np.minimum(rank[rows], rank[cols]), np.maximum(rank[rows], rank[cols]))

    def factorise(self, values: Array) -> float:
        """Return the log determinant, which is NaN unless the matrix is positive definite."""
        self._entries.fill(0)
        self._entries[self._diagonal], self._entries[self._pairs] = 1.0, values
        log_det = sparse_ldl.eliminate(*self._pattern, self.p, self._entries)
        if math.isnan(log_det) or not self._core.size:
            return log_det
        _, failed = lapack.dpotrf(self._core, lower=True, clean=False, overwrite_a=True)
        return math.nan if failed else log_det + 2 * float(np.log(self._core.diagonal()).sum())

    def invert(self) -> tuple[Array, Array]:
        """After `factorise`, return the inverse's diagonal and its entries on the pairs."""
        if self._core.size:
            lapack.dpotri(self._core, lower=True, overwrite_c=True)
        self._sparse[:] = self._entries[: len(self._sparse)]
        sparse_ldl.invert_selected(*self._pattern, self.p, self._sparse, self._entries)
        return self._entries[self._diagonal], self._entries[self._pairs]

    def inverse_columns(self, columns: np.ndarray, block: Array) -> None:
        """After `invert`, write the inverse's entry (i, columns[k]) to `block[rank[i], k]`."""
        used = np.zeros(self.p, bool)
        block.fill(0)
        block[self.rank[columns], np.arange(len(columns))], used[self.rank[columns]] = 1.0, True
        sparse_ldl.solve_forward(*self._pattern, self._sparse, block, used)
        if self._core.size:
            in_core = block[self._n_sparse :]
            in_core[:] = blas.dsymm(1.0, self._core, in_core.T, side=1, lower=True).T
        sparse_ldl.solve_backward(*self._pattern, self._sparse, block)
