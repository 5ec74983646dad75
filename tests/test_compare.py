import itertools

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats

import pcg_dask as pcg
from pcg_dask.cli.main import main
from pcg_dask.resampling.draws import Units
from pcg_dask.results import differences
from pcg_dask.workflow.planning.permutation import ComparisonSpec, Permutation

QUICK = {"permutations": 99, "workers": 0}

pytestmark = pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")


def two_groups(sizes=(150, 150), planted=0.0, seed=0, p=6):
    """A chain in both groups; the second also joins X1 and X4."""
    rng, parts = np.random.default_rng(seed), []
    for label, n in zip("ab", sizes, strict=True):
        precision = np.eye(p) - 0.3 * (np.eye(p, k=1) + np.eye(p, k=-1))
        precision[0, 3] = precision[3, 0] = planted * (label == "b")
        values = rng.multivariate_normal(np.zeros(p), np.linalg.inv(precision), n)
        parts.append(pd.DataFrame(values, columns=[f"X{j + 1}" for j in range(p)]).assign(arm=label))
    return pd.concat(parts, ignore_index=True)


def test_a_planted_difference_is_found_and_placed():
    result = pcg.compare(two_groups((400, 400), planted=0.45), by="arm", **QUICK)
    assert result.tests.index.tolist() == ["structure", "strength"]
    assert result.tests.loc["structure", "p_value"] == 0.01
    (edge,) = result.edges[result.edges["q_value"] <= 0.05].itertuples()
    assert (edge.source, edge.target) == ("X1", "X4")
    assert edge.difference == edge.first - edge.second == result.tests.loc["structure", "statistic"]


def test_the_groups_weights_are_those_of_separate_fits():
    data = two_groups((60, 200), planted=0.3)
    result = pcg.compare(data, by="arm", tol=1e-8, **QUICK)
    for column, (label, rows) in zip(("first", "second"), data.groupby("arm"), strict=True):
        fit = pcg.fit(rows.drop(columns="arm").cov(), result.rho, result.c)
        weights = pd.DataFrame(fit.partial_correlation, fit.names, fit.names)
        expected = [weights.loc[edge.source, edge.target] for edge in result.edges.itertuples()]
        np.testing.assert_allclose(result.edges[column], expected, atol=1e-5)
        assert result.groups.loc[label, "n_samples"] == len(rows)


@pytest.mark.parametrize(("options", "change"), [({}, lambda x: 50 * x + 7), ({"transform": "rank"}, np.exp)])
def test_a_group_on_another_scale_is_no_difference(options, change):
    data = two_groups()
    changed = data.copy()
    changed.iloc[150:, :6] = change(data.iloc[150:, :6])
    plain, other = (pcg.compare(each, by="arm", **QUICK | options) for each in (data, changed))
    pd.testing.assert_frame_equal(plain.tests, other.tests, atol=1e-4)


def test_a_covariate_that_acts_in_one_group_is_regressed_out():
    data = two_groups((300, 300))
    data["age"] = np.random.default_rng(1).normal(size=600) + 3 * (data["arm"] == "b")
    data.loc[300:, ["X1", "X6"]] += 3 * data.loc[300:, ["age"]].to_numpy()
    assert pcg.compare(data, by="arm", drop="age", **QUICK).tests.loc["structure", "p_value"] == 0.01
    assert pcg.compare(data, by="arm", covariates="age", **QUICK).tests["p_value"].min() > 0.05


@pytest.mark.slow
def test_p_values_are_uniform_for_unequal_groups_of_one_network():
    found = pd.concat(
        pcg.compare(two_groups((30, 120), seed=seed), by="arm", permutations=39, workers=0).tests
        for seed in range(40)
    )
    for _, p_values in found.groupby(level=0)["p_value"]:
        assert stats.kstest(p_values, "uniform").pvalue > 0.01


def counts(seed):
    data = pcg.simulate("ar2", 8, 400, seed)[0]
    table = pd.DataFrame(
        np.random.default_rng(seed).poisson(np.exp(data / data.std() + 5)), columns=data.columns
    )
    return table.assign(arm=np.repeat(["a", "b"], 200)), {"transform": "clr"}


def many_sites(seed):
    return two_groups((40, 360), seed=seed).assign(site=[f"s{i % 20}" for i in range(400)]), {
        "covariates": "site"
    }


def walks(seed):
    data = two_groups((200, 200), seed=seed)
    return data.groupby("arm").cumsum().assign(arm=data["arm"]), {"transform": "difference"}


def shifted_items(seed):
    data = two_groups((100, 200), seed=seed)
    data.iloc[100:, :6] += 0.5
    return data.iloc[:, :6].round().clip(-2, 2).assign(arm=data["arm"]), {"correlation": "polychoric"}


@pytest.mark.slow
@pytest.mark.parametrize("case", [counts, many_sites, walks, shifted_items])
def test_an_adjustment_invents_no_difference(case):
    found = [
        pcg.compare(data, "arm", 19, workers=0, **options).tests for data, options in map(case, range(20, 40))
    ]
    # At a true rate of 5%, more than 4 of 20 happen once in 400 times.
    assert (sum(tests["p_value"] <= 0.05 for tests in found) <= 4).all()


def test_no_series_runs_from_one_group_into_the_other():
    data, options = walks(0)
    assert pcg.compare(data, "arm", **QUICK | options).groups["n_samples"].tolist() == [199, 199]


