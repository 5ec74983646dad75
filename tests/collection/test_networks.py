"""The population's network, and the tests of what describes the subjects."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pcg_dask as pcg
from pcg_dask.collection.descriptor_tests import descriptor_tests
from tests.support import shared_file

PAIRS = ["source", "target"]


def test_the_population_has_the_true_edges_and_the_subjects_means(each):
    precision = pcg.simulate("ar2", p=6, n=10)[1]
    true = {(f"X{i + 1}", f"X{j + 1}") for i, j in np.argwhere(np.triu(precision, 1))}
    edges = each.edges.set_index(PAIRS)
    assert set(edges.index[edges["q_value"] <= 0.05]) == true
    np.testing.assert_allclose(edges["estimate"], each.weights.mean()[edges.index])
    joined = pd.concat(network.edges for network in each.values()).groupby(PAIRS).size()
    np.testing.assert_allclose(edges["share"], joined.reindex(edges.index, fill_value=0) / 6)
    assert (
        each.to_xarray()["estimate"].sel(network="s2", row="X3", col="X1") == each.weights["X1", "X3"]["s2"]
    )


def test_probabilities_are_those_of_each_sweep(each):
    stored = each.to_xarray()["probability"].sel(network="s4")
    for edge in each["s4"].edges.itertuples():
        assert stored.sel(row=edge.source, col=edge.target) == edge.probability


def test_one_network_or_copies_of_one_give_no_test(subjects, run):
    rows = subjects[["X1", "X2", "X3"]][:80]
    for tables in [rows], [rows, rows, rows]:
        assert run(tables).edges["p_value"].isna().all()


def test_descriptors_are_tested_as_scipy_does(each):
    weights, about = each.weights["X1", "X2"], each.descriptors
    by_arm, by_age = (each.test(name).set_index(PAIRS).loc["X1", "X2"] for name in ("arm", "age"))
    welch = stats.ttest_ind(weights[about["arm"] == "b"], weights[about["arm"] == "a"], equal_var=False)
    line = stats.linregress(about["age"], weights)
    assert by_arm["term"] == "b - a"
    assert list(by_arm[["ci_lower", "ci_upper", "p_value"]]) == pytest.approx(
        [*welch.confidence_interval(), welch.pvalue]
    )
    assert list(by_age[["estimate", "p_value"]]) == pytest.approx([line.slope, line.pvalue])


def test_values_of_ones_own_are_matched_by_label(each):
    ages = each.descriptors["age"]
    pd.testing.assert_frame_equal(each.test(ages[::-1]), each.test("age"))
    with pytest.warns(pcg.PCGWarning, match="without a value: 's5'"):
        assert each.test(ages[:5].to_dict())["p_value"].notna().all()


def test_adjusting_removes_a_confounded_effect_and_keeps_a_real_one():
    rng = np.random.default_rng(0)
    about = pd.DataFrame({"group": np.repeat(["control", "mild", "severe"], 30)})
    about["age"] = np.repeat([30, 40, 50], 30) + rng.normal(0, 6, 90)
    pairs = pd.MultiIndex.from_product([["a"], list("bcd")], names=PAIRS)
    weights = pd.DataFrame(rng.normal(0, 0.05, (90, 3)), columns=pairs)
    weights["a", "b"] += 0.01 * about["age"]
    weights["a", "c"] += 0.2 * (about["group"] == "severe")

    weights, about = weights.rename(index=str), about.rename(index=str)

    def found(covariates):
        table = descriptor_tests(weights, about, "group", covariates).query("q_value < 0.01")
        return set(zip(table["target"], table["term"], strict=True))

    assert ("b", "severe - control") in found(None)
    assert found("age") == found(about[["age"]]) == {("c", "severe - control")}


@pytest.mark.parametrize(
    ("column", "covariates", "words"),
    [
        ("agee", None, "Did you mean 'age'"),
        ("X1", None, "No column 'X1' has one value for each"),
        ([1, 2, 3, 4, 5, 6], None, "by the networks' labels"),
        (pd.Series(range(6)), None, "labelled as the networks are"),
        ({f"s{k}": "same" for k in range(6)}, None, "does not differ"),
        ({f"s{k}": "ab"[k == 0] for k in range(6)}, None, "Only one network has 'b'"),
        ("age", "age", "follows from"),
    ],
)
def test_a_test_that_cannot_be_made_is_refused(each, column, covariates, words):
    with pytest.raises(pcg.InputError, match=words):
        each.test(column, covariates)


def test_exports_read_back_and_replace_only_their_like(each, tmp_path):
    for table in "edges", "weights":
        each.save(tmp_path / f"{table}.csv", table=table)
        each.save(tmp_path / f"{table}.csv", table=table)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "edges.csv"), each.edges, check_dtype=False)
    weights = pd.read_csv(tmp_path / "weights.csv", index_col="network")
    np.testing.assert_allclose(weights["X2 -- X4"], each.weights["X2", "X4"])
    assert weights["arm"].tolist() == list("ababab")
    with pytest.raises(pcg.InputError, match="not an earlier output"):
        each.save(tmp_path / "weights.csv")


@pytest.mark.slow
def test_five_subjects_of_netsim_rank_its_edges_first(run):
    table = pd.read_csv(shared_file("outside/netsim4/subjects.csv.gz"))
    true = set(map(frozenset, pd.read_csv(shared_file("outside/netsim4/edges.csv")).to_numpy()))
    edges = run(table[table["subject"] <= 5], by="subject").edges
    assert set(map(frozenset, edges[PAIRS][: len(true)].to_numpy())) == true
