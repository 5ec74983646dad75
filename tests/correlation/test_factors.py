"""Unmeasured causes: common factors, and the totals of compositions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pcg_dask as pcg
from benchmarks.tables.planted import clean_rows, contaminated, frame
from pcg_dask.correlation.moments import held_out_covariance, moments
from pcg_dask.preprocessing.table_options import TableOptions
from pcg_dask.solver.correlation_matrix import Factored
from tests.table_support import independent_n, largest_z, load, noise, partial_correlations, sweep

pytestmark = pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")


@pytest.mark.parametrize("graph", ["ar2", "hub", "scale_free"])
@pytest.mark.parametrize(
    ("planted", "remedy"),
    [
        ("one factor", {"factors": 1}),
        ("three factors", {"factors": "auto"}),
        ("counts", {"transform": "clr"}),
    ],
)
def test_the_clean_partial_correlations_come_back(graph, planted, remedy):
    rows = clean_rows(graph, 40, 5000, seed=7)[0]
    found = moments(load(contaminated(planted, rows, 7), **remedy)).correlation.whole()
    # Counting reads adds noise of its own.
    limit = 0.12 if planted == "counts" else 0.05
    assert_allclose(partial_correlations(found), partial_correlations(np.cov(rows.T)), atol=limit)


def test_a_variable_that_tracks_the_factor_is_no_hub():
    draws = np.random.default_rng(0)
    cause = draws.normal(size=(400, 1))
    data = noise(400, 30) + cause * np.r_[5, draws.uniform(0.7, 1.3, 29)]
    assert pcg.select(sweep(data)).nodes.degree["x0"] > 20
    assert len(pcg.select(sweep(data, factors=1)).edges) <= 2


@pytest.mark.parametrize("factors", [1, "auto"])
def test_a_true_hub_survives_beside_a_factor(factors):
    rows, truth = clean_rows("star", 40, 1000, seed=3)
    table = load(contaminated("one factor", rows, 3), factors=factors)
    assert (table.options.factors, table.hubs) == (1, (0,))
    assert (abs(moments(table).correlation.whole()[truth]) > 0.2).all()


@pytest.mark.parametrize("graph", ["star", "ar2", "empty"])
def test_auto_leaves_a_table_without_factors_alone(graph):
    rows = clean_rows(graph, 30, 300, seed=4)[0]
    assert_allclose(moments(load(rows, factors="auto")).correlation.whole(), np.corrcoef(rows.T))


def test_factors_are_fitted_within_the_resample():
    data, rows = contaminated("one factor", clean_rows("hub", 20, 300, 0)[0], 0), np.arange(150)
    changed = data.copy()
    changed.iloc[150:] = noise(150, 20).to_numpy()
    first, second = (moments(load(each, factors=1), rows).correlation.whole() for each in (data, changed))
    assert_allclose(first, second)


def test_factors_lower_n_and_are_limited():
    assert independent_n(load(noise(100, 20), factors=2)) == pytest.approx(98 * 0.9**2)
    with pytest.raises(pcg.InputError, match=r"7 factors cannot be told from the network. Give at most 6"):
        load(noise(100, 20), factors=7)


def counts(n, p, seed, depths=(20_000, 20_000), spread=0.5):
    draws = np.random.default_rng(seed)
    amounts = np.exp(draws.normal(size=(n, p)) * draws.uniform(0.5, 1.3, p) + np.linspace(0, -spread, p))
    reads = np.exp(draws.uniform(*np.log(depths), n)).astype(int)
    return frame(draws.multinomial(reads, amounts / amounts.sum(axis=1, keepdims=True)))


@pytest.mark.parametrize(
    "data",
    [
        pytest.param(counts(2000, 4, 0), id="few taxa"),
        pytest.param(counts(1000, 25, 1, (500, 50_000), 7), id="rare taxa and uneven totals"),
        pytest.param(counts(1000, 8, 2) / 20_000 + 1e-9, id="shares"),
        pytest.param(
            frame(np.random.default_rng(3).poisson(np.exp(noise(1000, 8) + np.arange(8)))), id="unclosed"
        ),
    ],
)
def test_clr_invents_no_correlation(data):
    assert largest_z(moments(load(data, transform="clr")).correlation.whole(), len(data)) < 4


def test_each_block_has_its_own_total():
    data = pd.concat(
        [
            counts(800, 6, 0, (5000, 90_000)).add_prefix("bac_"),
            counts(800, 5, 1, (200, 9000)).add_prefix("fun_"),
        ],
        axis=1,
    )
    assert largest_z(moments(load(data, transform="clr")).correlation.whole(), 800) > 6
    for totals in "fun_*", "bac_*,fun_*":
        assert largest_z(moments(load(data, transform="clr", totals=totals)).correlation.whole(), 800) < 4


@pytest.mark.parametrize(
    ("totals", "message"),
    [("y*", "'y\\*' matches 0"), (["x*", "x1"], "'x1' matches 'x\\*', 'x1'"), ("x1", "at least 2 columns")],
)
def test_bad_totals(totals, message):
    with pytest.raises(pcg.InputError, match=message):
        load(counts(30, 5, 0), transform="clr", totals=totals)


def test_rare_columns_are_named_and_filtered():
    data = counts(200, 6, 0).assign(rare=np.arange(200) % 25 == 0).astype(int)
    assert "'rare'. Leave them out with min_prevalence=0.1" in load(data, transform="clr").warnings[0]
    table = load(data, transform="clr", min_prevalence=0.1)
    assert (len(table.names), table.warnings) == (6, ())
    assert moments(load(data, transform="clr"), np.arange(1, 25)).constant.tolist() == [False] * 6 + [True]


def test_a_star_of_equal_edges_leaves_no_trace_in_shares():
    """Its log-ratios have exactly the covariance of independent variables', so no method can find it."""
    p, centring = 8, np.eye(8) - 1 / 8
    star = np.linalg.inv(pcg.simulate("star", p, 1)[1])
    independent = np.diag([star[0, 0] * (1 - p**-0.5) ** 2, *[1] * (p - 1)])
    assert_allclose(centring @ star @ centring, centring @ independent @ centring, atol=1e-12)