def test_pairing_finds_a_change_too_small_for_independent_groups():
    before = two_groups((120, 5)).iloc[:120].assign(subject=[f"s{i}" for i in range(120)])
    after = before.assign(arm="b", X1=before["X1"] + 0.2 * before["X2"])
    data = pd.concat([before, after], ignore_index=True)
    paired = pcg.compare(data, by="arm", groups="subject", **QUICK)
    assert paired.tests.loc["structure", "p_value"] == 0.01
    assert pcg.compare(data, by="arm", drop="subject", **QUICK).tests.loc["structure", "p_value"] > 0.2
    assert "swapped within each of 120" in paired.describe()


@given(
    st.lists(st.sampled_from([(0,), (1,), (0, 0), (1, 1, 1), (0, 1)]), min_size=2, max_size=12),
    st.integers(0, 9),
)
def test_a_permutation_respects_units_and_strata(members, permutation):
    sides = np.concatenate(members)
    groups = np.repeat(np.arange(len(members)), [len(each) for each in members])
    scheme = Permutation(ComparisonSpec(), Units(len(sides), groups, groups % 2, sides))
    first, second = scheme.rows(2 * permutation), scheme.rows(2 * permutation + 1)
    assert sorted([*first, *second]) == list(range(len(sides)))
    new = np.isin(np.arange(len(sides)), second)
    assert permutation or (new == sides).all()
    table = pd.DataFrame({"old": sides, "new": new, "stratum": groups % 2}).groupby(groups).mean()
    pd.testing.assert_series_equal(table["old"] % 1, table["new"] % 1, check_names=False)
    totals = table.groupby("stratum").sum()
    assert (totals["old"] == totals["new"]).all()


def test_p_values_agree_with_scipys_exact_permutation_test():
    values = np.random.default_rng(0).normal(size=(8, 3)) + np.repeat([1.5, 0], 4)[:, None]
    halves = [list(half) for half in itertools.combinations(range(8), 4)]
    gaps = np.array(
        [values[half].mean(axis=0) - np.delete(values, half, axis=0).mean(axis=0) for half in halves]
    )
    p_values, q_values = differences.pair_tests(sparse.csr_array(gaps))
    exact = stats.permutation_test((values[:4], values[4:]), lambda a, b, axis: a.mean(axis) - b.mean(axis))
    np.testing.assert_allclose(p_values, exact.pvalue)
    pooled = [(abs(gaps) >= abs(gap) - 1e-12).mean() for gap in gaps[0]]
    np.testing.assert_allclose(q_values, np.maximum(stats.false_discovery_control(pooled), p_values))


def test_a_store_is_extended_and_refuses_other_groups(tmp_path, client):
    data, store = two_groups(), tmp_path / "run.zarr"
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


def test_labels_can_be_numbers_or_given_by_row():
    data = two_groups()
    by_name = pcg.compare(data.assign(arm=1 + (data["arm"] == "b")), by="arm", **QUICK)
    by_row = pcg.compare(data.drop(columns="arm").to_numpy(), by=data["arm"].tolist(), **QUICK)
    assert by_name.groups.index.tolist() == ["1", "2"]
    pd.testing.assert_frame_equal(by_name.tests, by_row.tests)


def test_rows_without_a_label_are_left_out_on_request():
    data = two_groups()
    data.loc[[3, 200], "arm"] = None
    with pytest.raises(pcg.InputError, match="no label in 2 rows, first in row 4"):
        pcg.compare(data, by="arm", **QUICK)
    assert pcg.compare(data, by="arm", missing="listwise", **QUICK).groups["n_samples"].tolist() == [149, 149]


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {"by": None}, "--by NAME"),
        ({}, {"by": "arn"}, "Did you mean 'arm'"),
        ({}, {"by": ["a", "b"]}, "2 labels. Give one for each row"),
        ({"arm": list("abc") * 100}, {}, "3 labels: 'a', 'b', 'c'"),
        ({"arm": ["a"] * 297 + ["b"] * 3}, {}, "'b' has 3 rows"),
        ({"X2": np.r_[np.zeros(150), np.arange(150) % 7]}, {}, "Within the group 'a', 'X2' never varies"),
        ({"site": ["u"] * 150 + ["v"] * 150}, {"strata": "site"}, "cannot be shuffled"),
        ({}, {"covariates": "arm"}, "both by and covariates"),
        ({"who": [f"s{i % 150}" for i in range(300)]}, {"covariates": "who"}, "need only groups"),
        ({}, {"resamples": 5}, "Unknown option 'resamples'"),
    ],
)
def test_mistakes_are_named(columns, options, message):
    with pytest.raises(pcg.InputError, match=message):
        pcg.compare(two_groups().assign(**columns), **{"by": "arm"} | QUICK | options)


def test_the_command_and_a_config_give_the_same(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = two_groups((400, 400), planted=0.45).rename(columns={"X1": "=1+1"})
    data.to_csv("table.csv", index=False)
    (tmp_path / "run.yaml").write_text("data: table.csv\nby: arm\npermutations: 99\nworkers: 0\n")
    flags = (
        "compare table.csv --by arm --permutations 99 --workers 0 -o run.zarr --edges edges.csv --describe"
    )
    done, from_config = (CliRunner().invoke(main, line) for line in (flags, "compare run.yaml -o run.zarr"))
    assert (done.exit_code, from_config.exit_code) == (0, 0), done.output
    assert done.stdout.startswith(from_config.stdout)
    assert "van Borkulo" in done.stdout
    assert pd.read_csv("edges.csv").loc[0, ["source", "target"]].tolist() == ["'=1+1", "X4"]
