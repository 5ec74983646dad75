from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import pcg_dask as pcg
from pcg_dask.workflow.planning.spec import Spec
from tests.advice import follow_advice, messages_of
from tests.comparison_support import QUICK, chains

pytestmark = pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")


@pytest.mark.parametrize(("options", "change"), [({}, lambda x: 50 * x + 7), ({"transform": "rank"}, np.exp)])
def test_a_group_on_another_scale_is_no_difference(options, change):
    data = chains()
    changed = data.copy()
    changed.iloc[150:, :6] = change(data.iloc[150:, :6])
    plain, other = (pcg.compare(each, by="arm", **QUICK | options) for each in (data, changed))
    pd.testing.assert_frame_equal(plain.tests, other.tests, atol=1e-4)


def test_a_covariate_that_acts_in_one_group_is_regressed_out():
    data = chains((300, 300))
    data["age"] = np.random.default_rng(1).normal(size=600) + 3 * (data["arm"] == "b")
    data.loc[300:, ["X1", "X6"]] += 3 * data.loc[300:, ["age"]].to_numpy()
    assert pcg.compare(data, by="arm", drop="age", **QUICK).tests.loc["structure", "p_value"] == 0.01
    assert pcg.compare(data, by="arm", covariates="age", **QUICK).tests["p_value"].min() > 0.05


def counts(seed):
    data = pcg.simulate("ar2", 8, 400, seed)[0]
    table = pd.DataFrame(
        np.random.default_rng(seed).poisson(np.exp(data / data.std() + 5)), columns=data.columns
    )
    return table.assign(arm=np.repeat(["a", "b"], 200)), {"transform": "clr"}


def many_sites(seed):
    return chains((40, 360), seed=seed).assign(site=[f"s{i % 20}" for i in range(400)]), {
        "covariates": "site"
    }


def walks(seed):
    data = chains((200, 200), seed=seed)
    return data.groupby("arm").cumsum().assign(arm=data["arm"]), {"transform": "difference"}


def shifted_items(seed):
    data = chains((100, 200), seed=seed)
    data.iloc[100:, :6] += 0.5
    return data.iloc[:, :6].round().clip(-2, 2).assign(arm=data["arm"]), {"correlation": "polychoric"}


def gaps_in_one_group(seed):
    data = chains((100, 100), seed=seed)
    data.iloc[:100, :6] = data.iloc[:100, :6].mask(np.random.default_rng(seed).random((100, 6)) < 0.4)
    return data, {"missing": "em"}


def gaps_among_items(seed):
    data = gaps_in_one_group(seed)[0]
    items = data.iloc[:, :6].round().clip(-2, 2).assign(arm=data["arm"])
    return items, {"correlation": "polychoric", "missing": "pairwise"}


def tails_in_one_group(seed):
    data = chains((60, 60), seed=seed, p=25)
    data.iloc[:60, :25] /= np.sqrt(np.random.default_rng(seed).chisquare(4, (60, 1)))
    return data, {}


def unlike_memories(seed):
    data = chains((200, 200), seed=seed)
    data.iloc[:200, :6] = signal.lfilter([1], [1, -0.8], data.iloc[:200, :6], axis=0)
    return data, {"prewhiten": "auto"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        counts,
        many_sites,
        walks,
        shifted_items,
        gaps_in_one_group,
        gaps_among_items,
        tails_in_one_group,
        unlike_memories,
    ],
)
def test_an_adjustment_invents_no_difference(case):
    found = [
        pcg.compare(data, "arm", 19, workers=0, **options).tests for data, options in map(case, range(20, 40))
    ]
    # At a true rate of 5%, more than 4 of 20 happen once in 400 times.
    assert (sum(tests["p_value"] <= 0.05 for tests in found) <= 4).all()


def test_no_series_runs_from_one_group_into_the_other():
    data, options = walks(0)
    assert pcg.compare(data, "arm", **QUICK | options).groups["n_samples"].tolist() == [199, 199]


def test_labels_can_be_numbers_or_given_by_row():
    data = chains()
    by_name = pcg.compare(data.assign(arm=1 + (data["arm"] == "b")), by="arm", **QUICK)
    by_row = pcg.compare(data.drop(columns="arm").to_numpy(), by=data["arm"].tolist(), **QUICK)
    assert by_name.groups.index.tolist() == ["1", "2"]
    pd.testing.assert_frame_equal(by_name.tests, by_row.tests)


def test_rows_without_a_label_are_left_out_on_request():
    data = chains()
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
        ({"arm": ["a"] * 300}, {}, "2 to 12 groups, and by has 1 label: 'a'"),
        ({"arm": [f"s{i % 30}" for i in range(300)]}, {}, "30 labels.*use `networks`"),
        (
            {"arm": list("ab") * 100 + ["c"] * 100, "site": list("u" * 200 + "v" * 100)},
            {"strata": "site"},
            "cannot be shuffled",
        ),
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
        pcg.compare(chains().assign(**columns), **{"by": "arm"} | QUICK | options)


