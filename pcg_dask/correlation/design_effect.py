"""How much noisier correlations are than independent normal rows would make them: sandwich variances.

A row's influence on the correlation r of two standardised variables is xy − r(x² + y²)/2. Rows that
depend on each other form a cluster, whose influences are summed. The variance of those sums, over what
normal rows would give, is the pair's design effect. Heavy tails and dependence both raise it.
"""

from collections.abc import Callable, Iterator

import numpy as np

from pcg_dask._memory import row_blocks
from pcg_dask.preprocessing.block_sums import zero_gaps
from pcg_dask.preprocessing.excerpt import spread_columns

Scores = Callable[[np.ndarray], np.ndarray]
"""Gives a copy of some rows, standardised, with NaN in the gaps. A tall table is never copied whole."""

# An excess within this many standard errors of normal rows is taken for chance: of the table, and of a pair.
_TABLE_ERRORS, _PAIR_ERRORS = 3.0, 4.0
_MOST_PARTNERS = 100
_BATCH_ENTRIES = 2**19


def variable_effects(
    scores: Scores, n: int, p: int, clusters: np.ndarray | None = None, allowed: float = 1.0
) -> np.ndarray:
    """Return (p,) values a, such that the design effect of the pair (i, j) is about `allowed` × (1 + aᵢaⱼ).

    One pair's sandwich variance is too noisy to use, so each variable's is pooled over its partners.
    `clusters` holds a code from 0 for each of the n rows.
    """
    partners = spread_columns(map(scores, _row_batches(n, p)), min(p, _MOST_PARTNERS))
    counts, products = np.zeros((2, p, len(partners)))
    for rows in _row_batches(n, p):
        seen = zero_gaps(x := scores(rows))
        counts += seen.T @ seen[:, partners]
        products += x.T @ x[:, partners]
    r = (products / counts.clip(1)).clip(-1, 1)
    r[partners, np.arange(len(partners))] = counts[partners, np.arange(len(partners))] = 0
    if clusters is None:
        squares, concentration = _squared_influences(scores, n, partners, r), 1 / n
    else:
        squares = _squared_cluster_influences(scores, clusters, partners, r)
        concentration = np.square(
            np.bincount(clusters) / n
        ).sum()  # one over the effective number of clusters
    observed = np.where(counts > 0, squares, 0).sum(axis=1) / max(1 - concentration, 1 / n)
    excess = observed / (counts * (1 - r**2) ** 2).sum(axis=1).clip(1) / allowed - 1

    # Correlated variables repeat each other, and count as fewer.
    distinct = p / (1 + (p - 1) * max(np.mean(r**2) - 1 / n, 0))
    error = 2 * np.sqrt((concentration + 1 / n) / (distinct * max(distinct - 1, 1)))
    mean, excess = float(_beyond_chance(excess.mean(), _TABLE_ERRORS * error)), excess.clip(0)
    return excess * np.sqrt(mean) / excess.mean() if mean else np.zeros(p)


def typical_effect(effects: np.ndarray) -> float:
    """Return the design effect of a typical pair, from `variable_effects`."""
    return 1 + float(np.median(effects)) ** 2


def pair_effects(
    pooled: np.ndarray, fourth: np.ndarray, r: np.ndarray, rows: np.ndarray | float
) -> np.ndarray:
    """Raise the `pooled` design effects where a pair's own is clearly larger, as when one row makes its r.

    `fourth` is the mean of xᵢ²xⱼ² over the pair's `rows`, which is 1 + 2r² for normal ones.
    """
    error = 2 * pooled / np.sqrt(np.maximum(rows, 1))
    return pooled + _beyond_chance(fourth / (1 + 2 * r**2) - pooled, _PAIR_ERRORS * error)


def _beyond_chance(excess: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """Shrink to 0 what is within chance, and hardly at all what is far beyond (the non-negative garrote)."""
    return (excess - chance**2 / np.maximum(excess, chance)).clip(0)


def _squared_influences(scores: Scores, n: int, partners: np.ndarray, r: np.ndarray) -> np.ndarray:
    """Return the (p, partners) sums over the rows, with the square multiplied out."""
    total = np.zeros(r.shape)
    for rows in _row_batches(n, len(r)):
        seen = zero_gaps(x := scores(rows))
        y, x2 = x[:, partners], x * x
        y2 = y * y
        total += (1 + r**2 / 2) * (x2.T @ y2) - r * ((x2 * x).T @ y + x.T @ (y2 * y))
        total += r**2 / 4 * ((x2 * x2).T @ seen[:, partners] + seen.T @ (y2 * y2))
    return total


def _squared_cluster_influences(
    scores: Scores, clusters: np.ndarray, partners: np.ndarray, r: np.ndarray
) -> np.ndarray:
    """Return the (p, partners) sums over the clusters, taking a few of one size at a time."""
    total, order, sizes = np.zeros(r.shape), np.argsort(clusters, kind="stable"), np.bincount(clusters)
    for size in np.unique(sizes[sizes > 0]):
        alike = order[sizes[clusters[order]] == size].reshape(-1, size)
        step = max(_BATCH_ENTRIES // (len(r) * max(size, len(partners))), 1)
        for rows in np.split(alike, range(step, len(alike), step)):
            seen = zero_gaps(x := scores(rows.ravel()).reshape(*rows.shape, -1))
            y = x[..., partners]
            spread = (x * x).mT @ seen[..., partners] + seen.mT @ (y * y)
            total += np.square(x.mT @ y - r * spread / 2).sum(axis=0)
    return total


def _row_batches(n: int, p: int) -> Iterator[np.ndarray]:
    return (np.arange(*part.indices(n)) for part in row_blocks(n, p))
