import itertools

import numpy as np
from scipy import sparse, stats

from pcg_dask.results import differences


def test_p_values_agree_with_scipys_exact_permutation_test():
    values = np.random.default_rng(0).normal(size=(8, 3)) + np.repeat([1.5, 0], 4)[:, None]
    halves = [list(half) for half in itertools.combinations(range(8), 4)]
    gaps = np.array(
        [values[half].mean(axis=0) - np.delete(values, half, axis=0).mean(axis=0) for half in halves]
    )
    p_values, q_values = differences.pair_tests(sparse.csr_array(gaps))
    exact = stats.permutation_test((values[:4], values[4:]), lambda a, b, axis: a.mean(axis) - b.mean(axis))
    np.testing.assert_allclose(p_values, exact.pvalue)
    pooled = [(abs(gaps) >= abs(gap) - 1e-12).mean() for gap in gaps[0]]
    np.testing.assert_allclose(q_values, np.maximum(stats.false_discovery_control(pooled), p_values))
