"""One fit, held sparse."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pcg_dask._status import Status
from pcg_dask.solver.array_types import Array, Indices


class Sparse(NamedTuple):
    """A symmetric matrix: its diagonal, and its non-zeros above that in row-major order."""

    diagonal: Array
    rows: Indices
    cols: Indices
    values: Array

    @classmethod
    def empty(cls, p: int, c: float) -> Sparse:
        """The best Θ with no edges."""
        return cls(np.full(p, c), np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0))

    @classmethod
    def from_dense(cls, matrix: Array) -> Sparse:
        rows, cols = np.nonzero(np.triu(matrix, 1))
        return cls(matrix.diagonal().copy(), rows.astype(np.int32), cols.astype(np.int32), matrix[rows, cols])

    def dense(self, scale: Array | None = None) -> Array:
        diagonal, rows, cols, values = self
        if scale is not None:
            diagonal, values = diagonal / (scale * scale), values / (scale[rows] * scale[cols])
        matrix = np.diag(diagonal)
        matrix[rows, cols] = matrix[cols, rows] = values
        return matrix


@dataclass(frozen=True, eq=False)
class Solution:
    """A positive definite Θ on the correlation scale, with its certificate.

    The edges are `values[k] = Θ[rows[k], cols[k]]`, all non-zero, with `rows < cols`, in row-major order.
    """

    diagonal: Array
    rows: Indices
    cols: Indices
    values: Array
    objective: float
    residual: float
    status: Status
    log_det: float
    # The passes that the search for it took, in its hardest block.
    passes: int = 0

    @classmethod
    def empty(cls, p: int, c: float) -> Solution:
        """The fit with no edges, for a penalty at which that is stationary."""
        return cls(*Sparse.empty(p, c), p * c * (1 - math.log(c)), 0.0, Status.CONVERGED, p * math.log(c))

    @property
    def n_edges(self) -> int:
        return len(self.values)

    @property
    def theta(self) -> Sparse:
        return Sparse(self.diagonal, self.rows, self.cols, self.values)

    def dense(self, scale: Array | None = None) -> Array:
        """Return Θ, exactly symmetric, divided by `outer(scale, scale)` if that is given."""
        return self.theta.dense(scale)
