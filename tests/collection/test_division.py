"""Each network is that of its own rows, however the rows are divided."""

import numpy as np
import pandas as pd
import pytest

import pcg_dask as pcg
from pcg_dask._errors import collected_warnings
from tests.advice import follow_advice

VARIABLES = [f"X{k}" for k in range(1, 7)]
SMALL = {"resamples": 4, "n_rho": 4, "workers": 0}


def alone(rows, selection=None, **options):
    with collected_warnings():
        return pcg.select(pcg.sweep(rows, **SMALL | options), **selection or {})


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"transform": "rank", "covariates": "dose", "factors": "auto"},
        {"prewhiten": 1, "groups": "day"},
        {"strata": "day", "most_variable": 4, "resampling": "subsample"},
        {"missing": "pairwise"},
    ],
    ids=str,
)
def test_a_subjects_network_is_that_of_its_rows_alone(subjects, run, options):
    rng = np.random.default_rng(0)
    table = subjects[VARIABLES].mul(1 + subjects["age"], axis=0).assign(subject=subjects["subject"])[:160]
    if "covariates" in options:
        table["dose"] = rng.normal(size=160)
    if options.keys() & {"groups", "strata"}:
        table["day"] = [f"d{k // 10 % 8}" for k in range(160)]
    if "missing" in options:
        table.loc[::7, "X2"] = np.nan
    # The two subjects' rows alternate.
    each = run(table.iloc[np.arange(160).reshape(2, 80).T.ravel()], by="subject", **options)
    expected = alone(table[80:].drop(columns="subject"), **options)
    pd.testing.assert_frame_equal(each["s1"].edges, expected.edges)
    tests = pcg.edge_tests(expected.sweep).set_index(["source", "target"])
    weights, selected = (each.loc["s1"] for each in (each.weights, each.selected))
    for (source, target), estimate in tests["estimate"].items():
        assert weights.get((source, target), weights.get((target, source))) == pytest.approx(estimate)
    assert set(map(frozenset, selected.index[selected])) == set(
        map(frozenset, expected.edges[["source", "target"]].to_numpy())
    )


def test_labels_and_covariates_that_are_passed_as_such_are_divided_too(subjects, run):
    table, dose, days = (
        subjects[VARIABLES][:160],
        np.random.default_rng(0).normal(size=160),
        np.arange(160) // 5,
    )
    each = run(table, by=np.repeat([7, 3], 80), covariates=pd.DataFrame({"dose": dose}), groups=days, fdr=0.2)
    own = table[80:].reset_index(drop=True)
    expected = alone(own, {"fdr": 0.2}, covariates=pd.DataFrame({"dose": dose[80:]}), groups=days[80:])
    assert (list(each), each[3].rule, 3 in each, 4 in each) == (["7", "3"], "fdr", True, False)
    pd.testing.assert_frame_equal(each[3].edges, expected.edges)


def test_labels_stay_with_their_rows_when_others_are_left_out(subjects, each, run):
    for by in "subject", subjects["subject"].tolist():
        chosen = run(subjects, by=by, where={"arm": "b"})
        pd.testing.assert_frame_equal(chosen.weights, each.weights.loc[["s1", "s3", "s5"]])
        assert chosen.descriptors["age"].tolist() == [27.5, 41.5, 55.5]


def test_what_describes_a_subject_is_no_variable(each):
    assert each.to_xarray()["row"].values.tolist() == VARIABLES
    assert each.descriptors.loc["s1"].to_dict() == {"age": 27.5, "arm": "b"}


def test_windows_are_named_by_their_dates_and_get_no_test(subjects, run):
    table = subjects[VARIABLES][:125].set_axis(pd.date_range("2020-01-01", periods=125))
    each = run(table, window=60, step=30)
    assert list(each) == ["2020-01-01 to 2020-02-29", "2020-01-31 to 2020-03-30", "2020-03-01 to 2020-04-29"]
    pd.testing.assert_frame_equal(each["2020-01-31 to 2020-03-30"].edges, alone(table[30:90]).edges)
    assert each.edges[["ci_lower", "ci_upper", "p_value", "q_value"]].isna().all(axis=None)
    assert "no test" in each.describe()
    with pytest.raises(pcg.InputError, match="not independent"):
        each.test("end")


