"""For which c an optimum exists.

A set of m columns of rank r lets the objective fall without bound for every c > r/m. For generic data
the worst set is the whole table; copies, totals and full sets of dummies make smaller ones. Finite penalty
weights change nothing, as the penalty is bounded; forbidden pairs can only raise the limit.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, solve_triangular

from pcg_dask.solver import tuning
from pcg_dask.solver.array_types import Array
from pcg_dask.solver.correlation_matrix import Correlation, Dense, as_correlation, should_factor
from pcg_dask.solver.weights import Weights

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


def existence(
    matrix: Correlation | Array, max_rank: int | None = None, weights: Weights | None = None
) -> Existence:
    """Find the rank and the limit on c. `max_rank` is the number of distinct rows less one, if known."""
    correlation, p = as_correlation(matrix), len(matrix)
    if correlation.root is not None and should_factor(correlation.root.shape[1], p):
        found = _existence_from_root(correlation.root, max_rank)
    else:
        whole = correlation.whole()
        correlation = Dense(whole)
        if (max_rank is None or max_rank >= p) and clearly_positive_definite(whole):
            return Existence(p, math.inf)
        found = existence_from_factor(whole, *pivoted_factor(whole, UNEXPLAINED), max_rank)
    return allow_for_forbidden(found, correlation, weights)


def allow_for_forbidden(found: Existence, correlation: Correlation, weights: Weights | None) -> Existence:
    """Raise the limit by what forbidden pairs are sure to allow.

    Θii can grow without bound only if variable i is a combination of those that it may be joined to and
    that grow too. The others are set aside in turn, and each connected part of the rest has its own limit.
    """
    if weights is None or not weights.forbids or found.c_limit == math.inf:
        return found
    from scipy.sparse.csgraph import connected_components  # slow to import, and seldom needed

    p, rank = len(correlation), found.rank
    allowed = weights.allowed(most=tuning.MAX_ALLOWED_PAIRS)
    if allowed is None:
        return found
    may_diverge, tested_with = np.ones(p, bool), np.full(p, -1)
    if 2 * found.rank > p:
        may_diverge = _in_some_dependence(correlation.whole(), found.rank)
    while True:
        before = may_diverge.sum()
        for i in np.flatnonzero(may_diverge):
            others = allowed.indices[allowed.indptr[i] : allowed.indptr[i + 1]]
            others = others[may_diverge[others]]
            if len(others) < rank and len(others) != tested_with[i]:
                tested_with[i], may_diverge[i] = len(others), _is_explained(correlation, int(i), others)
        if may_diverge.sum() == before:
            break
    rest = np.flatnonzero(may_diverge)
    count, labels = connected_components(allowed[rest][:, rest], directed=False)
    if count == 1 and len(rest) == p:
        return found
    parts = [rest[labels == label] for label in range(count)]
    limits = [existence(correlation.part(part), found.rank) for part in parts]
    c_limit = min((limit.c_limit for limit in limits), default=math.inf)
    dependent = [
        tuple(part[list(columns)].tolist())
        for part, limit in zip(parts, limits, strict=True)
        for columns in limit.dependent
        or ([tuple(range(len(part)))] if limit.rank < min(rank, len(part)) else [])
    ]
    return Existence(found.rank, c_limit, tuple(sorted(dependent)))


def _in_some_dependence(correlation: Array, rank: int) -> np.ndarray:
    factor, order = pivoted_factor(correlation, UNEXPLAINED)
    involved = np.ones(len(correlation), bool)
    if factor.shape[1] == rank:
        involved[order[:rank]] = _uses(factor).any(axis=0)
    return involved


def _is_explained(correlation: Correlation, i: int, others: np.ndarray) -> bool:
    if not len(others):
        return False
    factor, order = pivoted_factor(correlation.block(others, others), UNEXPLAINED)
    rank = factor.shape[1]
    shared = correlation.block(others[order[:rank]], np.array([i]))
    explained = (solve_triangular(factor[:rank], shared, lower=True, check_finite=False) ** 2).sum()
    return bool(1 - explained < CLEARLY_POSITIVE)


def proves_divergence(
    correlation: Correlation, diagonal: Array, c: float, forbids: Callable[[np.ndarray], bool] | None = None
) -> bool:
    """Whether the variables with the largest Θii are so dependent that no optimum exists at c.

    `forbids` says whether some pair of the given variables is forbidden, in which case they prove nothing.
    """
    largest = diagonal.max()
    if largest < tuning.DIVERGING * c:
        return False
    candidates = (np.flatnonzero(diagonal >= share * largest) for share in tuning.SUSPECT_SHARES)
    return any(
        c >= existence(correlation.part(columns)).c_limit and not (forbids and forbids(columns))
        for columns in candidates
    )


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
    """Return the rank and the limit on c, from the result of `pivoted_factor`."""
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


def _existence_from_root(root: Array, max_rank: int | None) -> Existence:
    """Among far more variables than rows, the only small dependent sets that can be found are copies."""
    varying = np.flatnonzero(root.any(axis=1))
    if not len(varying):
        return Existence(len(root), math.inf)
    gram = root.T @ root
    rank = pivoted_factor(gram / gram.diagonal().max(), UNEXPLAINED)[0].shape[1]
    rank = rank if max_rank is None else max(min(rank, max_rank), 1)
    generic_limit = rank / len(varying) if rank < len(varying) else math.inf
    binding = sorted(
        copies for copies in _copies(root, varying) if rank > 1 and 1 / len(copies) <= generic_limit
    )
    c_limit = min([generic_limit, *(1 / len(copies) for copies in binding)])
    return Existence(rank + len(root) - len(varying), c_limit, tuple(binding))


def _copies(root: Array, varying: np.ndarray) -> Iterator[tuple[int, ...]]:
    """Copies have the same projection on any direction, but for its sign, so sorting brings them together."""
    direction = np.random.default_rng(0).standard_normal(root.shape[1])
    projection = np.abs(root @ direction)
    order = varying[np.argsort(projection[varying])]
    # How far apart the projections of rows can be, with overwhelming probability, if they count as copies.
    ends = np.searchsorted(projection[order], projection[order] + 10 * math.sqrt(UNEXPLAINED))
    taken = np.zeros(len(root), bool)
    for first in np.flatnonzero(ends > np.arange(len(order)) + 1):
        if not taken[order[first]]:
            near = order[first : ends[first]]
            copies = near[np.abs(root[near] @ root[near[0]]) > 1 - UNEXPLAINED]
            taken[copies] = True
            if len(copies) > 1:
                yield tuple(sorted(copies.tolist()))


def _uses(factor: Array) -> np.ndarray:
    """Return a (p − rank, rank) mask of the basis columns that each other column is a combination of."""
    rank = factor.shape[1]
    weights = solve_triangular(factor[:rank], factor[rank:].T, lower=True, trans="T", check_finite=False)
    return np.abs(weights.T) > NEGLIGIBLE_WEIGHT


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

    uses = _uses(factor)
    supports = np.unique(uses[uses.sum(axis=1) < rank], axis=0)
    merged: list[np.ndarray] = []
    for support in supports[np.argsort(supports.sum(axis=1), kind="stable")]:
        overlapping = [other for other in merged if (other & support).any()]
        merged = [other for other in merged if not (other & support).any()]
        merged.append(np.logical_or.reduce([support, *overlapping]))
        for basis in (support, merged[-1]):
            spanned = ~uses[:, ~basis].any(axis=1)
            yield frozenset(order[np.concatenate([basis, spanned])].tolist()), int(basis.sum())
