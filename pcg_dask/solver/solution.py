"""One fit, held sparse."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int32]


class Status(IntEnum):
    """How a fit ended. The numbers are written to stores."""

    CONVERGED = 0
    NOT_CONVERGED = 1
    NO_OPTIMUM = 2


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

    @property
    def n_edges(self) -> int:
        return len(self.values)

    def dense(self, scale: Array | None = None) -> Array:
        """Return Θ, exactly symmetric, divided by `outer(scale, scale)` if that is given."""
        diagonal, values = self.diagonal, self.values
        if scale is not None:
            diagonal, values = diagonal / (scale * scale), values / (scale[self.rows] * scale[self.cols])
        matrix = np.diag(diagonal)
        matrix[self.rows, self.cols] = matrix[self.cols, self.rows] = values
        return matrix
