import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pcg_dask as pcg
from pcg_dask.studies.population import Item, Population, Studies, checked_precision

PRECISION = checked_precision(np.eye(4) - 0.35 * (np.eye(4, k=1) + np.eye(4, k=-1)))
CORRELATION = pd.DataFrame(np.linalg.inv(PRECISION)).pipe(lambda s: s / np.sqrt(np.outer(*[np.diag(s)] * 2)))
ITEMS = {
    0: Item(np.array([0.0, 1]), np.array([0.7, 0.3])),
    1: Item(np.array([1.0, 2, 3, 5]), np.array([0.4, 0.3, 0.2, 0.1])),
    2: Item(np.array([1.0, 2, 3]), np.array([0.2, 0.5, 0.3])),
}


def test_items_have_their_shares_and_the_true_pearson_correlations():
    table = Population.of(PRECISION, ITEMS, {j: item.answers for j, item in ITEMS.items()}).sample(
        100_000, 0, 0
    )
    np.testing.assert_allclose(table.corr(), CORRELATION, atol=0.01)
    shares = table["X2"].value_counts(normalize=True).to_dict()
    assert shares == pytest.approx({1: 0.4, 2: 0.3, 3: 0.2, 5: 0.1}, abs=0.005)


def test_median_splits_follow_sheppards_formula():
    halves = dict.fromkeys(range(4), Item(np.array([0.0, 1]), np.array([0.5, 0.5])))
    root = Population.of(PRECISION, halves, dict.fromkeys(halves, halves[0].answers)).root
    np.testing.assert_allclose(root @ root.T, np.sin(np.pi / 2 * CORRELATION), atol=1e-5)


def test_under_polychoric_the_truth_is_that_of_the_normal_variables():
    table = Population.of(PRECISION, ITEMS, {}).sample(100_000, 0, 0)
    normal = stats.multivariate_normal(cov=CORRELATION.iloc[:2, :2], seed=0)
    lowest = (table["X1"] == 0) & (table["X2"] == 1)
    assert lowest.mean() == pytest.approx(normal.cdf(stats.norm.ppf([0.7, 0.4])), abs=0.005)


def test_a_study_depends_on_its_seed_size_and_number_alone():
    population = Population.of(PRECISION, {}, {})
    few, many = Studies(population, (20,), 2, 0), Studies(population, (10, 20), 5, 0)
    pd.testing.assert_frame_equal(few["n20-1"], many["n20-1"])
    firsts = [
        table.iloc[0, 0] for studies in (many, Studies(population, (20,), 2, 1)) for table in studies.values()
    ]
    assert len(set(firsts)) == 12


def test_the_units_of_the_truth_and_its_rounding_errors_do_not_matter():
    units = np.array([1e-3, 1, 5, 1e4])
    computed = np.linalg.inv(CORRELATION.to_numpy() * np.outer(units, units))
    assert (
        Population.of(checked_precision(computed), {}, {}).digest == Population.of(PRECISION, {}, {}).digest
    )


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.ones((30, 4)), "no square matrix"),
        ([[1, np.nan], [np.nan, 1]], "finite numbers"),
        ([["a", "b"], ["c", "d"]], "not all numbers"),
        ([[0, 0.3], [0.3, 0]], "identity matrix minus"),
        ([[1, 0.3], [0, 1]], "not symmetric"),
        ([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]], "eigenvalue of -0.8"),
    ],
)
def test_a_matrix_that_is_no_precision_is_refused(matrix, message):
    with pytest.raises(pcg.InputError, match=message):
        checked_precision(matrix)
