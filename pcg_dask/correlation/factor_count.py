"""How many common factors a table has, and which apparent ones are hubs."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from pcg_dask._blas import one_blas_thread
from pcg_dask.correlation.factor_removal import Causes, Removal, fit_removal, root_of, slopes_on
from pcg_dask.correlation.moments import moments, with_definite_estimate
from pcg_dask.correlation.working_model import sparse_precision
from pcg_dask.preprocessing.excerpt import some_columns, some_rows
from pcg_dask.preprocessing.table import Table

# A factor's eigenvalue must be this many times the largest that noise would give.
_ABOVE_NOISE = 1.5
# Accept a factor if it saves at least this many edges per variable, or if its eigenvalue exceeds this.
_EDGES_SAVED = 0.65
_LARGE_EIGENVALUE = 12.0
# A factor is a hub if conditioning on one variable leaves at most this share of its strength.
_REMNANT = 0.05
# The median squared z-score of the loadings of a factor that reaches most variables.
_SPREAD = 4.0
# A hub's unique variance is at most this share of the median variable's.
_HUB_UNIQUENESS = 0.15
_MOST_COUNTED = 10
_MOST_COLUMNS = 100
_MOST_CELLS = 250_000


@dataclass(frozen=True, eq=False)
class CommonFactors:
    """The factors that are left given the `hubs`, and the share of each variable's variance that is theirs."""

    factors: int
    hubs: tuple[int, ...]
    shares: np.ndarray


def most_factors(n: float, p: int) -> int:
    """Return the most factors that leave enough of a table for a network."""
    return max(0, min((p - 1) // 3, int(n) // 4))


@dataclass(frozen=True, eq=False)
class _Fits:
    """A root of correlations from n rows, and the fits of factors to it so far."""

    root: np.ndarray
    n: float
    done: dict[int, Removal] = field(default_factory=dict)

    @property
    def noise(self) -> float:
        """The largest eigenvalue of independent variables' correlations (Marchenko and Pastur)."""
        return (1 + np.sqrt(len(self.root) / self.n)) ** 2

    def clear(self, factors: int, least: float = 0.0) -> Removal | None:
        """Return the fit of so many factors, if all stand clear of the noise and are stronger than `least`."""
        if factors not in self.done:
            self.done[factors] = fit_removal(self.root, self.n, Causes(factors))
        strong = self.done[factors].strengths > max(_ABOVE_NOISE * self.noise, least)
        return self.done[factors] if np.count_nonzero(strong) == factors else None

    def given(self, hub: int) -> _Fits:
        rest = self.root - slopes_on(self.root, [hub]) @ self.root[[hub]]
        length = np.linalg.norm(rest, axis=1, keepdims=True)
        return _Fits(rest / np.where(length > 1e-6, length, np.inf), self.n)


@one_blas_thread()
def count_factors(correlation: np.ndarray, n: float) -> CommonFactors:
    """Count the factors that neither noise, nor a sparse network, nor a measured variable explains."""
    fits, hubs = _Fits(root_of(correlation), n), []
    loadings = _needed_loadings(fits)
    # Factors can absorb most of a star, and leave too little of it to be counted: so look one further.
    while (count := loadings.shape[1]) and (found := _hub(fits, count) or _hub(fits, count + 1, strict=True)):
        hub, fits = found
        hubs.append(hub)
        loadings = _needed_loadings(fits)
    return CommonFactors(loadings.shape[1], tuple(hubs), np.square(loadings).sum(axis=1))


def find_hubs(correlation: np.ndarray, n: float, factors: int) -> tuple[int, ...]:
    """Find the variables that act as further factors, beside so many unmeasured ones."""
    fits, hubs = _Fits(root_of(correlation), n), list[int]()
    while len(hubs) < _MOST_COUNTED and (found := _hub(fits, factors + 1, strict=True)):
        hub, fits = found
        hubs.append(hub)
    return tuple(hubs)


def _hub(fits: _Fits, factors: int, strict: bool = False) -> tuple[int, _Fits] | None:
    """Find a variable that is itself one of so many factors, and the correlations given it.

    With `strict` it must be the hub of most variables. The working model finds a smaller one unaided.
    """
    if (removal := fits.clear(factors)) is None:
        return None
    own = np.maximum(1 - np.square(removal.loadings).sum(axis=1), 1e-9)
    hub, reach = int(own.argmin()), np.median(fits.n * removal.loadings[:, -1] ** 2 / own)
    if strict and (reach < _SPREAD or own[hub] > _HUB_UNIQUENESS * np.median(own)):
        return None
    given = fits.given(hub)
    is_noise = np.linalg.eigvalsh(given.root @ given.root.T)[-1] < 1.1 * fits.noise
    return (hub, given) if is_noise or not given.clear(factors, _REMNANT * removal.strengths[-1]) else None


def _needed_loadings(fits: _Fits) -> np.ndarray:
    """Fit more and more factors, and keep those that leave the simplest network."""
    root, n, correlation = fits.root, fits.n, fits.root @ fits.root.T
    eigenvalues = np.linalg.eigvalsh(correlation)[::-1]
    if eigenvalues[0] < _ABOVE_NOISE * fits.noise:
        return root[:, :0]
    evident = _evident(eigenvalues, fits.noise)
    best, lowest = root[:, :0], _edges_per_variable(correlation, n)
    for factors in range(1, min(_MOST_COUNTED, most_factors(n, len(root))) + 1):
        if (factors > evident and _EDGES_SAVED * factors >= lowest) or not (removal := fits.clear(factors)):
            break
        rest = removal(root)
        cost = _edges_per_variable(rest @ rest.T, n) + _EDGES_SAVED * factors
        if cost < lowest or factors <= evident:
            best, lowest = removal.loadings, cost
    return best


def _evident(eigenvalues: np.ndarray, noise: float) -> int:
    """Count the huge factors. With few rows no variable can choose many neighbours, so they save few edges."""
    left = np.maximum(eigenvalues.sum() - np.r_[0, eigenvalues.cumsum()[:-1]], 1e-9) / len(eigenvalues)
    # Once there is one factor, another is no false alarm, and is judged against the variance that is left.
    bars = np.where(np.arange(len(left)) == 0, 3, 2) * noise
    return int(np.cumprod(eigenvalues / left > np.maximum(bars, _LARGE_EIGENVALUE)).sum())


def _edges_per_variable(covariance: np.ndarray, n: float) -> float:
    return np.count_nonzero(np.triu(sparse_precision(covariance, n), 1)) / len(covariance)


def before_factors(table: Table) -> tuple[np.ndarray, int, np.ndarray]:
    """Return the correlations of some columns with the factors still in, their n, and which columns they are."""
    part = some_rows(table, _MOST_CELLS // min(len(table.names), _MOST_COLUMNS))
    columns = some_columns(part, _MOST_COLUMNS)
    options = replace(part.options, factors=0)
    if not options.kind.is_product:  # The count allows only for the noise of products.
        options = replace(options, correlation="pearson")
    part = with_definite_estimate(replace(part.with_columns(columns), options=options, hubs=()))
    n = part.effective_n + table.factors
    return moments(part).correlation.whole(), max(n, 2), columns
