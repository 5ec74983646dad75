"""The arrays that the kernels work in, for one block of variables."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pcg_dask._status import Status
from pcg_dask.solver import tuning
from pcg_dask.solver.arrays import Array
from pcg_dask.solver.kernels.certificate import certify
from pcg_dask.solver.kernels.mixing import DEPTH, TRAIL_ROWS, TRAIL_SPARE, run_passes
from pcg_dask.solver.kernels.padded_rows import WORK_ROWS, XI
from pcg_dask.solver.kernels.simd import LANES
from pcg_dask.solver.kernels.sparse_regressions import collect_edges, start_from_empty, start_from_inverse
from pcg_dask.solver.solution import Solution, Sparse
from pcg_dask.solver.weights import penalties

_CACHE_LINE = 64
# Generously, the rounding error of a residual over the square of the largest Θii.
_ROUNDING = 1e-12


def _dense_residual(s: Array, theta: Sparse, penalty: Array, c: float) -> float:
    """The residual by another route, which rounds differently."""
    matrix = np.diag(theta.diagonal)
    matrix[theta.rows, theta.cols] = matrix[theta.cols, theta.rows] = theta.values
    scale = np.outer(np.sqrt(theta.diagonal), np.sqrt(theta.diagonal))
    try:
        slope = s * scale - np.linalg.inv(matrix / scale)
    except np.linalg.LinAlgError:
        return 1.0
    violation = np.where(matrix != 0, np.abs(slope + np.copysign(penalty, matrix)), np.abs(slope) - penalty)
    np.fill_diagonal(violation, np.abs((s * matrix).sum(axis=1) - c))
    return float(violation.max())


class Pace(NamedTuple):
    """How bold the passes are."""

    # The share of its first violation at which a column's lasso may stop.
    forcing: float
    # The largest factor by which a ξ² may change at once.
    stride: float
    # The change under which passes are mixed.
    mix_below: float


class Workspace:
    """Certifies any Θ, and holds the state of the fused pass."""

    def __init__(
        self, correlation: Array, members: np.ndarray | None, c: float, weights: Array | None = None
    ) -> None:
        self.n = n = len(correlation if members is None else members)
        self.c = c
        m = (n + LANES - 1) & -LANES
        # Rows an odd number of cache lines apart do not compete for the same places in the cache.
        width, triangle = m | LANES, m * (m + LANES) // 2
        size = (4 * m + WORK_ROWS) * width
        memory = np.zeros(size + triangle + DEPTH * triangle // 2 + LANES)
        memory = memory[-memory.__array_interface__["data"][0] % _CACHE_LINE // 8 :]
        rows = memory[:size].reshape(-1, width)
        self._s, self._w, self._coef = rows[:m], rows[m : 2 * m], rows[2 * m : 3 * m]
        # The inverse is needed only between passes, so it doubles as their Gram matrix.
        self._inverse, self._work = rows[3 * m : 4 * m], rows[4 * m :]
        self._previous = memory[size : size + triangle]
        self._history = memory[size + triangle :].view(np.float32)[: DEPTH * triangle].reshape(DEPTH, -1)
        self._trail = np.zeros((TRAIL_ROWS, 3 * m + TRAIL_SPARE))
        self._support = np.zeros((m, m // 8), np.uint8)
        self._graph = np.empty((m, (m + 63) // 64), np.int64)
        self._active, self._rank = np.zeros(width, np.uint32), np.empty(width, np.uint32)
        self.correlation = self._s[:n, :n]
        if members is None:
            self.correlation[:] = correlation
        else:
            for first in range(0, n, 256):
                self.correlation[first : first + 256] = correlation[members[first : first + 256]][:, members]
        self.weights = weights if weights is None or members is None else weights[np.ix_(members, members)]
        self._surcharge, self._surcharged_at = np.zeros((0 if weights is None else m, width)), math.nan
        self.change, self._remembered, self._passes, self._used = math.inf, 0, 0, False

    @property
    def xi(self) -> Array:
        return self._work[XI, : self.n]

    def penalties(self, rho: float) -> Array:
        return np.full((self.n, self.n), float(rho)) if self.weights is None else penalties(rho, self.weights)

    def forbids(self, variables: np.ndarray) -> bool:
        return self.weights is not None and bool(np.isinf(self.weights[np.ix_(variables, variables)]).any())

    def _surcharge_at(self, rho: float) -> Array:
        if self.weights is not None and rho != self._surcharged_at:
            self._surcharge[: self.n, : self.n], self._surcharged_at = self.penalties(rho) - rho, rho
        return self._surcharge

    def certify(self, theta: Sparse, rho: float, tol: float) -> Solution | None:
        """Judge Θ, unless it is not positive definite or has a forbidden edge."""
        objective, residual, log_det = certify(
            *(self._s, self._surcharge_at(rho), *theta, rho, self.c),
            *(self._inverse, self._work, self._graph, self._active, self._rank),
        )
        if objective == math.inf:
            return None
        if (
            residual <= tol
            and self.n <= tuning.LARGEST_RECHECK
            and _ROUNDING * theta.diagonal.max() ** 2 > tol
        ):
            # Rounding is near the tolerance, so a small residual may be luck.
            residual = max(residual, _dense_residual(self.correlation, theta, self.penalties(rho), self.c))
        status = Status.CONVERGED if residual <= tol else Status.NOT_CONVERGED
        return Solution(*theta, objective, residual, status, log_det, self._passes)

    def inverse(self) -> Array:
        """Return the inverse of the Θ that was just certified."""
        rank = self._rank[: self.n]
        return self._inverse[rank][:, rank].copy(order="C")

    def start_empty(self, rho: float) -> None:
        self._forget()
        start_from_empty(self._s, self._w, self._work, self.n, rho, self.c)

    def start_from(self, theta: Sparse, stretch: float = 1.0) -> None:
        """Start from the Θ that was just certified. If it was fitted at another ρ, `stretch` is new over old."""
        self._forget()
        start_from_inverse(
            self._s,
            *theta,
            self._inverse,
            self._rank,
            stretch,
            self._w,
            self._coef,
            self._support,
            self._work,
        )

    def run(self, rho: float, target: float, limit: int, pace: Pace, eager: bool = False) -> int:
        """Make passes until `change` is under `target`, at most `limit` times; return how many times."""
        done, self.change, self._remembered = run_passes(
            *(
                self._s,
                self._surcharge_at(rho),
                self._w,
                self._coef,
                self._support,
                self._inverse,
                self._work,
            ),
            *(self._active, self._previous, self._history, self._trail, self.n, rho, self.c, *pace),
            *(target, eager, limit, self.change, self._remembered),
        )
        self._passes += done
        return done

    def current(self) -> Sparse:
        """Return the passes' Θ, which need not be positive definite."""
        pairs = self.n * (self.n - 1) // 2 + 1
        diagonal, values = np.empty(self.n), np.empty(pairs)
        rows, cols = np.empty(pairs, np.int32), np.empty(pairs, np.int32)
        count = collect_edges(
            self._coef, self._support, self._work, self._graph, diagonal, rows, cols, values
        )
        return Sparse(diagonal, rows[:count].copy(), cols[:count].copy(), values[:count].copy())

    def _forget(self) -> None:
        if self._used:
            self._coef.fill(0)
            self._support.fill(0)
        self.change, self._remembered, self._used = math.inf, 0, True
