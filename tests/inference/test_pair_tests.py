"""The estimates, intervals, p-values and q-values of pairs, and the rules that use them."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pcg_dask as pcg
from pcg_dask import edge_tests
from pcg_dask.inference import stepwise
from pcg_dask.inference.neighbours import regress
from pcg_dask.inference.pair_tests import TEST_COLUMNS, PairTests
from pcg_dask.results import pair_table as pair_table
from pcg_dask.solver.correlation_matrix import Dense, Factored
from tests.selection.support import pairs, pairs_where, upper
from tests.support import shared_file

pytestmark = pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")

TESTED = list(TEST_COLUMNS)
NO_PAIRS = np.empty(0, int), np.empty(0, int)


def fitted(data, **options):
    return pcg.sweep(data, resamples=1, n_rho=10, workers=0, **options)


def from_nothing(correlation, n):
    return PairTests(stepwise.refine(Dense(correlation), n, NO_PAIRS, NO_PAIRS)[0])


def true_weights(precision):
    return upper(-precision / np.sqrt(np.outer(precision.diagonal(), precision.diagonal())))


def residuals(data, columns, given):
    design = np.c_[np.ones(len(data)), data[:, given]]
    return data[:, columns] - design @ np.linalg.lstsq(design, data[:, columns])[0]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.booleans(), min_size=5, max_size=5), st.integers(0, 99))
def test_a_regression_gives_the_correlations_of_least_squares_residuals(joined, seed):
    rng = np.random.default_rng(seed)
    data, partners, joined = (
        rng.normal(size=(30, 6)) @ rng.normal(size=(6, 6)),
        np.arange(1, 6),
        np.array(joined),
    )
    expected = [
        np.corrcoef(residuals(data, [0, each], partners[joined & (partners != each)]).T)[0, 1]
        for each in partners
    ]
    np.testing.assert_allclose(
        regress(Dense(np.corrcoef(data.T)), 0, partners, joined).partial, expected, atol=1e-4
    )


def test_exam_marks_give_the_textbook_partial_correlations_and_graph():
    sweep = fitted(shared_file("data/marks.csv"))
    textbook = [0.33, 0.23, 0.00, 0.02, 0.28, 0.08, 0.02, 0.43, 0.36, 0.25]
    tests = edge_tests(sweep)
    np.testing.assert_allclose(tests["estimate"], textbook, atol=0.006)
    network = pcg.select(sweep, "refined")
    assert pairs(network) == set(map(frozenset, tests[["source", "target"]].values[np.array(textbook) > 0.1]))


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_with_many_rows_no_p_value_is_below_that_of_rs_regression(simulated, swept, tmp_path):
    simulated[0].to_csv(tmp_path / "data.csv", index=False)
    script = "cat(summary(lm(X1 ~ ., read.csv('data.csv')))$coefficients[-1, 4])"
    output = subprocess.run(["Rscript", "-e", script], cwd=tmp_path, capture_output=True, check=True).stdout
    from_r, ours = np.array(output.split(), float), edge_tests(swept()).query("source == 'X1'")
    assert (ours["p_value"] >= from_r * (1 - 1e-5)).all()
    # R takes the rows for normal, as a store without the pairs' sample sizes does.
    as_normal = edge_tests(swept().drop_vars("pair_n").assign_attrs(independent_n=400)).query(
        "source == 'X1'"
    )
    assert np.isclose(as_normal["p_value"], from_r, rtol=1e-4, atol=0).any()
    assert list(ours["ci_lower"] * ours["ci_upper"] > 0) == list(from_r < 0.05)


@pytest.mark.parametrize(("graph", "n"), [("random", 120), ("star", 120), ("ar2", 400)])
def test_intervals_cover_and_null_p_values_are_not_too_small(graph, n):
    covered, null = [], []
    for seed in range(12):
        data, precision = pcg.simulate(graph, 30, n, seed)
        found = from_nothing(data.corr().to_numpy(), n).columns(*np.triu_indices(30, 1))
        weights = true_weights(precision)
        covered += list(((found["ci_lower"] <= weights) & (weights <= found["ci_upper"]))[weights != 0])
        null += list(found["p_value"][weights == 0])
        assert (found["ci_lower"] * found["ci_upper"] > 0)[found["p_value"] < 0.05].all()
    assert 0.92 < np.mean(covered) < 0.985
    for level in (0.01, 0.05, 0.5):
        assert np.mean(np.array(null) <= level) < level + 3 * np.sqrt(level / len(null))


def test_a_hub_with_more_neighbours_than_rows_has_weights_of_the_right_size():
    data, precision = pcg.simulate("star", p=60, n=50, seed=0)
    network = pcg.select(fitted(data), "refined")
    assert len(pairs(network) ^ pairs_where(precision != 0, data.columns)) <= 1
    assert network.edges["estimate"].median() == pytest.approx(60**-0.5, rel=0.15)
    assert (network.edges["q_value"] < 0.05).mean() > 0.9


def test_the_q_values_and_the_rules_follow_from_the_p_values():
    sweep = fitted(pcg.simulate("random", p=25, n=150, seed=1)[0])
    tests = edge_tests(sweep)
    np.testing.assert_allclose(tests["q_value"], stats.false_discovery_control(tests["p_value"]))
    for options, passed in (
        ({"fdr": 0.2}, tests["q_value"] <= 0.2),
        ({"pfer": 2}, tests["p_value"] <= 2 / 300),
    ):
        network = pcg.select(sweep, **options)
        assert set() < pairs(network) == set(map(frozenset, tests[passed][["source", "target"]].values))
        assert "Benjamini and Hochberg" in network.describe()


@pytest.mark.parametrize("rule", ["probable", "refined", "fdr", "pfer", "stability", "stars", "ebic"])
def test_every_rule_reports_the_same_tests(swept, rule):
    edges = pcg.select(swept(), rule).edges
    assert edges[TESTED].notna().all(axis=None)
    tests = edge_tests(swept(), edges).drop(columns="verdict")
    pd.testing.assert_frame_equal(tests, edges[["source", "target", *TESTED, "probability"]])


def test_pairs_are_tested_in_the_order_given(swept):
    asked = edge_tests(swept(), [("X3", "X2"), ("X1", "X2"), ("X2", "X3")])
    assert list(asked["source"]) == ["X3", "X1", "X2"]
    np.testing.assert_allclose(asked[TESTED], edge_tests(swept()).loc[[11, 0, 11], TESTED])
    assert edge_tests(swept(), ("X3", "X2")).equals(asked[:1])
    assert edge_tests(swept(), []).shape == (0, 9)


@pytest.mark.parametrize(
    ("given", "message"),
    [([("X1", "X99")], "X99"), ([("X1", "X1")], "twice"), ("X1", "list of pairs"), (3, "list of pairs")],
)
def test_bad_pairs_are_refused(swept, given, message):
    with pytest.raises(pcg.InputError, match=message):
        edge_tests(swept(), given)


def test_all_pairs_of_a_wide_table_are_refused(swept, monkeypatch):
    monkeypatch.setattr(pair_table, "_MOST_VARIABLES", 11)
    with pytest.raises(pcg.InputError, match="Give the pairs"):
        edge_tests(swept())


def test_a_store_is_tested_by_its_path_unless_it_is_a_comparisons(simulated, tmp_path):
    sweep = fitted(simulated[0], store=tmp_path / "run")
    assert edge_tests(tmp_path / "run").equals(edge_tests(sweep))
    for call in (edge_tests, pcg.select):
        with pytest.raises(pcg.InputError, match="comparison of groups"):
            call(sweep.assign(sample_side=sweep["sample_row"] % 2))


def test_few_rows_are_announced():
    sweep = fitted(pcg.simulate("ar2", p=20, n=40, seed=0)[0])
    with pytest.warns(pcg.PCGWarning, match="40 independent rows.*approximate"):
        edge_tests(sweep)
    assert "approximate" in pcg.select(sweep, fdr=0.1).warnings[0]
    assert "approximate" in repr(pcg.select(sweep, "refined"))


def test_too_few_rows_for_a_test_give_no_significance():
    data = pcg.simulate("ar2", p=8, n=6, seed=0)[0]
    tests = edge_tests(fitted(data.assign(X2=data["X1"] + 0.01 * data["X2"])))
    assert (tests[["ci_lower", "ci_upper", "p_value"]] == [-1, 1, 1]).all(axis=None)


def test_repeated_rows_count_as_their_subjects():
    rng, subjects = np.random.default_rng(0), np.repeat(range(40), 8)
    data = rng.normal(size=(40, 12))[subjects] + 0.3 * rng.normal(size=(320, 12))
    assert (edge_tests(fitted(data))["p_value"] < 0.05).mean() > 0.2
    assert (edge_tests(fitted(data, groups=subjects))["p_value"] < 0.05).mean() < 0.08


def test_dependent_columns_give_finite_tests():
    counts = np.exp(pcg.simulate("ar2", p=8, n=300, seed=0)[0])
    assert np.isfinite(edge_tests(fitted(counts, transform="clr"))[TESTED]).all(axis=None)


@pytest.mark.parametrize("factored", [False, True])
def test_screening_finds_what_the_search_of_all_pairs_finds(monkeypatch, factored):
    data = pcg.simulate("ar2", p=80, n=600, seed=0)[0]
    correlation, root = data.corr().to_numpy(), stats.zscore(data.to_numpy()).T / np.sqrt(600)
    whole = from_nothing(correlation, 600)
    monkeypatch.setattr(stepwise, "MOST_UNSCREENED", 10)
    chain = np.arange(79), np.arange(1, 80)
    screened = PairTests(
        stepwise.refine(Factored(root) if factored else Dense(correlation), 600, chain, chain)[0]
    )
    assert len(screened.p_value) < len(whole.p_value) / 3
    np.testing.assert_array_equal(screened.graph.edges, whole.graph.edges)
    ours, theirs = (pd.DataFrame(each.columns(*np.triu_indices(80, 1))) for each in (screened, whole))
    np.testing.assert_allclose(ours[TESTED[:4]], theirs[TESTED[:4]], atol=1e-7)
    assert (ours["q_value"] >= theirs["q_value"] * (1 - 1e-6)).all()


def test_a_first_format_store_without_all_correlations_says_what_to_rerun():
    sweep = pcg.open_sweep(Path(__file__).parents[1] / "released" / "finished.zarr").load()
    assert pcg.select(sweep).rule == "stability"
    sweep["correlation"][0, -1] = sweep["correlation"][-1, 0] = np.nan
    network = pcg.select(sweep, pfer=3)
    assert len(network.edges)
    assert network.edges[TESTED].isna().all(axis=None)
    assert "does not cover" in repr(network)
    for call in (edge_tests, lambda ds: pcg.select(ds, fdr=0.1), lambda ds: pcg.select(ds, "refined")):
        with pytest.raises(pcg.InputError, match="Run the command that made it again"):
            call(sweep)
