"""The arrays that the kernels work in, for one block of variables."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pcg_dask._status import Status
from pcg_dask.solver import tuning
from pcg_dask.solver.array_types import Array
from pcg_dask.solver.kernels.anderson import DEPTH, ITERATE_ROWS, ITERATE_SPARE, run_passes
from pcg_dask.solver.kernels.certificate import certify
from pcg_dask.solver.kernels.pass_conversions import collect_edges, start_from_empty, start_from_inverse
from pcg_dask.solver.kernels.simd import LANES
from pcg_dask.solver.kernels.work_arrays import WORK_ROWS, XI, State
from pcg_dask.solver.solution import Solution, Sparse
from pcg_dask.solver.weights import penalties

_CACHE_LINE = 64
# Generously, the rounding error of a residual over the square of the largest Θii.
_ROUNDING = 1e-12


def _dense_residual(s: Array, theta: Sparse, penalty: Array, c: float) -> float:
    """Return the residual from a dense inverse, which rounds differently from the kernel's."""
    matrix = theta.dense()
    scale = np.outer(np.sqrt(theta.diagonal), np.sqrt(theta.diagonal))
    try:
        slope = s * scale - np.linalg.inv(matrix / scale)
    except np.linalg.LinAlgError:
        return 1.0
    violation = np.where(matrix != 0, np.abs(slope + np.copysign(penalty, matrix)), np.abs(slope) - penalty)
    np.fill_diagonal(violation, np.abs((s * matrix).sum(axis=1) - c))
    return float(violation.max())


class StepControl(NamedTuple):
    """How large the steps of the fused passes are."""

    # The share of its first violation at which a column's lasso may stop.
    forcing: float
    # The largest factor by which a ξ² may change at once.
    max_factor: float
    # The change under which Anderson acceleration starts.
    mix_below: float
    # The number of leaves from which a variable is updated as a hub.
    hub_leaves: float


class Workspace:
    """The kernels' arrays for the variables `members` (all, if None): runs fused passes, and certifies any Θ."""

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
        (s, w, coef, gram), work = rows[: 4 * m].reshape(4, m, width), rows[4 * m :]
        offsets, support = np.zeros((0 if weights is None else m, width)), np.zeros((m, m // 8), np.uint8)
        self._state = State(s, offsets, w, coef, support, gram, work, np.zeros(width, np.uint32))
        history = memory[size + triangle :].view(np.float32)[: DEPTH * triangle].reshape(DEPTH, -1)
        iterates = np.zeros((ITERATE_ROWS, 3 * m + ITERATE_SPARE))
        self._anderson = memory[size : size + triangle], history, iterates
        self._graph, self._rank = np.empty((m, (m + 63) // 64), np.int64), np.empty(width, np.uint32)
        self.correlation = s[:n, :n]
        if members is None:
            self.correlation[:] = correlation
        else:
            for first in range(0, n, 256):
                self.correlation[first : first + 256] = correlation[members[first : first + 256]][:, members]
        self.weights = weights if weights is None or members is None else weights[np.ix_(members, members)]
        self._offsets_rho = math.nan
        self.change, self._remembered, self._passes, self._used = math.inf, 0, 0, False

    @property
    def xi(self) -> Array:
        return self._state.work[XI, : self.n]

    def penalties(self, rho: float) -> Array:
        return np.full((self.n, self.n), float(rho)) if self.weights is None else penalties(rho, self.weights)

    def forbids(self, variables: np.ndarray) -> bool:
        return self.weights is not None and bool(np.isinf(self.weights[np.ix_(variables, variables)]).any())

    def _state_at(self, rho: float) -> State:
        if self.weights is not None and rho != self._offsets_rho:
            self._state.offsets[: self.n, : self.n], self._offsets_rho = self.penalties(rho) - rho, rho
        return self._state

    def certify(self, theta: Sparse, rho: float, tol: float) -> Solution | None:
        """Return Θ with its objective and residual, or None if it is indefinite or has a forbidden edge."""
        objective, residual, log_det = certify(
            self._state_at(rho), theta, rho, self.c, self._graph, self._rank
        )
        if objective == math.inf:
            return None
        near_rounding = residual <= tol < _ROUNDING * theta.diagonal.max() ** 2
        if near_rounding and self.n <= tuning.LARGEST_RECHECK:
            # Rounding is near the tolerance, so a small residual may be luck.
            residual = max(residual, _dense_residual(self.correlation, theta, self.penalties(rho), self.c))
        status = Status.CONVERGED if residual <= tol else Status.NOT_CONVERGED
        return Solution(*theta, objective, residual, status, log_det, self._passes)

    def inverse(self) -> Array:
        """Return the inverse of the Θ that was just certified."""
        rank = self._rank[: self.n]
        return self._state.gram[rank][:, rank].copy(order="C")

    def start_empty(self, rho: float) -> None:
        self._reset()
        start_from_empty(self._state.s, self._state.w, self._state.work, self.n, rho, self.c)

    def start_from(self, theta: Sparse) -> None:
        """Start from the Θ that was just certified."""
        self._reset()
        start_from_inverse(self._state, theta, self._rank)

    def run(self, rho: float, target: float, limit: int, control: StepControl) -> int:
        """Make passes until `change` is under `target`, at most `limit` times; return how many times."""
        done, self.change, self._remembered = run_passes(
            *(self._state_at(rho), self._anderson, self.n, rho, self.c, control),
            *(target, limit, self.change, self._remembered),
        )
        self._passes += done
        return done

    def current(self) -> Sparse:
        """Return the passes' Θ, which need not be positive definite."""
        pairs = self.n * (self.n - 1) // 2 + 1
        diagonal, values = np.empty(self.n), np.empty(pairs)
        rows, cols = np.empty(pairs, np.int32), np.empty(pairs, np.int32)
        count = collect_edges(self._state, self._graph, (diagonal, rows, cols, values))
        return Sparse(diagonal, rows[:count].copy(), cols[:count].copy(), values[:count].copy())

    def _reset(self) -> None:
        if self._used:
            self._state.coef.fill(0)
            self._state.support.fill(0)
        self.change, self._remembered, self._used = math.inf, 0, True
