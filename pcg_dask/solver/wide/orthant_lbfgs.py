"""The problem restricted to a working set of pairs, solved by orthant-wise L-BFGS (OWL-QN)."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from pcg_dask.solver import tuning
from pcg_dask.solver.array_types import Array, Indices
from pcg_dask.solver.solution import Sparse
from pcg_dask.solver.wide.sparse_cholesky import SparseCholesky


class Point(NamedTuple):
    """`x` holds log ξ, then Δ on the pairs. Derivatives are halved, to be in the units of the residual."""

    x: Array
    objective: float
    log_det: float
    gradient: Array  # without the penalty
    pseudo_gradient: Array  # the subgradient of least norm, which is zero at a stationary point
    curvature: Array  # the diagonal of the Hessian

    @property
    def residual(self) -> float:
        return float(np.abs(self.pseudo_gradient).max())


class Restricted:
    """The objective when only the pairs `(rows[k], cols[k])`, with correlations `s`, may be edges."""

    def __init__(self, p: int, rows: Indices, cols: Indices, s: Array, penalties: Array, c: float) -> None:
        self.p, self.rows, self.cols, self.s, self.c = p, rows, cols, s, c
        self.factor = SparseCholesky(p, rows, cols)
        self._ends = rows.astype(np.intp), cols.astype(np.intp)
        self._penalty = np.concatenate([np.zeros(p), penalties])

    def theta(self, point: Point) -> Sparse:
        xi, delta = np.exp(point.x[: self.p]), point.x[self.p :]
        rows, cols = self.rows[delta != 0], self.cols[delta != 0]
        return Sparse(xi * xi, rows, cols, delta[delta != 0] * xi[rows] * xi[cols])

    def evaluate(self, x: Array, upper_bound: float = math.inf) -> Point | None:
        """Return None unless Δ is positive definite and the objective is below `upper_bound`."""
        p, (rows, cols) = self.p, self._ends
        log_det = self.factor.factorise(x[p:])
        if math.isnan(log_det):
            return None
        xi, log_scale = np.exp(x[:p]), 2 * float(x[:p].sum())
        scaled = self.s * xi[rows] * xi[cols]
        terms = scaled * x[p:]
        row_sums = xi * xi + np.bincount(rows, terms, p) + np.bincount(cols, terms, p)
        objective = float(row_sums.sum() - log_det - self.c * log_scale + 2 * self._penalty @ np.abs(x))
        if not objective < upper_bound:
            return None
        diagonal, inverse = self.factor.invert()
        gradient = np.concatenate([row_sums - self.c, scaled - inverse])
        subgradient = np.where(
            x != 0, np.copysign(self._penalty, x), -gradient.clip(-self._penalty, self._penalty)
        )
        curvature = np.concatenate([xi * xi + self.c, diagonal[rows] * diagonal[cols] + inverse * inverse])
        return Point(x, objective, log_det + log_scale, gradient, gradient + subgradient, curvature)

    def minimise(self, point: Point, tol: float, limit: int) -> tuple[Point, int]:
        """Take up to `limit` steps that descend; return the last point, whose factor is held, and their number."""
        memory: deque[tuple[Array, Array, float]] = deque(maxlen=tuning.LBFGS_MEMORY)
        length = 1.0
        for steps in range(limit):
            if point.residual <= tol:
                return point, steps
            free = (point.x != 0) | (point.pseudo_gradient != 0)
            moved, length = self._search(point, _direction(point, memory) * free, min(1.0, 4 * length))
            if moved is None:
                if not memory:
                    self.evaluate(point.x)
                    return point, steps + 1
                memory.clear()
                length = 1.0
                continue
            step = moved.x - point.x
            change = (moved.gradient - point.gradient) * (step != 0)
            if (product := float(step @ change)) > 0:
                memory.append((step, change, product))
            point = moved
        self.evaluate(point.x)
        return point, limit

    def _search(self, point: Point, direction: Array, length: float) -> tuple[Point | None, float]:
        """Halve the step until it descends. Penalised entries stop at zero rather than change sign."""
        orthant = np.where(point.x != 0, point.x, -point.pseudo_gradient) * self._penalty
        noise = 1e-14 * (abs(point.objective) + abs(point.log_det) + self.p)
        for _ in range(tuning.HALVINGS):
            x = point.x + length * direction
            x[x * orthant < 0] = 0
            promised = 2 * float(point.pseudo_gradient @ (x - point.x))
            with np.errstate(over="ignore", invalid="ignore"):  # A step that overflows is too long.
                moved = self.evaluate(x, point.objective + 1e-4 * promised + noise) if promised < 0 else None
            if moved is not None:
                return moved, length
            length /= 2
        return None, length


def _direction(point: Point, memory: deque[tuple[Array, Array, float]]) -> Array:
    """The two loops of L-BFGS, around the diagonal of the Hessian."""
    direction, shares = -point.pseudo_gradient, []
    for step, change, product in reversed(memory):
        shares.append(step @ direction / product)
        direction -= shares[-1] * change
    direction /= point.curvature
    if memory:
        _, change, product = memory[-1]
        direction *= product / (change @ (change / point.curvature))
    for (step, change, product), share in zip(memory, reversed(shares), strict=True):
        direction += (share - change @ direction / product) * step
    return direction
