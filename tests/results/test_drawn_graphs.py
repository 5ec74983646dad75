"""Intervals from the drawn graphs, and the case-dropping coefficient of a network."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pcg_dask as pcg
from pcg_dask.results.centrality_intervals import _share_in_top
from pcg_dask.results.subsampling import Subsampler
from pcg_dask.solver.correlation_matrix import Dense, Factored
from tests.advice import follow_advice

pytestmark = pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")


def quick(data, **options):
    return pcg.sweep(data, resamples=8, n_rho=8, workers=0, **options).load()


@pytest.fixture(scope="module")
def doubtful():
    return quick(pcg.simulate("random", p=15, n=70, seed=0)[0])


@given(st.integers(0, 99), st.integers(1, 7))
def test_tied_variables_share_their_places_in_the_top(seed, top):
    drawn = np.random.default_rng(seed).integers(0, 3, (4, 5))
    first, last = (stats.rankdata(-drawn, end, axis=1) for end in ("min", "max"))
    expected = ((top - first + 1) / (last - first + 1)).clip(0, 1).mean(axis=0)
    np.testing.assert_allclose(_share_in_top(drawn, top), expected)


def test_intervals_cover_the_true_degrees_and_strengths():
    covered = []
    for seed in range(4):
        data, precision = pcg.simulate("scale_free", p=15, n=300, seed=seed)
        root = np.sqrt(precision.diagonal())
        weights = np.abs(precision / np.outer(root, root)) - np.eye(15)
        found = pcg.select(quick(data)).centrality_intervals()
        truths = {"degree": (weights > 1e-9).sum(axis=0), "strength": weights.sum(axis=0)}
        covered += [[(found[f"{m}_lower"] <= t) & (t <= found[f"{m}_upper"]) for m, t in truths.items()]]
        assert (found["degree_upper"] - found["degree_lower"]).mean() < 2.5
    assert (np.mean(covered, axis=(0, 2)) > 0.88).all()


def test_the_top_shares_do_not_depend_on_which_edges_a_rule_took(doubtful):
    loose, strict = (pcg.select(doubtful, **options) for options in ({"probability": 0.1}, {"fdr": 0.01}))
    assert len(loose.edges) > len(strict.edges)
    first, second = (network.centrality_intervals().filter(like="_top") for network in (loose, strict))
    pd.testing.assert_frame_equal(first, second)
    np.testing.assert_allclose(first.sum(), 3)


def test_the_summary_shows_the_interval_of_the_highest_degree(doubtful):
    network = pcg.select(doubtful)
    name = network.nodes.sort_values(["degree", "strength"]).index[-1]
    degree, lower, upper = network.centrality_intervals().loc[
        name, ["degree", "degree_lower", "degree_upper"]
    ]
    assert lower < upper
    assert f"Most connected: {name} ({degree:.0f}; {lower:.0f} to {upper:.0f})" in repr(network)


def test_a_hub_differs_from_a_leaf_and_equal_edges_do_not():
    network = pcg.select(quick(pcg.simulate("star", p=8, n=500, seed=0)[0], keep="frequencies"))
    assert network.difference_test("X1", "X2", "degree")[["difference", "differ"]].tolist() == [6, True]
    edges = [network.difference_test(("X1", "X2"), ("X1", f"X{k}")) for k in range(3, 9)]
    assert sum(result["differ"] for result in edges) <= 1
    assert all(result["lower"] < result["difference"] < result["upper"] for result in edges)


@pytest.mark.parametrize(("n", "p", "share"), [(60, 4, 0.5), (12, 20, 0.6), (40, 20, 0.3)])
def test_drawn_subsamples_vary_as_subsamples_of_normal_rows_do(n, p, share):
    rng = np.random.default_rng(0)
    rows = stats.zscore(rng.normal(size=(n, p)) + rng.normal(size=(n, 1)))
    subsampler = Subsampler(Dense(np.corrcoef(rows.T)), n, 0)
    drawn = [subsampler.draw(share).whole()[0, 1] for _ in range(500)]
    # A rotation that fixes the mean gives other normal rows with the same correlations.
    centred = np.linalg.svd(np.eye(n) - 1 / n)[0][:, :-1]
    real = []
    for turn in stats.ortho_group.rvs(n - 1, 500, random_state=rng):
        turned = centred @ turn @ centred.T @ rows[:, :2]
        real.append(np.corrcoef(turned[: round(share * n)].T)[0, 1])
    assert stats.ks_2samp(drawn, real).pvalue > 0.01


def test_a_wide_subsample_stays_a_factor():
    root = stats.zscore(np.random.default_rng(0).normal(size=(20, 3000))).T / np.sqrt(20)
    assert Subsampler(Factored(root), 20, 0).draw(0.5).root.shape == (3000, 9)


@pytest.mark.parametrize("rule", ["probable", "fdr", "refined"])
def test_a_clear_hub_survives_dropping_rows_and_a_doubtful_order_does_not(doubtful, rule):
    clear = pcg.select(quick(pcg.simulate("star", p=8, n=2000, seed=0)[0]), rule)
    stable = pcg.centrality_stability(clear, subsamples=10)
    assert stable.coefficient["strength"] == 0.75
    assert f"10 subsamples under the rule {rule}" in repr(stable)
    found = pcg.centrality_stability(pcg.select(doubtful, rule), subsamples=20).correlations
    by_share = found.fillna(0).groupby("dropped")["strength"].mean()
    assert by_share.iloc[0] > 0.7 > by_share.iloc[-1]


def test_a_network_of_penalised_fits_is_sent_to_a_casedrop_sweep(doubtful):
    with pytest.raises(pcg.InputError, match="resampling='casedrop' at rho"):
        pcg.centrality_stability(pcg.select(doubtful, "ebic"))


def test_advice_on_a_sweep_that_drops_no_rows(data):
    def stability(**options):
        pcg.centrality_stability(pcg.sweep(data, rho=0.1, resamples=10, workers=0, **options))

    follow_advice("no_case_dropping", stability)
