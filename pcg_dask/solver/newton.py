"""The orthant-wise Newton direction for all of Θ at once: the signs of its entries are held.

The step is Θ + ξXξ. The unknowns are the diagonal of X, then its entries on the edges and on the pairs
that violate stationarity. With V = Δ⁻¹, the Hessian is X ↦ VXV plus terms that involve the diagonal.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from pcg_dask.solver import tuning
from pcg_dask.solver.array_types import Array


def _free_pairs(theta: Array, slope: Array, penalty: Array) -> np.ndarray:
    """Mark the edges, the unpenalised pairs, and up to p pairs that are further from stationary than any edge."""
    edges, p = np.triu(theta != 0, 1), len(theta)
    excess = np.triu(np.where(edges, 0, np.abs(slope) - penalty), 1)
    worst_edge = np.abs(slope[edges] + penalty[edges] * np.sign(theta[edges])).max(initial=0)
    worst = (excess >= np.partition(excess, -p, axis=None)[-p]) & (excess > worst_edge)
    return edges | np.triu(penalty == 0, 1) | worst


class NewtonModel:
    """The quadratic model of the objective around `theta`, whose inverse is `w`."""

    def __init__(self, s: Array, theta: Array, w: Array, penalty: Array, c: float) -> None:
        self.p = len(s)
        xi = np.sqrt(theta.diagonal())
        self.scale = np.outer(xi, xi)
        self.delta, self.v = theta / self.scale, w * self.scale
        slope = (s - w) * self.scale
        self.rows, self.cols = np.nonzero(_free_pairs(theta, slope, penalty))
        self.rho = penalty[self.rows, self.cols]
        self.entries, on_pairs = self.delta[self.rows, self.cols], slope[self.rows, self.cols]
        self.signs = np.where(self.entries != 0, np.sign(self.entries), -np.sign(on_pairs))
        edge_penalty = np.zeros_like(s)
        edge_penalty[self.rows, self.cols] = edge_penalty[self.cols, self.rows] = self.rho * np.abs(
            self.entries
        )
        row_penalty = edge_penalty.sum(axis=1)
        self.gradient = np.concatenate(
            [slope.diagonal() + 1 - c - row_penalty, 2 * (on_pairs + self.rho * self.signs)]
        )
        self.among_diagonal = edge_penalty / 2 + np.diag(c - 1 + 1.5 * row_penalty)

    def direction(self) -> Array:
        """Return a step in Θ that lowers the model."""
        direct = len(self.gradient) <= tuning.LARGEST_DIRECT
        x = self._solve_directly() if direct else self._solve_iteratively()
        return self._matrix(x) * self.scale

    def _solve_directly(self) -> Array:
        """Active-set method: move towards the model's minimum, and fix each entry that reaches zero."""
        p, x = self.p, np.zeros(len(self.gradient))
        if (solve := self._factorise()) is None:
            return x
        target = -solve(self.gradient)
        free = self.rho > 0
        # The inverse Hessian under these constraints is the plain one less `corrections.T @ corrections`.
        corrections = np.zeros((min(len(free), tuning.MAX_CONSTRAINTS) + 1, len(x)))
        for n_fixed in range(len(corrections)):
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
            column = solve(unit) - corrections[:n_fixed, p + pair] @ corrections[:n_fixed]
            if not column[p + pair] > 0:
                break
            target = target - column * (target[p + pair] + self.entries[pair]) / column[p + pair]
            corrections[n_fixed] = column / np.sqrt(column[p + pair])
        fixed = ~free & (self.rho > 0)
        x[p:][fixed] = -self.entries[fixed]
        return x

    def _factorise(self) -> Callable[[Array], Array] | None:
        """Return a function that applies the inverse Hessian, made positive definite.

        The Hessian is definite among the pairs. All its negative curvature is in what that leaves for the
        diagonal, a p × p matrix, whose eigenvalues are replaced by their sizes.
        """
        p, rows, cols = self.p, self.rows, self.cols
        first, second = self.v[rows], self.v[cols]
        pairs = first.take(rows, 1) * second.take(cols, 1) + first.take(cols, 1) * second.take(rows, 1)
        pairs.flat[:: len(rows) + 1] *= 1 + 1e-14
        coupling = 2 * first * second
        for end in (rows, cols):
            coupling[np.arange(len(rows)), end] -= self.rho * self.signs
        try:
            factor = cho_factor(2 * pairs.T, overwrite_a=True, check_finite=False)
            response = cho_solve(factor, coupling, check_finite=False)
            values, vectors = np.linalg.eigh(self.v**2 + self.among_diagonal - coupling.T @ response)
        except np.linalg.LinAlgError:
            return None
        reduced_inverse = vectors / np.abs(values).clip(tuning.MIN_CURVATURE) @ vectors.T

        def solve(right: Array) -> Array:
            diagonal = reduced_inverse @ (right[:p] - right[p:] @ response)
            return np.concatenate(
                [diagonal, cho_solve(factor, right[p:], check_finite=False) - response @ diagonal]
            )

        return solve

    def _solve_iteratively(self) -> Array:
        """Conjugate gradients on the present edges, preconditioned by X ↦ ΔXΔ, which is exact on a full graph."""
        p = self.p
        free = np.concatenate([np.ones(p), self.entries != 0])
        halves = np.concatenate([np.ones(p), np.full(len(self.entries), 0.5)])
        x, direction = np.zeros((2, len(free)))
        remainder, last = -self.gradient * free, np.inf
        goal = tuning.CONJUGATE_GOAL * np.abs(remainder).max()
        for _ in range(tuning.CONJUGATE_STEPS):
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
