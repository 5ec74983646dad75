"""The table of variables, its intervals and its stability."""

import dataclasses
import pickle
import shutil
import subprocess

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pcg_dask as pcg
from pcg_dask.results import centrality
from pcg_dask.results.case_dropping import centrality_stability, coefficients
from pcg_dask.results.weighted_graph import WeightedGraph
from tests.selection.support import as_format_2, chosen
from tests.support import shared_file

pytestmark = pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")


def random_graph(p, density, seed):
    rng = np.random.default_rng(seed)
    rows, cols = np.nonzero(np.triu(rng.random((p, p)) < density, 1))
    weights = rng.uniform(-0.5, 0.5, len(rows)) * (rng.random(len(rows)) < 0.9)
    return WeightedGraph(pd.RangeIndex(p), rows, cols, weights)


def partial_correlations(precision):
    precision = np.asarray(precision)
    root = np.sqrt(np.diagonal(precision, axis1=-2, axis2=-1))
    return -precision / root[..., None] / root[..., None, :] * (1 - np.eye(root.shape[-1]))


@pytest.fixture(scope="module")
def table():
    data = pcg.simulate("ar2", p=9, n=300, seed=2)[0]
    return data.assign(X4=-data["X4"])  # so that there are edges of both signs


@pytest.fixture(scope="module")
def network(table):
    """Its centralities are those of the penalised fits."""
    return pcg.select(as_format_2(pcg.sweep(table, rho=0.05, resamples=40, workers=0).load()), threshold=0.9)


@given(st.integers(2, 14), st.floats(0, 1), st.integers(0, 999))
def test_closeness_and_betweenness_are_those_of_networkx(p, density, seed):
    graph, peer = random_graph(p, density, seed), nx.empty_graph(p)
    edges = zip(graph.rows, graph.cols, graph.weights, strict=True)
    peer.add_weighted_edges_from((a, b, 1 / abs(weight)) for a, b, weight in edges if weight)
    found = centrality.centralities(graph)
    assert found["closeness"].to_dict() == pytest.approx(nx.closeness_centrality(peer, distance="weight"))
    assert found["betweenness"].to_dict() == pytest.approx(nx.betweenness_centrality(peer, weight="weight"))


@pytest.mark.slow
def test_the_centralities_are_those_of_qgraph_up_to_their_scale(network, tmp_path):
    if not shutil.which("Rscript") or subprocess.run(["Rscript", "-e", "find.package('qgraph')"]).returncode:
        pytest.skip("needs R with qgraph")
    weights = nx.to_pandas_adjacency(network.to_networkx(), weight="partial_correlation")
    weights.to_csv(tmp_path / "w.csv", index=False)
    script = "write.csv(qgraph::centrality_auto(as.matrix(read.csv('w.csv')))$node.centrality, 'c.csv')"
    subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=True)
    peer, p = pd.read_csv(tmp_path / "c.csv", index_col=0), len(weights)
    peer = peer[["Strength", "ExpectedInfluence", "Closeness", "Betweenness"]]
    scales = [1, 1, p - 1, 2 / (p - 1) / (p - 2)]
    np.testing.assert_allclose(network.nodes[list(centrality.MEASURES)], peer * scales, atol=1e-12)


def test_paths_from_a_sample_of_sources_estimate_those_from_all(monkeypatch):
    graph = random_graph(300, 0.02, 0)
    exact = centrality.centralities(graph)
    monkeypatch.setattr(centrality, "MOST_SOURCES", 200)
    monkeypatch.setattr(centrality, "_DISTANCES_AT_ONCE", 10_000)
    sampled = centrality.centralities(graph)
    for measure in "closeness", "betweenness":
        assert 0.9 < sampled[measure].corr(exact[measure]) < 1 - 1e-6
        assert sampled[measure].mean() == pytest.approx(exact[measure].mean(), rel=0.1)


def test_influence_bridges_and_predictability_follow_their_definitions(network, table):
    nodes = network.nodes
    weights = nx.to_pandas_adjacency(network.to_networkx(), weight="partial_correlation")
    assert (weights < 0).any(axis=None)
    assert nodes["community"].nunique() > 1
    for name, node in nodes.iterrows():
        others = nodes["community"] != node["community"]
        assert node["expected_influence"] == pytest.approx(weights[name].sum())
        assert node["bridge_strength"] == pytest.approx(weights[name][others].abs().sum())
        neighbours = (table - table.mean()).loc[:, weights[name] != 0]
        (left,) = np.linalg.lstsq(neighbours, table[name] - table[name].mean())[1]
        assert node["predictability"] == pytest.approx(1 - left / len(table) / table[name].var(ddof=0))


