"""Permutation tests of the differences between two networks."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from pcg_dask.solver.solution import Sparse

# Two permutations that give the same groups must tie, whatever the rounding.
_TIE = 1e-9


def stack(fits: Sequence[Sparse], p: int) -> tuple[np.ndarray, sparse.csr_array]:
    """Return the pairs that any fit joins, as row * p + col, and their weights with a row for each fit."""
    codes = np.concatenate([fit.rows.astype(np.int64) * p + fit.cols for fit in fits])
    pairs, columns = np.unique(codes, return_inverse=True)
    starts = np.cumsum([0, *(len(fit.values) for fit in fits)])
    values = np.concatenate([fit.values for fit in fits])
    return pairs, sparse.csr_array((values, columns, starts), shape=(len(fits), len(pairs)))


def global_statistics(first: sparse.csr_array, second: sparse.csr_array) -> pd.DataFrame:
    """Return "structure" and "strength" for each permutation, from weights of shape (permutation, pair)."""
    largest = abs(first - second).max(axis=1).toarray().ravel() if first.shape[1] else 0.0
    gap = abs(first).sum(axis=1) - abs(second).sum(axis=1)
    # Noise adds more strength to a smaller group, under every permutation alike.
    return pd.DataFrame({"structure": largest, "strength": np.abs(gap - gap.mean())})


def global_tests(statistics: pd.DataFrame) -> pd.DataFrame:
    """Return each column's observed `statistic`, which is its first row, and its permutation `p_value`."""
    observed = statistics.iloc[0]
    return pd.DataFrame({"statistic": observed, "p_value": (statistics >= observed - _TIE).mean()})


def pair_tests(differences: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Return each pair's p-value and q-value from differences (permutation, pair), the observed ones first.

    A pair's own p-value cannot go below 1 / (permutations + 1), too coarse to correct for hundreds of pairs.
    So the false discovery rate of each threshold is estimated from all pairs, as in SAM: the mean number of
    differences beyond it under permutation, over the number observed.
    """
    sizes, count = abs(differences), differences.shape[0]
    observed = sizes[[0]].toarray().ravel()
    cut = observed - _TIE
    beyond = np.bincount(sizes.indices, sizes.data >= cut[sizes.indices], len(cut))
    p_values = np.where(cut > 0, beyond / count, 1.0)

    order = np.argsort(observed)
    by_chance = (sizes.nnz - np.sort(sizes.data).searchsorted(cut[order])) / count
    found = len(cut) - observed[order].searchsorted(cut[order])
    q_values = np.empty(len(cut))
    q_values[order] = np.minimum.accumulate(np.where(cut[order] > 0, by_chance / found, 1.0))
    return p_values, q_values.clip(p_values, 1)
