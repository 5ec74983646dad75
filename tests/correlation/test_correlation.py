import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from pcg_dask.correlation.moments import held_out_covariance, moments
from pcg_dask.loading.load import load_table
from pcg_dask.preprocessing.table_options import TableOptions

pytestmark = pytest.mark.filterwarnings("ignore::pcg_dask._errors.PCGWarning")


def load(data, **options):
    return load_table(data, TableOptions.checked(**options))


def correlated(n, p, seed=0, gaps=0.0):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(n, p)) + rng.normal(size=(n, 1))
    return np.where(rng.random((n, p)) < gaps, np.nan, values)


@pytest.mark.parametrize("n", [12, 120_000])  # one block, and several
@pytest.mark.parametrize("missing", ["error", "pairwise"])
def test_moments_of_a_bootstrap_match_numpy(n, missing):
    values, rows = correlated(n, 5) + 100, np.random.default_rng(1).integers(n, size=n)
    found = moments(load(values, missing=missing), rows)
    assert_allclose(found.correlation.whole(), np.corrcoef(values[rows].T), atol=1e-12)
    assert_allclose(found.scale, values[rows].std(axis=0))
    assert_allclose(found.mean, values[rows].mean(axis=0))
    assert_array_equal(found.correlation.whole(), found.correlation.whole().T)
    assert_array_equal(found.correlation.diagonal(), 1)


def test_pairwise_matches_pandas():
    values, rows = correlated(200, 5, gaps=0.2), np.random.default_rng(1).integers(190, size=200)
    table = load(values, missing="pairwise")
    assert_allclose(
        moments(table, rows).correlation.whole(), pd.DataFrame(table.values[rows]).corr(), atol=1e-12
    )


def test_ranks_are_taken_within_the_resample():
    values, rows = correlated(50, 4), np.arange(60) % 25
    scores = stats.norm.ppf(stats.rankdata(values[rows], axis=0) / 61)
    assert_allclose(moments(load(values, transform="rank"), rows).correlation.whole(), np.corrcoef(scores.T))


@pytest.mark.parametrize("options", [{}, {"missing": "pairwise"}, {"transform": "rank"}])
def test_a_column_constant_in_the_resample_is_isolated(options):
    values = correlated(40, 3)
    values[:30, 1] = 1e9 + 0.1
    found = moments(load(values, **options), np.arange(30))
    assert found.constant.tolist() == [False, True, False]
    assert found.correlation.whole()[1].tolist() == [0, 1, 0]
    assert found.scale[1] > 0


@given(
    seed=st.integers(0, 100),
    exponents=st.lists(st.integers(-27, 27), min_size=4, max_size=4),
    offsets=st.lists(st.integers(-(10**9), 10**9), min_size=4, max_size=4),
    options=st.sampled_from([{}, {"missing": "pairwise"}, {"missing": "listwise"}, {"transform": "rank"}]),
)
def test_units_and_offsets_change_nothing(seed, exponents, offsets, options):
    # On a binary grid, shifting and scaling lose no bits, so any difference would be ours.
    values = np.round(1024 * correlated(80, 4, seed, gaps=0.05 * ("missing" in options))) / 1024
    changed = pd.DataFrame((values + offsets) * 2.0 ** np.array(exponents))
    expected = moments(load(values, **options)).correlation.whole()
    assert_allclose(moments(load(changed, **options)).correlation.whole(), expected, atol=1e-10)


def test_held_out_rows_are_standardised_by_the_training_rows():
    values, train, test = correlated(50, 4), np.arange(35), np.arange(35, 50)
    scores = stats.zmap(values[test], values[train])
    assert_allclose(held_out_covariance(load(values), train, test), scores.T @ scores / 15)


@pytest.mark.parametrize("options", [{"transform": "rank"}, {"missing": "pairwise"}])
def test_holding_out_the_training_rows_gives_their_correlation(options):
    table, rows = load(correlated(50, 4).round(1), **options), np.arange(35)
    assert_allclose(held_out_covariance(table, rows, rows), moments(table, rows).correlation.whole())