def test_files_are_joined_by_their_columns_names(subjects, each, run, tmp_path):
    for label, order in ("s0", VARIABLES), ("s1", VARIABLES[::-1]):
        (tmp_path / label).mkdir()
        subjects[subjects["subject"] == label][order].to_csv(tmp_path / label / "scan.csv.gz", index=False)
    found = run(str(tmp_path / "*" / "scan.csv.gz"))
    assert list(found) == ["s0/scan", "s1/scan"]
    np.testing.assert_allclose(found.weights, each.weights[:2], atol=1e-6)
    with pytest.raises(pcg.InputError, match=r"no file .*absent"):
        run([tmp_path / "s0" / "scan.csv.gz", tmp_path / "absent.csv"])


def test_a_pair_is_averaged_over_the_networks_that_have_it(subjects, run):
    rows = subjects[VARIABLES]
    each = run({"a": rows[:80], "b": rows[80:160], "c": rows[160:240].drop(columns="X1")})
    pair = each.edges.set_index(["source", "target"]).loc["X1", "X2"]
    assert np.isnan(each.weights.loc["c", ("X1", "X2")])
    assert (pair["estimate"], pair["share"]) == (pytest.approx(each.weights["X1", "X2"][:2].mean()), 1)
    assert "different_variables" in [message.code for message in each.warnings]


def test_subjects_that_cannot_be_fitted_are_named_and_the_rest_finish(subjects):
    table = subjects[: 3 * 80 + 4].copy()
    table.loc[table["subject"] == "s0", "X3"] = 1.0
    with pytest.warns(pcg.PCGWarning, match=r"Left out 2 of 4. 's0': .*'X3'.* 's3': It has 4 rows"):
        each = pcg.networks(table, by="subject", **SMALL)
    assert (list(each), list(each.left_out)) == (["s1", "s2"], ["s0", "s3"])
    assert "'s0', 's3'" in each.describe()
    with pytest.raises(KeyError, match="left out"):
        each["s3"]


def test_a_warning_that_every_subject_gives_is_given_once(subjects):
    with pytest.warns(pcg.PCGWarning) as caught:
        pcg.networks(np.exp(2 * subjects[VARIABLES]), by=subjects["subject"], **SMALL)
    skewed = [str(each.message) for each in caught if "skew" in str(each.message)]
    assert len(skewed) == 1
    assert skewed[0].startswith("In 's0' and 5 other networks: ")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"by": "subjet"}, "Did you mean 'subject'"),
        ({"by": "X1"}, "None of the 480 tables gives a network.*1 row"),
        ({"by": [1, 2]}, "one label for each of the 480 rows"),
        ({"by": "subject", "groups": "subject"}, "cannot also be groups"),
        ({"by": "subject", "rule": "cv"}, "kfold"),
        ({"window": 481}, "longer than the table"),
        ({"window": 3}, "window must be"),
    ],
)
def test_mistakes_are_refused_before_a_store_is_made(subjects, run, tmp_path, options, words):
    with pytest.raises(pcg.InputError, match=words):
        run(subjects, store=tmp_path / "each.zarr", **options)
    assert not (tmp_path / "each.zarr").exists()


def test_the_advice_can_be_followed(subjects, run, monkeypatch):
    table = subjects[[*VARIABLES, "subject"]][:160]

    def divided(**options):
        return run(table, **options)

    follow_advice("undivided", divided, {"by": "subject", "window": 160})
    follow_advice("by_and_window", divided, by="subject", window=160)
    follow_advice("step_without_window", divided, by="subject", step=5)
    follow_advice("divided_twice", lambda **options: run([table[VARIABLES]], **options), window=80)
    monkeypatch.setattr("pcg_dask.collection.many_sweeps._MOST_VARIABLES", 5)
    follow_advice("too_many_pairs", divided, by="subject")


def test_a_forbidden_pair_is_no_edge_of_the_population(subjects, run, each):
    source, target = each.edges.loc[0, ["source", "target"]]
    without = run(subjects[:240], by="subject", penalty_weights=[(source, target, float("inf"))])
    assert (source, target) not in without.edges.set_index(["source", "target"]).index
    assert len(without.edges) == len(each.edges) - 1