@pytest.mark.parametrize(
    ("code", "columns", "options"),
    [
        ("no_by", {}, {"by": None}),
        ("no_group", {"arm": [None, *"a" * 149, *"b" * 150]}, {}),
        (
            "constant_in_group",
            {
                name: np.r_[np.zeros(150), np.sin(k * np.arange(150))]
                for k, name in enumerate(["X2", "X3"], 1)
            },
            {},
        ),
        ("group_used_up", {"who": [f"s{i % 150}" for i in range(300)]}, {"covariates": "who"}),
    ],
)
def test_the_advice_is_accepted(code, columns, options):
    call = partial(pcg.compare, chains().assign(**columns), permutations=19, workers=0)
    follow_advice(code, call, {"by": "arm", "groups": "who"}, **{"by": "arm"} | options)


def test_ordinal_groups_with_different_means_get_no_advice_to_adjust_for_the_group():
    data = chains((200, 200))
    data.iloc[200:, :6] += 1.2
    data.iloc[:, :6] = data.iloc[:, :6].round().clip(-2, 3)
    call = partial(pcg.compare, data, "arm", 19, workers=0)
    assert messages_of(call, correlation="polychoric") == ([], [])


@pytest.mark.parametrize(
    "options", [{"prewhiten": 2}, {"prewhiten": 2, "covariates": "time", "transform": "rank"}]
)
def test_each_group_is_prewhitened_by_itself(options):
    data = unlike_memories(0)[0].assign(time=np.arange(400.0))
    call = partial(
        pcg.compare, data if "covariates" in options else data.drop(columns="time"), "arm", **QUICK
    )
    assert messages_of(call, **options) == ([], [])
    result = call(**options)
    assert result.groups["n_samples"].tolist() == [198, 198]
    assert pcg.resample_rows(result.sweep, 1)[0] == 202
    assert "autoregression of order 2" in result.describe()


def test_the_advice_on_dependent_rows_is_accepted():
    call = partial(pcg.compare, unlike_memories(0)[0].assign(time=np.arange(400.0)), "arm", 19, workers=0)
    (warning,), _ = messages_of(call, drop="time")
    assert messages_of(call, drop="time", **warning.remedies[0].options) == ([], [])


@pytest.mark.parametrize(
    ("case", "words"),
    [(gaps_in_one_group, "missing cells of the observed"), (tails_in_one_group, "Mahalanobis radii")],
)
def test_matched_groups_say_so_and_give_the_same_on_a_cluster(case, words, client):
    data, options = case(0)
    here, there = (
        pcg.compare(data, "arm", 19, **options, **where) for where in ({"workers": 0}, {"client": client})
    )
    assert words in here.describe()
    pd.testing.assert_frame_equal(here.null, there.null, check_exact=True)


def test_a_store_from_before_the_matching_resumes_without_it(tmp_path, monkeypatch):
    call = partial(pcg.compare, tails_in_one_group(0)[0], "arm", workers=0)
    with monkeypatch.context() as earlier:
        earlier.setattr("pcg_dask.workflow.planning.comparison_plan._matched", lambda plan, _: plan)
        record = Spec.record
        earlier.setattr(
            Spec, "record", lambda spec: {k: v for k, v in record(spec).items() if "matches" not in k}
        )
        call(9, store=tmp_path / "run.zarr")
        unmatched = call(19)
    with pytest.warns(pcg.PCGWarning, match="new path for the corrected test"):
        resumed = call(19, store=tmp_path / "run.zarr")
    pd.testing.assert_frame_equal(resumed.null, unmatched.null)


def test_where_chooses_among_labels_that_are_named_or_given_by_row():
    data = chains((40, 50, 60))
    for by in ("arm", data["arm"].to_numpy()):
        result = pcg.compare(data, by, 19, where={"arm": ["a", "c"]}, workers=0)
        assert result.groups["n_samples"].to_dict() == {"a": 40, "c": 60}


def test_a_store_that_took_log_ratios_as_they_were_resumes_so(tmp_path, monkeypatch):
    data = chains((8, 8), p=20)
    data.iloc[:, :20] -= data.iloc[:, :20].to_numpy().mean(axis=1, keepdims=True)
    call = partial(pcg.compare, data, "arm", store=tmp_path / "run.zarr", workers=0)
    with monkeypatch.context() as earlier:
        earlier.setattr("pcg_dask.loading.table_steps.with_log_ratios_recognised", lambda _, options: options)
        before = call(4)
    with pytest.warns(pcg.PCGWarning, match="resumes that way"):
        assert call(6).null["structure"].tolist()[:4] == before.null["structure"].tolist()


def test_a_measurement_on_another_scale_in_one_group_is_no_difference():
    data, options = counts(0)
    data["marker"] = np.log(data["X1"]) - np.log(data["X2"]) + np.random.default_rng(0).normal(size=400)
    changed = data.assign(marker=data["marker"] * np.repeat([1, 40], 200))
    plain, other = (
        pcg.compare(each, "arm", 9, measurements="marker", workers=0, **options) for each in (data, changed)
    )
    pd.testing.assert_frame_equal(plain.null, other.null, atol=1e-3)
