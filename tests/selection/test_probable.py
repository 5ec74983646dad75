"""The default rule, and what the probabilities change under the others."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import pcg_dask as pcg
from tests.advice import follow_advice
from tests.selection.support import pairs, pairs_where
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")


def quick(data, **options):
    return pcg.sweep(data, resamples=8, n_rho=8, workers=0, **options)


@pytest.fixture(scope="module")
def table():
    """Rows so few that some edges are doubtful."""
    return pcg.simulate("random", p=20, n=80, seed=0)[0]


@pytest.fixture(scope="module")
def sweep(table):
    return quick(table).load()


def test_it_is_the_default_unless_an_option_of_another_rule_is_given(swept):
    assert pcg.select(swept()).rule == pcg.select(swept("kfold"), probability=0.9).rule == "probable"
    for options in ({"threshold": 0.9}, {"rho": 0.15}, {"c": 0.7}):
        assert pcg.select(swept(), **options).rule == "stability"


@pytest.mark.parametrize("cut", [None, 0.1, 0.9])
def test_the_edges_are_the_pairs_that_reach_the_cut(sweep, cut):
    network, tests = pcg.select(sweep, probability=cut), pcg.edge_tests(sweep)
    reaching = tests[tests["probability"] >= (cut or network.details["probability"])]
    assert set() < pairs(network) == set(map(frozenset, reaching[["source", "target"]].values))
    false = (1 - reaching["probability"]).sum()
    assert network.details["expected_false"] == pytest.approx(false)
    assert f"{(reaching['probability'] >= 0.9).sum()} edges are sure" in repr(network)


def test_many_rows_give_the_true_graph_and_expect_no_false_edge():
    data, precision = pcg.simulate("ar2", p=20, n=5000, seed=0)
    network = pcg.select(quick(data))
    assert pairs(network) == pairs_where(precision != 0, data.columns)
    assert network.details["expected_false"] < 0.5


@pytest.mark.parametrize(("n", "p"), [(15, 20), (300, 8), (200, 40)])
def test_noise_gives_no_network_and_says_so(n, p):
    network = pcg.select(quick(np.random.default_rng(n + p).normal(size=(n, p))))
    assert network.edges.empty
    assert [warning.code for warning in network.warnings] == ["no_network"]


def test_a_forbidden_pair_is_never_an_edge_and_an_unpenalised_one_always():
    data = pcg.simulate("star", p=8, n=500, seed=0)[0]
    sweep = quick(data, penalty_weights={("X1", "X2"): np.inf, ("X5", "X6"): 0})
    assert frozenset(["X5", "X6"]) in pairs(pcg.select(sweep, probability=1))
    assert frozenset(["X1", "X2"]) not in pairs(pcg.select(sweep, probability=1e-9))


def test_a_file_of_its_edges_has_one_weight(sweep):
    edges = pcg.select(sweep).edges
    np.testing.assert_array_equal(
        edges[["partial_correlation", "lower", "upper"]], edges[["estimate", "ci_lower", "ci_upper"]]
    )


@pytest.mark.parametrize("rule", ["probable", "fdr", "refined", "stability", "ebic"])
def test_centralities_and_exports_share_one_weight(sweep, rule):
    network = pcg.select(sweep, rule)
    graph = network.to_networkx()
    weights = nx.to_pandas_adjacency(
        graph, weight="partial_correlation" if rule in ("stability", "ebic") else "estimate"
    )
    assert len(network.edges)
    np.testing.assert_allclose(nx.to_pandas_adjacency(graph), weights.abs())
    np.testing.assert_allclose(network.nodes["strength"], weights.abs().sum())
    np.testing.assert_allclose(network.nodes["expected_influence"], weights.sum())
    np.testing.assert_allclose(network.centrality_intervals()["strength"], weights.abs().sum())


def test_tests_depend_on_neither_the_seed_nor_the_order_or_keying_of_the_columns(table, sweep):
    signs = np.resize([1, -1, -1], 20)
    other = quick((table * signs).iloc[:, ::-1], seed=5)
    ours = pcg.edge_tests(sweep)
    theirs = pcg.edge_tests(other, ours)
    pd.testing.assert_frame_equal(ours[["p_value", "q_value"]], theirs[["p_value", "q_value"]], rtol=1e-5)


def test_a_pair_is_absent_only_if_the_rows_could_have_shown_it():
    def verdicts(n):
        data, precision = pcg.simulate("ar2", p=10, n=n, seed=0)
        return pcg.edge_tests(quick(data))["verdict"], precision[np.triu_indices(10, 1)] != 0

    (many, linked), (few, _) = verdicts(3000), verdicts(25)
    assert list(many == "present") == list(linked)
    assert (many[~linked] == "absent").mean() > 0.8
    assert (few[linked] == "undecided").mean() > 0.7


def test_an_earlier_store_says_how_to_get_probabilities():
    sweep = pcg.open_sweep(ROOT / "tests" / "released" / "finished.zarr")
    network = pcg.select(sweep)
    assert network.edges["probability"].isna().all()
    assert "degree" not in network.centrality_intervals()
    with pytest.raises(pcg.InputError, match="Run the command that made it again"):
        pcg.select(sweep, probability=0.9)


def test_advice_on_a_cut_that_nothing_reaches():
    sweep = quick(np.random.default_rng(0).normal(size=(50, 6)))
    follow_advice(
        "none_probable", lambda **given: pcg.select(sweep, **given), {"probability": 1e-6}, probability=1
    )


def test_an_edge_that_two_rows_make_is_named(table, sweep):
    noise = np.random.default_rng(0).normal(0, 0.3, (2, len(table)))
    noise[:, :2] += 9, -8
    network = pcg.select(quick(table.assign(a=noise[0], b=noise[1])), probability=0.2)
    assert any("decide 1 edge: 'a -- b'" in warning for warning in network.warnings)
    assert not any("decide" in warning for warning in pcg.select(sweep).warnings)


def test_the_summary_says_which_probabilities_are_assumed(table, sweep):
    assumed = pcg.select(quick(table.iloc[:, :4], penalty_weights=[("X1", "X2", 0)]))
    assert "1 unpenalised pair is 1 by assumption" in repr(assumed)
    assert "by assumption" not in repr(pcg.select(sweep))
