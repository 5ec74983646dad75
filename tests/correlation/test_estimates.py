"""Spearman, polychoric and EM correlations, against published values and other ways to compute them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import pcg_dask as pcg
from benchmarks.tables.planted import clean_rows, contaminated, frame
from pcg_dask.correlation.moments import held_out_covariance, moments
from tests.support import shared_file
from tests.table_support import independent_n, largest_z, load, noise


def polychoric(data, rows=None, **options):
    return moments(load(data, correlation="polychoric", **options), rows).correlation.whole()


def test_spearman_matches_scipy_in_a_resample_with_ties():
    data, rows = np.exp(pcg.simulate("ar2", 5, 60)[0]).round(1), np.arange(70) % 40
    found = moments(load(data, correlation="spearman"), rows).correlation.whole()
    assert_allclose(found, stats.spearmanr(data.iloc[rows]).statistic, atol=1e-12)


def test_polychoric_correlations_of_ptsd_match_qgraph():
    table = load(shared_file("data/ptsd.csv"), correlation="polychoric")
    found = pd.DataFrame(moments(table).correlation.whole(), table.names, table.names)
    assert_allclose([found.B1.B2, found.D6.D7], [0.5712659, 0.7059810], atol=2e-6)
    assert np.linalg.eigvalsh(found)[0] == pytest.approx(0.1579218, abs=2e-6)


@pytest.mark.parametrize("r", [-0.9, 0, 0.4, 0.5, 0.8])
def test_tetrachoric_correlations_have_a_closed_form(r):
    both = round(20_000 * (1 / 4 + np.arcsin(r) / (2 * np.pi)))
    data = np.repeat([[0, 0], [1, 1], [0, 1], [1, 0]], [both, both, 10_000 - both, 10_000 - both], axis=0)
    assert polychoric(data)[0, 1] == pytest.approx(r, abs=3e-4)


@pytest.mark.parametrize("r", [-0.6, 0.93])
def test_polychoric_maximises_scipys_likelihood(r):
    normals = np.random.default_rng(0).multivariate_normal([0, 0], [[1, r], [r, 1]], 150)
    data = np.c_[np.digitize(normals[:, 0], [-1, 0.2, 1.5]), np.digitize(normals[:, 1], [0, 1])]
    counts = pd.crosstab(*data.T).to_numpy()
    cuts = [stats.norm.ppf(np.r_[0, counts.sum(axis).cumsum()] / 150).clip(-7, 7) for axis in (1, 0)]
    corners = np.stack(np.meshgrid(*cuts, indexing="ij"), axis=-1)

    def loss(rho):
        below = stats.multivariate_normal([0, 0], [[1, rho], [rho, 1]]).cdf(corners)
        return -(counts * np.log(np.diff(np.diff(below, axis=0)).clip(1e-300))).sum()

    best = optimize.minimize_scalar(loss, bounds=(-0.99, 0.99)).x
    assert polychoric(data)[0, 1] == pytest.approx(best, abs=1e-3)


def test_mixed_columns_recover_the_normals_correlations():
    rows = clean_rows("ar2", 6, 20_000, 0)[0]
    data = frame(rows * 7 + 3).assign(x0=1.0 * (rows[:, 0] > 0.6), x1=np.digitize(rows[:, 1], [-1, 0, 0.4]))
    assert_allclose(polychoric(data), np.corrcoef(rows.T), atol=0.02)


def test_polychoric_correlations_given_a_site():
    rows, site = clean_rows("hub", 10, 20_000, 0)[0], np.arange(20_000) % 4
    items = frame(np.digitize(rows + 0.6 * noise(4, 10).to_numpy()[site], [-1.3, -0.4, 0.4, 1.3]))
    found = polychoric(items.assign(site=np.array(list("abcd"))[site]), covariates="site")
    assert_allclose(found, np.corrcoef(rows.T), atol=0.03)
    assert abs(polychoric(items) - np.corrcoef(rows.T)).max() > 0.2


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(12, 40), st.integers(2, 5), st.sampled_from([0, 0.3]))
def test_resamples_that_lose_levels_give_a_definite_matrix(seed, n, levels, gaps):
    draws = np.random.default_rng(seed)
    items = np.digitize(draws.normal(size=(n, 8)) + 2 * draws.normal(size=(n, 1)), np.arange(levels - 1.0))
    items = np.vstack([np.where(draws.random(items.shape) < gaps, np.nan, items), [[0] * 8, [1] * 8]])
    found = polychoric(items, draws.integers(n, size=n), missing="pairwise")
    assert np.linalg.eigvalsh(found)[0] > 0
    assert_allclose(found, found.T, atol=1e-15)


def test_em_is_the_closed_form_estimate_when_one_column_has_gaps():
    """Anderson (1957). Here large x hide y, which biases both kinds of deletion."""
    x, error = noise(3000, 2).to_numpy().T
    y, seen = x + error, x < 0.3
    line = stats.linregress(x[seen], y[seen])
    variance = np.var(y[seen] - line.slope * x[seen]) + line.slope**2 * x.var()
    found = moments(load(np.c_[x, np.where(seen, y, np.nan)], missing="em"))
    assert found.correlation.whole()[0, 1] == pytest.approx(
        line.slope * x.std() / np.sqrt(variance), abs=2e-3
    )
    assert found.mean[1] == pytest.approx(line.intercept + line.slope * x.mean(), abs=3e-3)
    assert found.scale[1] == pytest.approx(np.sqrt(variance), abs=3e-3)
    assert line.rvalue < found.correlation.whole()[0, 1] - 0.1


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(15, 40), st.integers(2, 30), st.floats(0.1, 0.5))
def test_em_is_definite_however_little_there_is(seed, n, p, share):
    draws = np.random.default_rng(seed)
    values = draws.normal(size=(n, p)) + 3 * draws.normal(size=(n, 1))
    values[3:][draws.random((n - 3, p)) < share] = np.nan
    values[3 + np.arange(p) % (n - 3), np.arange(p)] = np.nan
    assert np.linalg.eigvalsh(moments(load(values, missing="em")).correlation.whole())[0] > 0


def test_em_counts_a_row_as_often_as_it_is_drawn():
    data, rows = contaminated("20% missing", clean_rows("ar2", 5, 80, 0)[0], 0), np.arange(110) % 50
    copied = load(data.to_numpy()[rows], missing="em")
    assert_allclose(
        moments(load(data, missing="em"), rows).correlation.whole(),
        moments(copied).correlation.whole(),
        atol=1e-9,
    )


def test_columns_with_many_gaps_can_be_left_out():
    data = noise(40, 4)
    data.iloc[:24, 0] = data.iloc[:4, 1] = np.nan
    table = load(data, max_missing=0.5, missing="listwise")
    assert (table.names, len(table.values)) == (("x1", "x2", "x3"), 36)
    assert "too many missing values ('x0')" in table.notes[1]


@pytest.mark.parametrize(
    ("planted", "options"),
    [
        ("five levels", {"correlation": "polychoric"}),
        ("20% missing", {"missing": "em"}),
        ("20% missing", {"missing": "pairwise"}),
    ],
)
def test_the_n_for_tests_matches_the_noise(planted, options):
    table = load(contaminated(planted, clean_rows("empty", 30, 800, 0)[0], 0), **options)
    found = moments(table).correlation.whole()
    assert independent_n(table) * np.mean(found[np.triu_indices(30, 1)] ** 2) == pytest.approx(1, abs=0.15)
    assert independent_n(table) < 700
    assert largest_z(found, independent_n(table)) < 4.2


@pytest.mark.parametrize(
    ("planted", "options"),
    [("five levels", {"correlation": "polychoric"}), ("20% missing", {"missing": "em"})],
)
def test_held_out_rows_estimate_the_same_matrix(planted, options):
    rows = clean_rows("star", 5, 12_000, 0)[0]
    table = load(contaminated(planted, rows, 0), **options)
    found = held_out_covariance(table, np.arange(6000), np.arange(6000, len(table.values)))
    assert_allclose(found, np.corrcoef(rows.T), atol=0.06)


def test_polychoric_pairs_may_be_taken_in_batches(monkeypatch):
    items = contaminated("five levels", clean_rows("ar2", 9, 200, 0)[0], 0)
    at_once = polychoric(items)
    monkeypatch.setattr("pcg_dask.correlation.contingency_likelihood._BATCH_PAIRS", 20)
    assert_allclose(polychoric(items), at_once)