@pytest.mark.parametrize(
    "options", [{"transform": "clr"}, {"transform": "clr", "factors": 1}, {"factors": 2}]
)
def test_holding_out_the_training_rows_gives_their_correlation(options):
    table, rows = load(counts(80, 12, 0, (300, 300), 3), **options), np.arange(60)
    assert_allclose(
        held_out_covariance(table, rows, rows), moments(table, rows).correlation.whole(), atol=1e-9
    )


@pytest.mark.parametrize("options", [{}, {"transform": "clr"}, {"factors": 1}, {"correlation": "spearman"}])
def test_a_wide_table_gives_the_same_matrix_as_a_factor(options, monkeypatch):
    table, rows = (
        load(counts(12, 1600, 0, (10**6, 10**6)), **options),
        np.array([0, 0, 1, 3, 4, 4, 4, 7, 8, 11]),
    )
    wide = moments(table, rows)
    monkeypatch.setattr("pcg_dask.preprocessing.table.should_factor", lambda n, p: False)
    assert isinstance(wide.correlation, Factored)
    assert_allclose(wide.correlation.whole(), moments(table, rows).correlation.whole(), atol=1e-8)


@pytest.mark.parametrize("factors", [2, "auto"])
def test_factors_and_hubs_do_not_depend_on_the_order_of_many_columns(factors):
    data = contaminated("three factors", clean_rows("hub", 130, 80, 0)[0], 0)
    order = np.random.default_rng(0).permutation(130)
    first, second = (moments(load(each, factors=factors)).correlation for each in (data, data.iloc[:, order]))
    assert_allclose(first.block(order, order), second.whole(), atol=1e-9)


def test_the_stored_loadings_are_the_covariance_that_was_taken_out():
    data = contaminated("one factor", clean_rows("hub", 20, 2000, 0)[0], 0) * np.arange(1, 21)
    result = sweep(data, factors=1)
    loadings, scale = result["factor_loadings"].values, result["scale"].values
    rebuilt = result["correlation"].values * np.outer(scale, scale) + loadings @ loadings.T
    assert_allclose(rebuilt, data.cov(ddof=0), rtol=1e-6)


@pytest.mark.parametrize(
    ("p", "named", "other"), [(400, "Chandrasekaran", "analysis"), (401, "analysis", "Chandra")]
)
def test_the_sentence_names_the_method_that_runs(p, named, other):
    (sentence,) = TableOptions(factors=2).sentences(p)
    assert named in sentence
    assert other not in sentence
