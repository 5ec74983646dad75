"""One interface to a correlation matrix, held whole or, for a wide table, as a factor."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from pcg_dask.solver import tuning
from pcg_dask.solver.array_types import Array

_PAIRS_AT_ONCE = 256


class Correlation(ABC):
    """A p × p correlation matrix. Variables are given as arrays of positions."""

    root: Array | None = None
    """The factor R, of shape (p, rank), if the matrix is held as R Rᵀ."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def whole(self) -> Array:
        """Return the (p, p) array, which the caller must not change."""

    @abstractmethod
    def part(self, members: np.ndarray) -> Correlation:
        """Return the correlations among some variables, held in the same way."""

    @abstractmethod
    def entries(self, rows: np.ndarray, cols: np.ndarray) -> Array:
        """Return the correlation of each pair `(rows[k], cols[k])` of distinct variables."""

    @abstractmethod
    def block(self, rows: np.ndarray, cols: np.ndarray) -> Array:
        """Return the (len(rows), len(cols)) submatrix."""

    @abstractmethod
    def blocks(self, members: np.ndarray) -> Array:
        """Return the (m, k, k) principal submatrices for m sets of k variables."""

    @abstractmethod
    def copy_columns(self, first: int, out: Array) -> None:
        """Fill `out` with the submatrix whose top left corner is the diagonal entry `first`."""

    @abstractmethod
    def diagonal(self) -> Array: ...

    def mean_square(self) -> float:
        """Average the squared correlations of all pairs."""
        # R Rᵀ and the far smaller Rᵀ R have the same sum of squares.
        p, matrix = len(self), self.whole() if self.root is None else self.root.T @ self.root
        return float((np.einsum("ij,ij->", matrix, matrix) - p) / (p * (p - 1)))


@dataclass(frozen=True, eq=False)
class Dense(Correlation):
    matrix: Array

    def __len__(self) -> int:
        return len(self.matrix)

    def whole(self) -> Array:
        return self.matrix

    def part(self, members: np.ndarray) -> Dense:
        return Dense(self.block(members, members))

    def entries(self, rows: np.ndarray, cols: np.ndarray) -> Array:
        return self.matrix[rows, cols]

    def block(self, rows: np.ndarray, cols: np.ndarray) -> Array:
        return self.matrix[np.ix_(rows, cols)]

    def blocks(self, members: np.ndarray) -> Array:
        return self.matrix[members[:, :, None], members[:, None, :]]

    def copy_columns(self, first: int, out: Array) -> None:
        out[:] = self.matrix[first:, first : first + out.shape[1]]

    def diagonal(self) -> Array:
        return self.matrix.diagonal()


class Factored(Correlation):
    """A row of `root` has length 1, or is zero for a variable that is uncorrelated with all others."""

    root: Array

    def __init__(self, root: Array) -> None:
        self.root = root

    def __len__(self) -> int:
        return len(self.root)

    def whole(self) -> Array:
        matrix = self.root @ self.root.T
        np.fill_diagonal(matrix, 1.0)
        return matrix

    def part(self, members: np.ndarray) -> Factored:
        return Factored(self.root[members])

    def entries(self, rows: np.ndarray, cols: np.ndarray) -> Array:
        entries = np.empty(len(rows))
        for first in range(0, len(rows), _PAIRS_AT_ONCE):
            part = slice(first, first + _PAIRS_AT_ONCE)
            entries[part] = np.vecdot(self.root[rows[part]], self.root[cols[part]])
        return entries

    def block(self, rows: np.ndarray, cols: np.ndarray) -> Array:
        block = self.root[rows] @ self.root[cols].T
        block[rows[:, None] == cols] = 1.0
        return block

    def blocks(self, members: np.ndarray) -> Array:
        roots = self.root[members]
        return roots @ roots.transpose(0, 2, 1)

    def copy_columns(self, first: int, out: Array) -> None:
        np.matmul(self.root[first:], self.root[first : first + out.shape[1]].copy().T, out=out)

    def diagonal(self) -> Array:
        return np.ones(len(self))


def as_correlation(matrix: Correlation | Array) -> Correlation:
    return matrix if isinstance(matrix, Correlation) else Dense(matrix)


def should_factor(n: int, p: int) -> bool:
    """Whether the correlations of n rows of p variables are better held as a factor."""
    return p > max(tuning.WIDE, 2 * n)