def test_predictability_with_every_edge_has_its_check_values():
    sweep = pcg.sweep(shared_file("data/ptsd.csv"), rho=0, c=1, resamples=2, workers=0)
    found = pcg.select(sweep, threshold=0.5).nodes["predictability"]
    assert [found.mean(), found["D1"]] == pytest.approx([0.4613703, 0.170087], abs=1e-6)


def test_the_communities_of_the_personality_items_are_the_five_traits():
    items = pd.read_csv(shared_file("data/bfi.csv")).dropna()
    community = pcg.select(pcg.sweep(items, resamples=20, workers=0)).nodes["community"]
    assert community.tolist() == np.repeat([1, 2, 3, 4, 5], 5).tolist()


def test_an_empty_network_has_nothing_central(table):
    nodes = pcg.select(pcg.sweep(table, rho=5, resamples=2, workers=0), "ebic").nodes
    assert nodes.pop("community").tolist() == list(range(1, 10))
    assert (nodes == 0).all(axis=None)


def test_edges_that_the_penalised_fit_lacks_are_pointed_out(table):
    network = pcg.select(as_format_2(pcg.sweep(table, rho=5, resamples=2, workers=0)))
    with pytest.warns(pcg.PCGWarning, match="understate"):
        assert network.nodes["degree"].sum() > network.nodes["strength"].sum() == 0


def test_selecting_and_showing_a_network_leave_the_costly_columns_for_later(network, monkeypatch):
    monkeypatch.setattr("pcg_dask.results.network.describe_variables", None)
    fresh = pcg.select(network.sweep, threshold=0.9)
    assert repr(fresh) == repr(network)
    assert fresh._repr_html_() == network._repr_html_()
    monkeypatch.undo()
    assert pickle.loads(pickle.dumps(fresh)).nodes.equals(network.nodes)
    assert dataclasses.replace(fresh, warnings=()).nodes.equals(network.nodes)


def test_the_table_outlives_its_store(table, tmp_path):
    network = pcg.select(pcg.sweep(table, rho=0.1, resamples=4, store=tmp_path / "s", workers=0), threshold=1)
    shutil.rmtree(tmp_path / "s")
    with pytest.warns(pcg.PCGWarning, match="Predictability is unknown"):
        assert network.nodes["degree"].sum() == 2 * len(network.edges) > 0


def resampled_weights(network):
    """Indexed (resample, row, col), and zero off the selected edges."""
    selected = nx.to_numpy_array(network.to_networkx(), weight=None)
    return partial_correlations(chosen(network)["precision"]) * selected


def type_6(values, level):
    return np.interp(level * (len(values) + 1), np.arange(1, len(values) + 1), np.sort(values))


@pytest.mark.parametrize(("measure", "summand"), [("strength", np.abs), ("expected_influence", np.positive)])
def test_intervals_and_ranks_are_of_the_values_in_the_table(network, measure, summand):
    found, resampled = network.centrality_intervals(top=2), summand(resampled_weights(network)).sum(axis=1)
    np.testing.assert_allclose(found[measure], network.nodes[measure])
    lower, upper = np.transpose([type_6(each, np.array([0.025, 0.975])) for each in resampled.T])
    np.testing.assert_allclose(found[f"{measure}_lower"], np.minimum(lower, found[measure]))
    np.testing.assert_allclose(found[f"{measure}_upper"], np.maximum(upper, found[measure]))
    leading = np.argsort(-resampled, axis=1)[:, :2]
    np.testing.assert_allclose(found[f"{measure}_top"], np.bincount(leading.ravel(), minlength=9) / 40)


def test_variables_without_edges_do_not_all_come_top(table):
    network = pcg.select(pcg.sweep(table, rho=5, resamples=3, workers=0), "ebic")
    np.testing.assert_allclose(network.centrality_intervals(top=3)["strength_top"], 1 / 3)


