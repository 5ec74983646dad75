"""Covariates, as columns or as a table of their own, and the other columns that describe the rows."""

import numpy as np
import pandas as pd
import pytest

from pcg_dask import InputError, PCGWarning
from pcg_dask.cli.config import read_config
from pcg_dask.io.column_reading import read_columns
from pcg_dask.io.input_options import InputOptions


def read(data, **options):
    return read_columns(data, InputOptions.checked(**options))


@pytest.fixture
def about():
    rng = np.random.default_rng(1)
    columns = {"drug": rng.choice(["None", "low", "high"], 30), "age": rng.integers(20, 70, 30)}
    return pd.DataFrame(columns, pd.Index([f"s{i}" for i in range(30)], name="sample"))


def assert_holds(covariates, about):
    assert covariates.to_dict("list") == about.to_dict("list")
    assert list(covariates.dtypes) == [object, float]


@pytest.mark.parametrize("names", [["drug", "age"], "drug,age", ["dr*", "age"]])
def test_named_columns_are_covariates_and_no_variables(clean, about, saved, names):
    table = about.join(clean.set_axis(about.index))
    for data in table, saved(table.to_csv()):
        found = read(data, covariates=names)
        assert found.names == list(clean)
        assert_holds(found.covariates, about)
        assert list(found.side.index) == list(about.index)


def test_a_table_of_covariates_is_joined_on_the_labels(clean, about, saved):
    table, shuffled = clean.set_axis(about.index), about.sample(frac=1, random_state=0)
    turned = saved(table.T.to_csv(), "turned.csv")
    for source in shuffled, shuffled.reset_index(), saved(shuffled.to_csv(), "about.csv"):
        for data in table, table.reset_index(), saved(table.to_csv()):
            assert_holds(read(data, covariates=source).covariates, about)
        assert_holds(read(turned, covariates=source, transpose=True).covariates, about)
        assert_holds(read(table[5:], covariates=source).covariates, about[5:])


def test_labels_are_found_in_any_column_and_in_an_index_of_numbers(clean, about, saved):
    last = about.assign(tube=about.index)[::-1].to_csv(index=False)
    assert_holds(read(clean.set_axis(about.index), covariates=saved(last)).covariates, about)
    path = saved(clean.assign(id=range(101, 131)).to_csv(index=False))
    assert_holds(read(path, covariates=about.set_axis(pd.RangeIndex(101, 131))[::-1]).covariates, about)


def test_a_file_of_covariates_needs_no_number(clean, about, saved):
    source = saved(about[["drug"]][::-1].to_csv(), "about.csv")
    found = read(clean.set_axis(about.index), covariates=str(source))
    assert list(found.covariates["drug"]) == list(about["drug"])


def test_columns_are_chosen_from_a_file_of_covariates(clean, about, saved):
    path = str(saved(about.assign(spare=np.nan, drift=1.5)[::-1].to_csv(), "about.csv"))
    table = clean.set_axis(about.index)
    for covariates in [path, "drug", "a*"], [path, "drug,age"], f"{path},dru*,age":
        assert_holds(read(table, covariates=covariates).covariates, about)
    with pytest.raises(InputError, match="Did you mean 'drug'"):
        read(table, covariates=[path, "drugs"])


def test_the_default_index_of_pandas_labels_rows_too(clean, about):
    about = about.reset_index(drop=True)
    assert_holds(read(clean, covariates=about.sample(frac=1, random_state=0)).covariates, about)
    assert_holds(read(clean[::2], covariates=about).covariates, about[::2])


def test_without_labels_rows_go_by_position(clean, about):
    for source in about["age"].to_numpy(), list(about["age"]), about[["age"]].to_numpy():
        assert list(read(clean, covariates=source).covariates.iloc[:, 0]) == list(about["age"])
    assert list(read(clean, covariates=list(about["drug"])).covariates["covariate"]) == list(about["drug"])
    with pytest.warns(PCGWarning, match="matched by position"):
        assert_holds(read(clean.to_numpy(), covariates=about).covariates, about)
    with pytest.raises(InputError, match="29 rows and the table has 30"):
        read(clean, covariates=np.arange(29))


def test_unmatched_and_repeated_labels_are_named(clean, about):
    table = clean.set_axis(about.index)
    with pytest.raises(InputError, match=r"no row for 1 label of the table: 's3'.*'S3'"):
        read(table, covariates=about.rename({"s3": "S3"}))
    with pytest.raises(InputError, match="several rows labelled 's3'"):
        read(table, covariates=pd.concat([about, about[3:4]]))


def test_numbered_subjects_are_categories_and_may_be_groups_too(clean):
    found = read(clean.assign(mouse=np.arange(30) // 3), covariates="mouse", groups="mouse")
    assert found.names == list(clean)
    assert list(found.covariates["mouse"][2:5]) == ["0", "1", "1"]


def test_a_typo_does_not_turn_a_measurement_into_categories(clean, about):
    ages = about["age"].astype(str).to_numpy().copy()
    ages[4] = "4O"
    with pytest.raises(InputError, match="'4O' in row 5"):
        read(clean.assign(age=ages), covariates="age")


def test_side_holds_text_dates_and_design_columns(clean, about):
    days = pd.date_range("2020-01-01", periods=30)
    side = read(clean.assign(drug=about["drug"].to_numpy(), day=days, arm=1.5), strata="arm").side
    assert list(side) == ["drug", "day", "arm"]
    assert list(side["day"]) == list(days)


def test_a_configs_file_of_covariates_is_beside_it(saved):
    source = saved("id,site\n", "about.csv")
    assert read_config(saved("data: t.csv\ncovariates: about.csv\n", "a.yaml"))["covariates"] == str(source)
    config = saved("data: t.csv\ncovariates: [about.csv, si*]\n", "a.yaml")
    assert read_config(config)["covariates"] == [str(source), "si*"]
    assert read_config(saved("data: t.csv\ncovariates: site\n", "a.yaml"))["covariates"] == "site"
