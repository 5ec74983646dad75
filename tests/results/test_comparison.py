from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pcg_dask as pcg
from tests.comparison_support import QUICK, chains

pytestmark = pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")


def test_a_planted_difference_is_found_and_placed():
    result = pcg.compare(chains((400, 400), planted=0.45), by="arm", **QUICK)
    assert result.tests.index.tolist() == ["structure", "strength"]
    assert result.tests.loc["structure", "p_value"] == 0.01
    (edge,) = result.edges[result.edges["q_value"] <= 0.05].itertuples()
    assert (edge.source, edge.target) == ("X1", "X4")
    assert edge.difference == edge.first - edge.second == result.tests.loc["structure", "statistic"]


def test_the_groups_weights_are_those_of_separate_fits():
    data = chains((60, 200), planted=0.3)
    result = pcg.compare(data, by="arm", tol=1e-8, **QUICK)
    for column, (label, rows) in zip(("first", "second"), data.groupby("arm"), strict=True):
        fit = pcg.fit(rows.drop(columns="arm").cov(), result.rho, result.c)
        weights = pd.DataFrame(fit.partial_correlation, fit.names, fit.names)
        expected = [weights.loc[edge.source, edge.target] for edge in result.edges.itertuples()]
        np.testing.assert_allclose(result.edges[column], expected, atol=1e-5)
        assert result.groups.loc[label, "n_samples"] == len(rows)


@pytest.mark.slow
def test_p_values_are_uniform_for_unequal_groups_of_one_network():
    found = pd.concat(
        pcg.compare(chains((30, 120), seed=seed), by="arm", permutations=39, workers=0).tests
        for seed in range(40)
    )
    for _, p_values in found.groupby(level=0)["p_value"]:
        assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_a_store_is_extended_and_refuses_other_groups(tmp_path, client):
    data, store = chains(), tmp_path / "run.zarr"
    pcg.compare(data, by="arm", permutations=30, store=store, workers=0)
    grown = pcg.compare(data, by="arm", permutations=99, store=store, client=client)
    pd.testing.assert_frame_equal(grown.edges, pcg.compare(data, by="arm", **QUICK).edges)
    assert pcg.resample_rows(grown.sweep, 1).tolist() == list(range(150, 300))
    with pytest.raises(pcg.InputError, match="different sweep"):
        pcg.compare(data.assign(arm=["a", "b"] * 150), by="arm", store=store, **QUICK)
    with pytest.raises(pcg.InputError, match="different sweep"):
        pcg.sweep(data, store=store, workers=0)
    with pytest.raises(pcg.InputError, match="compare"):
        pcg.select(store)


@pytest.fixture(scope="module")
def three():
    return pcg.compare(chains((400, 300, 150), planted=0.45), by="arm", **QUICK)


def test_among_three_groups_the_odd_one_is_found(three):
    assert three.tests.loc["structure", "p_value"] == 0.01
    structure = three.pairwise.query("test == 'structure'").set_index(["first_group", "second_group"])
    assert (structure["adjusted_p_value"] <= 0.05).to_dict() == {
        ("a", "b"): True,
        ("a", "c"): False,
        ("b", "c"): True,
    }
    found = three.edges.loc[three.edges["q_value"] <= 0.05, "first_group":"target"]
    assert sorted(map(tuple, found.to_numpy())) == [("a", "b", "X1", "X4"), ("b", "c", "X1", "X4")]
    assert "max-T" in three.describe()


@pytest.mark.parametrize(("shuffled", "other"), ["ab", "ba"])
def test_the_more_strongly_connected_group_is_named(shuffled, other):
    data = chains()
    rows = data["arm"] == shuffled
    data.loc[rows, "X1":"X6"] = np.random.default_rng(0).permuted(
        data.loc[rows, "X1":"X6"].to_numpy(), axis=0
    )
    result = pcg.compare(data, "arm", 19, workers=0)
    assert f"'{other}' is more strongly connected than '{shuffled}' (p = 0.05)" in repr(result)


def test_the_overall_test_is_the_best_adjusted_pairwise_one(three):
    assert (three.pairwise["adjusted_p_value"] >= three.pairwise["p_value"]).all()
    best = three.pairwise.groupby("test")["adjusted_p_value"].min()
    assert best.to_dict() == three.tests["p_value"].to_dict()


def test_the_order_of_the_labels_changes_no_statistic(three):
    data = chains((400, 300, 150), planted=0.45)
    renamed = pcg.compare(data.assign(arm=data["arm"].map({"a": "z", "b": "y", "c": "x"})), by="arm", **QUICK)
    pd.testing.assert_frame_equal(renamed.tests, three.tests)


def test_centralities_are_those_of_networkx_and_differ_at_the_planted_edge(three):
    nodes = three.nodes.query("first_group == 'a' and second_group == 'b'")
    edges = three.edges.query("first_group == 'a' and second_group == 'b'")
    community = nodes["community"].to_dict()
    assert len(set(community.values())) > 1
    crosses = edges["source"].map(community) != edges["target"].map(community)
    for side in ("first", "second"):
        weights = edges[side]
        summed = {
            "strength": abs(weights),
            "expected_influence": weights,
            "bridge_strength": abs(weights) * crosses,
        }
        graph = nx.from_pandas_edgelist(edges.assign(**summed), edge_attr=True)
        for measure, rows in nodes.groupby("measure"):
            assert rows[side].to_dict() == pytest.approx(dict(graph.degree(weight=measure)))
    differing = nodes.query("q_value <= 0.05 and measure != 'bridge_strength'")
    assert set(differing.index) == {"X1", "X4"}
    assert (np.sign(differing["difference"]) == np.where(differing["measure"] == "strength", -1, 1)).all()


def test_networks_without_edges_do_not_differ():
    result = pcg.compare(chains((30, 30, 30)), by="arm", permutations=19, rho=5, workers=0)
    assert result.edges.empty
    assert (result.nodes["q_value"] == 1).all()
    assert "No difference in structure was found (p = 1)" in repr(result)


def test_a_store_of_three_groups_is_extended(three, tmp_path):
    call = partial(pcg.compare, chains((400, 300, 150), planted=0.45), "arm", store=tmp_path / "run.zarr")
    call(permutations=20, workers=0)
    pd.testing.assert_frame_equal(call(**QUICK).nodes, three.nodes)