def test_large_subsamples_give_intervals_as_wide_as_the_bootstrap(table, network):
    def width(network):
        found = network.centrality_intervals()
        return (found["strength_upper"] - found["strength_lower"]).mean()

    sweep = pcg.sweep(
        table, 0.05, network.c, resampling="subsample", subsample_size=0.9, resamples=40, workers=0
    )
    assert width(dataclasses.replace(network, sweep=sweep)) == pytest.approx(width(network), rel=0.25)


def test_differences_of_variables_and_of_edges(network):
    weights = resampled_weights(network)
    strength = np.abs(weights).sum(axis=1)
    cases = {
        ("X1", "X5"): strength[:, 0] - strength[:, 4],
        (("X2", "X1"), ("X3", "X4")): weights[:, 0, 1] - weights[:, 2, 3],
        (("X1", "X2"), ("X8", "X9")): weights[:, 0, 1] - weights[:, 7, 8],
    }
    results = [network.difference_test(*pair) for pair in cases]
    for result, resampled in zip(results, cases.values(), strict=True):
        assert [result["lower"], result["upper"]] == pytest.approx(
            type_6(resampled, np.array([0.025, 0.975]))
        )
    assert [result["differ"] for result in results] == [True, True, False]
    assert results[0]["difference"] == pytest.approx(network.nodes["strength"].loc[["X1", "X5"]] @ [1, -1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("X1", "X11"), "Did you mean 'X1'"),
        (("X1", "X1"), "two different"),
        (("X1", ("X1", "X2")), "two different"),
        ((("X1", "X9"), ("X1", "X2")), "not joined"),
        (("X1", "X2", "closeness"), "choice of measure"),
        ((("X2", "X3"), ("X1", "X2"), "strength"), "Drop measure"),
        ((1, 2), "a variable's name"),
    ],
)
def test_a_wrong_difference_is_explained(network, arguments, message):
    with pytest.raises(pcg.InputError, match=message):
        network.difference_test(*arguments)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": "frequencies"}, "keep='precision'"),
        ({"resampling": "kfold"}, "resampling='bootstrap'"),
        ({"resampling": "casedrop"}, "resampling='bootstrap'"),
        ({"resamples": 1}, "more resamples"),
    ],
)
def test_resamples_that_cannot_give_intervals_are_refused(table, options, message):
    network = pcg.select(pcg.sweep(table, rho=0.1, workers=0, **{"resamples": 10} | options), "ebic")
    with pytest.raises(pcg.InputError, match=message):
        network.centrality_intervals()


@pytest.fixture(scope="module")
def dropped(table):
    return pcg.sweep(table, rho=[0.1, 5], resampling="casedrop", resamples=30, workers=0).load()


def test_each_subsample_is_correlated_with_the_whole(dropped, table):
    with pytest.warns(pcg.PCGWarning, match="3 subsamples for each share"):
        result = centrality_stability(dropped)
    assert result.rho == 0.1
    fits = dropped.isel(c=0, rho=0)
    whole, parts = (
        np.abs(partial_correlations(fits[name])).sum(-1) for name in ("full_precision", "precision")
    )
    np.testing.assert_allclose(result.correlations["strength"], np.corrcoef(whole, parts)[0, 1:])
    kept = [len(pcg.resample_rows(dropped, index)) / len(table) for index in range(30)]
    np.testing.assert_allclose(1 - result.correlations["dropped"], kept, atol=0.002)


def test_empty_networks_count_as_unstable(dropped):
    with pytest.warns(pcg.PCGWarning, match="no edges"):
        result = centrality_stability(dropped, rho=5)
    assert result.coefficient.to_dict() == dict.fromkeys(centrality.MEASURES, 0)
    assert "strength (0.00)" in [text.get_text() for text in result.plot().get_legend().texts]


def test_the_coefficient_is_the_largest_share_at_which_over_95_percent_pass():
    table = pd.DataFrame({"dropped": np.repeat([0.1, 0.3, 0.5], 40), "a": 0.9, "b": 0.9, "c": 0.9, "d": 0.7})
    table.loc[119, "a"] = 0.1
    table.loc[118:, "b"] = np.nan
    table.loc[78:, "c"] = -1
    assert coefficients(table).to_dict() == {"a": 0.5, "b": 0.3, "c": 0.1, "d": 0}


def test_another_scheme_has_no_coefficient(network):
    for wrong in network, network.sweep:
        with pytest.raises(pcg.InputError, match="resampling='casedrop'"):
            centrality_stability(wrong)
