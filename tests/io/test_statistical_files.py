"""The files of SPSS, Stata and SAS."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from pcg_dask import InputError, PCGWarning, read_table
from pcg_dask.io.column_reading import read_columns
from pcg_dask.io.input_options import InputOptions
from tests.advice import follow_advice
from tests.io.r_session import run_r

pyreadstat = pytest.importorskip("pyreadstat")
pytestmark = pytest.mark.filterwarnings("error::pcg_dask._errors.PCGWarning")

RATING = {1: "Never", 2: "Sometimes", 3: "Often", 9: "Refused"}
REGION = {1: "North", 2: "East", 3: "West"}


@pytest.fixture
def answers():
    return pd.DataFrame({"sad": [1.0, 3, 9, 2, 2, 1], "mass": [61.5, 70, 82.25, 55, 64, 90]})


def test_spss_declared_missing_values_and_labels(answers, tmp_path):
    path, table = tmp_path / "a.sav", answers.assign(region=[1, 2, 3, 3, 2, 1])
    declared = {"missing_ranges": {"sad": [9]}, "variable_value_labels": {"sad": RATING, "region": REGION}}
    pyreadstat.write_sav(table, path, **declared)
    with pytest.warns(PCGWarning, match=r"'region' \(labelled categories"):
        assert_frame_equal(read_table(path), answers.replace(9, np.nan))
    found = read_columns(path, InputOptions.checked(covariates="region")).covariates
    assert list(found["region"][:3]) == list(REGION.values())
    assert list(read_table(path, columns="region,mass")["region"]) == list(table["region"])


def test_stata_as_pandas_writes_it_with_an_undeclared_refusal(answers, tmp_path):
    path, table = tmp_path / "a.dta", answers.assign(seen=pd.date_range("2024-01-01", periods=6))
    table.to_stata(path, write_index=False, value_labels={"sad": RATING})
    with pytest.warns(PCGWarning, match="9 is 'Refused' in 'sad'.*--na-values Refused"):
        assert_frame_equal(read_table(path), answers)
    assert_frame_equal(read_table(path, na_values="Refused"), answers.replace(9, np.nan))


def test_sas_transport(answers, tmp_path):
    pyreadstat.write_xport(answers - 1, tmp_path / "a.XPT")
    assert_frame_equal(read_table(tmp_path / "a.XPT"), answers - 1)


DATE_FORMATS = {
    "dta": ["%tm", "%tq", "%tw", "%th", "%ty", "%tdDD/NN/CCYY", "%td", "%tcHH:MM"],
    "sav": ["MOYR8", "QYR8", "WKYR10", "MTIME5", "ADATE10", "DTIME12"],
    "xport": ["YYMMDD10", "MONYY7", "YYQ6", "DATE9"],
}


@pytest.mark.parametrize("kind", DATE_FORMATS)
def test_dates_of_every_format_are_no_variables(kind, answers, tmp_path):
    formats = {f"d{i}": each for i, each in enumerate(DATE_FORMATS[kind])}
    table = answers.assign(**{name: [2001.0, 1990, 2015, 1999, 2003, 1987] for name in formats})
    getattr(pyreadstat, f"write_{kind}")(table, path := tmp_path / "table", variable_format=formats)
    found = read_table(path)
    assert_frame_equal(found, answers)
    assert "(dates or times)" in found.attrs["notes"][1]


@pytest.mark.parametrize(
    "label", ["Don't know/Not sure", "8. Don’t know", "Refused to answer", "DK/NA", "N/A"]
)
def test_non_answers_in_other_words(label, answers, tmp_path):
    pyreadstat.write_sav(
        answers, path := tmp_path / "a.sav", variable_value_labels={"sad": RATING | {9: label}}
    )
    message = follow_advice("non_answer", partial(read_table, path))
    assert_frame_equal(read_table(path, **message.remedies[0].options), answers.replace(9, np.nan))


def test_a_column_that_is_declared_text_is_no_variable(answers, tmp_path):
    pyreadstat.write_sav(
        answers.assign(area=["01", "12", "XX", "12", "07", "01"]), path := tmp_path / "a.sav"
    )
    assert_frame_equal(read_table(path), answers)
    with pytest.warns(PCGWarning, match="'area'"):
        assert_frame_equal(read_table(path, na_values="XX"), answers)


def test_where_takes_a_code_or_its_label(answers, tmp_path):
    labels = {"arm": {1: "drug", 2: "placebo"}}
    pyreadstat.write_sav(
        answers.assign(arm=[1, 2] * 3), path := tmp_path / "a.sav", variable_value_labels=labels
    )
    for arm in 2, "placebo":
        assert_frame_equal(read_table(path, where={"arm": arm}), answers[1::2])


FOREIGN = """
for (name in c("electric.sav", "testdata.sav")) {
  file.copy(system.file("files", name, package = "foreign"), name)
  x <- suppressWarnings(read.spss(name, to.data.frame = TRUE, use.value.labels = FALSE))
  write.csv(Filter(is.numeric, x), paste0(name, ".csv"), row.names = FALSE)
}
x <- data.frame(airquality[1:4], when = as.Date("1973-05-01") + 0:152); names(x)[2] <- "Solar"
write.dta(x, "air.dta"); write.csv(read.dta("air.dta")[1:4], "air.dta.csv", row.names = FALSE)
"""


@pytest.mark.slow
def test_against_rs_reader_on_files_that_spss_wrote(tmp_path):
    run_r(FOREIGN, tmp_path, "foreign")
    for name in "electric.sav", "testdata.sav", "air.dta":
        expected = pd.read_csv(tmp_path / f"{name}.csv").astype(float).drop(columns="date", errors="ignore")
        with warnings.catch_warnings(action="ignore", category=PCGWarning):
            assert_frame_equal(read_table(tmp_path / name, columns=list(expected)), expected)
            assert set(read_table(tmp_path / name)) <= set(expected)


@pytest.mark.parametrize("name", ["a.sav", "a.dta", "a.rds"])
def test_damaged_files(name, saved):
    with pytest.raises(InputError, match="damaged"):
        read_table(saved("a,b\n1,2\n", name))
