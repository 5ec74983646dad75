"""Newton's direction for all of Θ at once, with the signs of its entries held.

The step is Θ + ξXξ. The unknowns are the diagonal of X, then its entries on the edges and on the pairs
that violate stationarity. With V = Δ⁻¹, the Hessian is X ↦ VXV plus terms that involve the diagonal.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from pcg_dask.solver.solution import Array

# Up to this many unknowns the Hessian is factorised, which no ill conditioning slows down.
LARGEST_DIRECT = 2_000
# The objective is not convex. These multiples of the convex part are added until its Hessian is definite.
_CONVEXIFIERS = (0.0, 1e-4, 1e-2, 0.1, 1.0, 10.0, 1e3)
_CONJUGATE_STEPS = 60
_MOST_PINS = 400


class NewtonModel:
    """The quadratic model of the objective around `theta`, whose inverse is `w`."""

    def __init__(self, s: Array, theta: Array, w: Array, rho: float, c: float) -> None:
        self.p, self.rho = len(s), rho
        xi = np.sqrt(theta.diagonal())
        self.scale = np.outer(xi, xi)
        self.delta, self.v = theta / self.scale, w * self.scale
        slope = (s - w) * self.scale
        self.rows, self.cols = np.nonzero(np.triu((theta != 0) | (np.abs(slope) > rho), 1))
        self.entries, on_pairs = self.delta[self.rows, self.cols], slope[self.rows, self.cols]
        self.signs = np.where(self.entries != 0, np.sign(self.entries), -np.sign(on_pairs))
        penalty = rho * np.abs(self.delta - np.diag(self.delta.diagonal()))
        carried = penalty.sum(axis=1)
        self.gradient = np.concatenate(
            [slope.diagonal() + 1 - c - carried, 2 * (on_pairs + rho * self.signs)]
        )
        self.among_diagonal = penalty / 2 + np.diag(c - 1 + 1.5 * carried)

    def direction(self) -> Array:
        """Return a step in Θ that lowers the model."""
        x = self._solve_directly() if len(self.gradient) <= LARGEST_DIRECT else self._solve_iteratively()
        return self._matrix(x) * self.scale

    def _solve_directly(self) -> Array:
        """Head for the model's minimum; pin each entry that reaches zero on the way, and go on."""
        p, x = self.p, np.zeros(len(self.gradient))
        if (factor := self._factorise()) is None:
            return x
        target = -lapack.dpotrs(factor, self.gradient)[0]
        free = np.full(len(self.entries), self.rho > 0)
        # The inverse Hessian under the pins is the plain one less `taken.T @ taken`.
        taken = np.zeros((min(len(free), _MOST_PINS) + 1, len(x)))
        for pins in range(len(taken)):
            now, then = (self.signs * (self.entries + point[p:]) for point in (x, target))
            crossing = np.flatnonzero(free & (then < 0))
            if not len(crossing):
                x = target
                break
            room = now[crossing].clip(0)
            shares = room / (room - then[crossing])
            pair = crossing[shares.argmin()]
            x, free[pair] = x + shares.min() * (target - x), False
            unit = (np.arange(len(x)) == p + pair).astype(np.float64)
            column = lapack.dpotrs(factor, unit)[0] - taken[:pins, p + pair] @ taken[:pins]
            if not column[p + pair] > 0:
                break
            target = target - column * (target[p + pair] + self.entries[pair]) / column[p + pair]
            taken[pins] = column / np.sqrt(column[p + pair])
        if self.rho > 0:
            x[p:][~free] = -self.entries[~free]
        return x

    def _factorise(self) -> Array | None:
        p = self.p
        rows, cols = (np.concatenate([np.arange(p), index]) for index in (self.rows, self.cols))
        first, second = self.v[rows], self.v[cols]
        convex = 2 * (first.take(rows, 1) * second.take(cols, 1) + first.take(cols, 1) * second.take(rows, 1))
        convex[:p] /= 2
        convex[:, :p] /= 2
        pairs = np.arange(p, len(rows))
        for extra in _CONVEXIFIERS:
            hessian = convex * (1 + extra)
            hessian[:p, :p] += self.among_diagonal
            hessian.flat[:: len(rows) + 1] *= 1 + 1e-15 + 1e-11 * extra
            for end in (self.rows, self.cols):
                hessian[pairs, end] -= self.rho * self.signs
            factor, failed = lapack.dpotrf(hessian.T, clean=False, overwrite_a=True)
            if not failed:
                return factor
        return None

    def _solve_iteratively(self) -> Array:
        """Conjugate gradients on the present edges, preconditioned by X ↦ ΔXΔ, which is exact on a full graph."""
        p = self.p
        free = np.concatenate([np.ones(p), self.entries != 0])
        halves = np.concatenate([np.ones(p), np.full(len(self.entries), 0.5)])
        x, direction, remainder, last = (
            np.zeros(len(free)),
            np.zeros(len(free)),
            -self.gradient * free,
            np.inf,
        )
        goal = 1e-3 * np.abs(remainder).max()
        for _ in range(_CONJUGATE_STEPS):
            scaled = self._sandwich(self.delta, remainder * halves) * free
            size = scaled @ remainder
            direction, last = scaled + size / last * direction, size
            product = (self._sandwich(self.v, direction) / halves + self._diagonal_terms(direction)) * free
            if not (curvature := product @ direction) > 0:
                return x if x.any() else direction
            x, remainder = x + size / curvature * direction, remainder - size / curvature * product
            if np.abs(remainder).max() <= goal:
                break
        return x

    def _diagonal_terms(self, x: Array) -> Array:
        p, coupling = self.p, self.rho * self.signs
        pulls = sum(np.bincount(end, coupling * x[p:], p) for end in (self.rows, self.cols))
        return np.concatenate(
            [self.among_diagonal @ x[:p] - pulls, -coupling * (x[self.rows] + x[self.cols])]
        )

    def _sandwich(self, outer: Array, x: Array) -> Array:
        product = outer @ self._matrix(x) @ outer
        return np.concatenate([product.diagonal(), product[self.rows, self.cols]])

    def _matrix(self, x: Array) -> Array:
        matrix = np.diag(x[: self.p])
        matrix[self.rows, self.cols] = matrix[self.cols, self.rows] = x[self.p :]
        return matrix
