"""The correlations of subsamples, drawn from those of the whole table as if its rows were normal."""

import numpy as np
from scipy import linalg

from pcg_dask.correlation.factor_removal import root_of
from pcg_dask.solver.correlation_matrix import Correlation, Dense, Factored, should_factor


class Subsampler:
    """Given the scatter matrix R Rᵀ of normal rows, that of some of them is R B Rᵀ, with B matrix beta."""

    def __init__(self, correlation: Correlation, n: float, seed: int) -> None:
        self._root = root_of(correlation.whole()) if correlation.root is None else correlation.root
        self._degrees = max(round(n) - 1, self._root.shape[1])
        self._rng = np.random.default_rng(seed)

    def draw(self, share: float) -> Correlation:
        """Return the correlations of a random `share` of the rows."""
        degrees = int(np.clip(round(share * (self._degrees + 1)) - 1, 1, self._degrees))
        kept, dropped = self._wishart_root(degrees), self._wishart_root(self._degrees - degrees)
        whole = np.linalg.cholesky(kept @ kept.T + dropped @ dropped.T)
        root = self._root @ linalg.solve_triangular(whole, kept, lower=True)
        root /= np.maximum(np.linalg.norm(root, axis=1, keepdims=True), np.finfo(float).tiny)
        return Factored(root) if should_factor(degrees, len(root)) else Dense(Factored(root).whole())

    def _wishart_root(self, degrees: int) -> np.ndarray:
        """Return Bartlett's root of a standard Wishart matrix, whose size does not grow with the rows."""
        rank = self._root.shape[1]
        width = min(degrees, rank)
        root = np.tril(self._rng.standard_normal((rank, width)), -1)
        np.fill_diagonal(root, np.sqrt(self._rng.chisquare(degrees - np.arange(width))))
        return root
