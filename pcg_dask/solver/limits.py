"""For which c an optimum exists.

A set of m columns of rank r lets the objective fall without bound for every c > r/m. For generic data
the worst set is the whole table; copies, totals and full sets of dummies make smaller ones.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, solve_triangular

from pcg_dask.solver.solution import Array

# A column with less than this share of its variance left unexplained by others depends on them exactly.
UNEXPLAINED = 1e-10
# Without pivoting, rounding can leave a singular matrix a last pivot far above UNEXPLAINED.
CLEARLY_POSITIVE = 1e-5
NEGLIGIBLE_WEIGHT = 1e-6


@dataclass(frozen=True)
class Existence:
    """An optimum needs `c < c_limit`. `dependent` lists the small sets of columns that set that limit."""

    rank: int
    c_limit: float
    dependent: tuple[tuple[int, ...], ...] = ()


def existence(correlation: Array, max_rank: int | None = None) -> Existence:
    """Find the rank and the limit on c. `max_rank` is the number of distinct rows less one, if known."""
    p = len(correlation)
    if (max_rank is None or max_rank >= p) and clearly_positive_definite(correlation):
        return Existence(p, math.inf)
    return existence_from_factor(correlation, *pivoted_factor(correlation, UNEXPLAINED), max_rank)


def proves_divergence(correlation: Array, diagonal: Array, c: float) -> bool:
    """Whether the variables with the largest Θii are so dependent that no optimum exists at c."""
    largest = diagonal.max()
    if largest < 1e3 * c:
        return False
    suspects = (np.flatnonzero(diagonal >= share * largest) for share in (0.1, 1e-2, 1e-3, 0))
    return any(c >= existence(correlation[np.ix_(columns, columns)]).c_limit for columns in suspects)


def default_c(p: int, existence: Existence, n: int | None = None) -> float:
    """Return the paper's default: 1 − 4/n at full rank (1 if n is unknown), else 0.9 of the limit."""
    if math.isfinite(existence.c_limit):
        return 0.9 * min(existence.c_limit, existence.rank / p)
    # Below five samples the formula is not positive; hold its value at five.
    return 1.0 if n is None else 1 - 4 / max(n, 5)


def clearly_positive_definite(correlation: Array) -> bool:
    factor, failed = lapack.dpotrf(correlation.T, lower=True, clean=False)
    return not failed and factor.diagonal().min() ** 2 > CLEARLY_POSITIVE


def pivoted_factor(correlation: Array, unexplained: float) -> tuple[Array, np.ndarray]:
    """Return L, of shape (p, rank), and an order of the columns in which the matrix is L Lᵀ."""
    factor, pivots, rank, _ = lapack.dpstrf(correlation.T, tol=unexplained, lower=True)
    return np.tril(factor[:, :rank]), pivots - 1


def existence_from_factor(
    correlation: Array, factor: Array, order: np.ndarray, max_rank: int | None = None
) -> Existence:
    p, rank = factor.shape
    if max_rank is not None and rank > max_rank:
        # Rounding cannot add rank to the data, but each constant variable's identity row does.
        rank = min(rank, max_rank + _count_isolated(correlation))
    if rank == p:
        return Existence(p, math.inf)
    isolated = _count_isolated(correlation)
    generic_limit = max(rank - isolated, 1) / (p - isolated)
    limits = {
        columns: set_rank / len(columns)
        for columns, set_rank in _dependent_sets(correlation, factor[:, :rank], order)
        if set_rank < rank - isolated
    }
    binding = [set(columns) for columns, limit in limits.items() if limit <= generic_limit]
    largest = [columns for columns in binding if not any(columns < other for other in binding)]
    dependent = tuple(sorted(tuple(sorted(columns)) for columns in largest))
    return Existence(rank, min([generic_limit, *limits.values()]), dependent)


def _count_isolated(correlation: Array) -> int:
    return int((np.count_nonzero(correlation, axis=1) == 1).sum())


def _dependent_sets(
    correlation: Array, factor: Array, order: np.ndarray
) -> Iterator[tuple[frozenset[int], int]]:
    """Yield sets of dependent columns with their ranks.

    Finding every one is NP-hard. These are all copies, and whatever shows in the factor's own basis.
    """
    rank = factor.shape[1]
    copied = (correlation > 1 - UNEXPLAINED) | (correlation < UNEXPLAINED - 1)
    for row in np.flatnonzero(copied.sum(axis=1) > 1):
        yield frozenset(np.flatnonzero(copied[row]).tolist()), 1

    weights = solve_triangular(factor[:rank], factor[rank:].T, lower=True, trans="T", check_finite=False)
    uses = np.abs(weights.T) > NEGLIGIBLE_WEIGHT
    supports = np.unique(uses[uses.sum(axis=1) < rank], axis=0)
    merged: list[np.ndarray] = []
    for support in supports[np.argsort(supports.sum(axis=1), kind="stable")]:
        overlapping = [other for other in merged if (other & support).any()]
        merged = [other for other in merged if not (other & support).any()]
        merged.append(np.logical_or.reduce([support, *overlapping]))
        for basis in (support, merged[-1]):
            spanned = ~uses[:, ~basis].any(axis=1)
            yield frozenset(order[np.concatenate([basis, spanned])].tolist()), int(basis.sum())
