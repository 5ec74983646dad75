"""Keeping rows by their labels, and pivoting long tables."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

import pcg_dask as pcg
from pcg_dask import InputError, PCGWarning, read_table
from pcg_dask.cli.main import main
from pcg_dask.io.input_options import InputOptions
from tests.advice import follow_advice
from tests.table_support import load, noise, sweep

pytestmark = pytest.mark.filterwarnings("error::pcg_dask._errors.PCGWarning")


@pytest.fixture
def trial():
    return noise(90, 4).assign(arm=["drug", "placebo", "None"] * 30, wave=[1] * 45 + [2] * 45)


def variables(frame):
    return frame.filter(like="x")


def test_where_keeps_the_rows_that_pandas_would(trial, saved):
    expected = variables(trial[trial.arm.isin(["drug", "None"]) & (trial.wave == 2)])
    for data in trial, saved(trial.to_csv(index=False)):
        for where in {"arm": ["drug", "None"], "wave": 2.0}, ["arm=drug, None", "wave=2"]:
            assert_frame_equal(read_table(data, where=where), expected)


def test_labels_of_other_types(clean, saved):
    days = pd.Timestamp("2024-03-01") + pd.to_timedelta(clean.index % 3, "D")
    table = clean.assign(ok=clean.index % 3 == 1, day=days, code=["1", "01", "001"] * 10)
    for data in table, saved(table.to_csv(index=False).replace("True", "TRUE")):
        for where in {"ok": True}, {"day": days[1]}, {"day": "2024-03-02"}, {"code": "01"}:
            assert_frame_equal(read_table(data, where=where, columns=list(clean)), clean[1::3])


@given(
    st.dictionaries(
        st.text('ab =,"<!', min_size=1), st.lists(st.text('ab=,"* ', min_size=1), min_size=1), min_size=1
    )
)
def test_any_name_and_label_survives_being_stored(where):
    where = {f"c{name}d": [f"e{label}f" for label in labels] for name, labels in where.items()}
    stored = list(InputOptions.checked(where=where).where)
    assert dict(InputOptions.checked(where=stored).conditions) == where


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("wave>=2", "no expression"),
        ("arm == 'drug'", "no expression"),
        ("arm!=drug", "no expression"),
        ({"arm": lambda arm: True}, "labels to keep"),
        ({"arm": []}, "labels to keep"),
        (np.ones(90, bool), "labels to keep"),
        ({"arms": "drug"}, "Did you mean 'arm'"),
        ({"arm": ["drug", "Placebo"]}, "'Placebo' in 'arm', but no row has it.*'placebo'"),
        (["arm=drug", "arm=placebo"], "No row meets all"),
    ],
)
def test_mistakes_in_where(where, message, trial):
    with pytest.raises(InputError, match=message):
        read_table(trial, where=where)


def test_what_goes_by_position_follows_the_rows_kept(trial):
    kept, age = trial.arm == "drug", noise(90, 1, seed=1)["x0"]
    expected = load(
        trial[kept].reset_index(drop=True), covariates=age[kept].to_numpy(), groups=trial.index[kept] // 9
    )
    for covariates in age.to_numpy(), age, age[::-1]:
        table = load(trial, where={"arm": "drug"}, covariates=covariates, groups=trial.index // 9)
        assert_array_equal(table.source_rows, trial.index[kept])
        assert_array_equal(table.groups, expected.groups)
        assert_array_equal(table.design.columns, expected.design.columns)


def test_counters_are_known_from_all_rows_and_empty_columns_from_those_kept(trial):
    table = trial.assign(x9=np.where(trial.wave == 2, trial.x0**2, np.nan)).sample(frac=1, random_state=0)
    table.insert(0, "lfd", np.arange(90))
    with pytest.warns(PCGWarning, match=r"'x9' \(empty"):
        assert list(read_table(table, where={"wave": 1})) == ["x0", "x1", "x2", "x3"]


def test_a_sweep_records_where_and_resumes_with_it(trial, tmp_path):
    options = {"where": {"arm": ["drug", "placebo"]}, "store": tmp_path / "run.zarr"}
    first = sweep(trial, **options)
    assert set(trial.arm[pcg.resample_rows(first, 0)]) == {"drug", "placebo"}
    assert sweep(trial, **options, resamples=3).sizes["resample"] == 3
    with pytest.raises(InputError, match="where"):
        sweep(trial, **options | {"where": {"arm": "drug"}})


def test_two_of_three_arms_are_compared_from_the_command_line(trial, saved, tmp_path):
    path = saved(trial.to_csv(index=False))
    flags = "--by arm --where arm=drug,placebo --where wave=2 --workers 0 --permutations 19"
    result = CliRunner().invoke(
        main, ["compare", str(path), "-o", str(tmp_path / "out.zarr"), *flags.split()]
    )
    assert result.exit_code == 0, result.output
    assert "30 samples" in result.output


def test_networks_by_labels_that_cover_all_rows(trial):
    options = {"where": {"wave": 2}, "resamples": 2, "workers": 0, "progress": False}
    labels = [*["early"] * 45, *["a"] * 20, *["b"] * 25]
    with warnings.catch_warnings(action="ignore", category=PCGWarning):
        assert list(pcg.networks(trial, by=labels, **options)) == ["a", "b"]


@pytest.fixture
def wide():
    return noise(20, 4).set_axis(pd.date_range("2024-01-25", periods=20, name="Date"))


def long_form(wide):
    return wide.reset_index().melt("Date", var_name="Ticker", value_name="Close").dropna()


def test_a_long_table_is_recognised_and_pivoted(wide, saved):
    long = long_form(wide).assign(Volume=lambda frame: frame.Close**2)
    path = saved(long.to_csv(index=False))
    message = follow_advice("long_table", partial(read_table, path))
    for data in path, long, long.sample(frac=1, random_state=0).set_index(["Date", "Ticker"]):
        table = read_table(data, **message.remedies[0].options)
        assert_frame_equal(table.sort_index(axis=1), wide.reset_index(drop=True))


def test_a_series_that_starts_late_keeps_the_dates_in_order(wide, saved):
    wide.iloc[:5, 0] = np.nan
    path = saved(long_form(wide).to_csv(index=False, date_format="%d/%m/%Y"))
    assert_frame_equal(read_table(path, pivot="Date,Ticker,Close"), wide.reset_index(drop=True))


def test_pivot_with_two_keys_keeps_what_describes_the_samples(trial):
    table = trial.assign(person=trial.index % 45)
    long = table.melt(["person", "wave", "arm"]).sample(frac=1, random_state=0)
    found = load(
        long,
        pivot=["wave", "person", "variable", "value"],
        groups="person",
        strata="arm",
        columns=list(variables(trial)),
    )
    assert_array_equal(found.values, variables(trial))
    assert_array_equal(found.groups, table.person)
    assert list(found.side["arm"]) == list(trial.arm)
    with pytest.raises(InputError, match="one row for each combination of 'person', 'variable'"):
        read_table(long, pivot="person,variable,value")
    assert len(read_table(long, pivot="person,variable,value", where={"wave": 1})) == 45


def test_repeated_measures_of_many_variables_are_not_called_long():
    table = noise(60, 5).assign(who=np.repeat([*"abcdefghijkl"], 5), visit=[*"vwxyz"] * 12)
    assert read_table(table).shape == (60, 5)
