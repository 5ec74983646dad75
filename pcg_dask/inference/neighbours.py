"""Each variable's regression on its neighbours, and what it says about the pairs that it is part of."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from pcg_dask._blas import one_blas_thread
from pcg_dask.inference.sample_sizes import SampleSizes
from pcg_dask.solver.correlation_matrix import Correlation

Pairs = tuple[np.ndarray, np.ndarray]
"""The positions of the two variables of each pair, the lower first."""

# Keeps a regression on exactly dependent columns defined.
RIDGE = 1e-10
# A variable with more neighbours than this share of the rows is not regressed on them.
CROWDED_SHARE = 1 / 3


class Regression(NamedTuple):
    """One variable regressed on its neighbours. The arrays have an entry for each partner asked about."""

    # The two variables' correlation given the neighbours, the partner itself aside.
    partial: np.ndarray
    # The variance that those leave the partner, and the variance that all neighbours leave the variable.
    partner_variance: np.ndarray
    variance: float
    # One for each neighbour.
    slopes: np.ndarray


def regress(correlation: Correlation, variable: int, partners: np.ndarray, joined: np.ndarray) -> Regression:
    """Regress a variable on the `partners` that `joined` marks."""
    block = correlation.block(np.append(partners[joined], variable), partners)
    among, own = block[:-1], block[-1]
    whitener = _inverse_root(among.compress(joined, axis=1))
    # A hub is joined to most of its partners, which need no projection.
    apart, scores = ~joined, whitener @ own[joined]
    projected = whitener @ among.compress(apart, axis=1)
    slopes, variance = scores @ whitener, max(1 - scores @ scores, RIDGE)
    left, partial = np.empty((2, len(partners)))
    left[apart] = unexplained = np.maximum(1 - np.vecdot(projected.T, projected.T), RIDGE)
    partial[apart] = (own[apart] - scores @ projected) / np.sqrt(variance * unexplained)
    left[joined] = unexplained = 1 / np.maximum(np.vecdot(whitener.T, whitener.T), 1)
    effect = slopes * np.sqrt(unexplained)
    partial[joined] = effect / np.sqrt(effect**2 + variance)
    return Regression(partial.clip(-1 + RIDGE, 1 - RIDGE), left, variance, slopes)


def _inverse_root(correlation: np.ndarray, ridge: float = RIDGE) -> np.ndarray:
    """Return a triangle R for which RᵀR is the inverse."""
    if not len(correlation):
        return correlation
    factor, failed = lapack.dpotrf(correlation + ridge * np.eye(len(correlation)), lower=True)
    if failed and ridge < 1:  # A singular matrix that was rounded can be slightly indefinite.
        return _inverse_root(correlation, 100 * ridge)
    return lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]


class Neighbourhoods:
    """A graph among candidate pairs. Arrays of shape (2, pairs) hold the view from each end of a pair."""

    def __init__(
        self, correlation: Correlation, n: SampleSizes | float, pairs: Pairs, joined: np.ndarray
    ) -> None:
        self.sizes = n if isinstance(n, SampleSizes) else SampleSizes(n)
        self.correlation, self.n, self.p = correlation, self.sizes.n, len(correlation)
        self.ends, self.joined = np.array(pairs, dtype=np.intp), joined.copy()
        self.pair_n = self.sizes.at(*self.ends)
        self.degree = np.bincount(self.ends[:, joined].ravel(), minlength=self.p)
        self.partial, self.partner_variance = np.zeros(self.ends.shape), np.ones(self.ends.shape)
        self.slope, self.variance = np.zeros(self.ends.shape), np.ones(self.p)
        # The likelihood ratio statistic of each partial correlation.
        self.gain = np.zeros(self.ends.shape)
        order = np.argsort(self.ends.ravel(), kind="stable")
        self._views = np.split(order, np.bincount(self.ends.ravel(), minlength=self.p).cumsum()[:-1])
        self._partners = self.ends[::-1].ravel()
        self._update(np.arange(self.p))

    @property
    def crowded(self) -> np.ndarray:
        return self.degree > CROWDED_SHARE * self.n

    @property
    def edges(self) -> Pairs:
        return self.ends[0, self.joined], self.ends[1, self.joined]

    def adjacency(self) -> sparse.csr_array:
        return self.at_edges(np.ones(self.ends.shape, dtype=bool))

    def at_edges(self, views: np.ndarray) -> sparse.csr_array:
        """Return a matrix whose row i holds variable i's view of each of its edges."""
        ends = self.ends[:, self.joined]
        entries = views[:, self.joined].ravel(), (ends.ravel(), ends[::-1].ravel())
        return sparse.csr_array(entries, shape=(self.p, self.p))

    def among(self, pairs: Pairs) -> tuple[Neighbourhoods, np.ndarray]:
        """Return the same graph with other candidates, and the positions of `pairs` among those."""
        codes = [rows.astype(np.int64) * self.p + cols for rows, cols in (self.edges, pairs)]
        merged = np.sort(np.concatenate(codes))
        merged = merged[np.diff(merged, prepend=-1) > 0]
        other = Neighbourhoods(
            self.correlation, self.sizes, np.divmod(merged, self.p), np.isin(merged, codes[0])
        )
        return other, np.searchsorted(merged, codes[1])

    def flip(self, pairs: np.ndarray) -> None:
        """Join the given candidates if they are apart, and part them if they are joined."""
        self.joined[pairs] ^= True
        for end in self.ends:
            np.add.at(self.degree, end[pairs], np.where(self.joined[pairs], 1, -1))
        self._update(np.unique(self.ends[:, pairs]))

    @one_blas_thread()
    def _update(self, variables: np.ndarray) -> None:
        for variable, is_crowded in zip(variables.tolist(), self.crowded[variables].tolist(), strict=True):
            views = self._views[variable]
            if is_crowded or not len(views):
                self.partial.flat[views] = self.gain.flat[views] = self.slope.flat[views] = 0
                continue
            joined = self.joined.take(views, mode="wrap")
            found = regress(self.correlation, variable, self._partners[views], joined)
            self.partial.put(views, found.partial)
            self.partner_variance.put(views, found.partner_variance)
            self.slope.put(views[joined], found.slopes)
            self.variance[variable] = found.variance
            # Bartlett's factor, with which the statistic is close to chi-squared even in few rows.
            factor = np.maximum(
                self.pair_n.take(views, mode="wrap") - 2.5 - self.degree[variable] + joined, 0
            )
            self.gain.put(views, -factor * np.log1p(-(found.partial**2)))
