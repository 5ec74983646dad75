"""The files of SPSS, Stata, SAS and R."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from pcg_dask import InputError, PCGWarning, read_table
from pcg_dask.io.column_reading import read_columns
from pcg_dask.io.input_options import InputOptions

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


SCRIPT = """
sad <- structure(c(1, 3, 9, 2, 2, 1), labels = c(Never = 1, Sometimes = 2, Often = 3, Refused = 9),
                 na_values = 9, class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double"))
survey <- data.frame(count = c(4L, NA, 1L, 0L, 2L, 2L), seen = as.Date("2024-01-01") + c(0:4, NA),
                     pain = ordered(c("low", "high", NA, "mid", "low", "high"), c("low", "mid", "high")),
                     arm = factor(c("a", "b", NA, "a", "b", "a")), who = c(letters[1:5], NA))
survey$sad <- sad
class(survey) <- c("tbl_df", "tbl", "data.frame")
saveRDS(survey, "survey.rds")
r <- cor(swiss)
save(swiss, r, sad, file = "both.RData", compress = "xz")
write.csv(swiss, "swiss.csv")
"""


@pytest.mark.skipif(shutil.which("Rscript") is None, reason="needs R")
def test_what_r_saves(tmp_path):
    pytest.importorskip("rdata")
    subprocess.run(["Rscript", "-"], input=SCRIPT, text=True, cwd=tmp_path, check=True)
    expected = {"count": [4, None, 1, 0, 2, 2], "pain": [1, 3, None, 2, 1, 3], "sad": [1, 3, None, 2, 2, 1]}
    assert_frame_equal(read_table(tmp_path / "survey.rds"), pd.DataFrame(expected))

    path, swiss = tmp_path / "both.RData", read_table(tmp_path / "swiss.csv")
    with pytest.raises(InputError, match=r"--variable.*'swiss', 'r'"):
        read_table(path)
    assert_frame_equal(read_table(path, variable="swiss"), swiss)
    assert_frame_equal(read_columns(path, InputOptions(variable="r")).matrix, swiss.corr())


@pytest.mark.parametrize("name", ["a.sav", "a.dta", "a.rds"])
def test_damaged_files(name, saved):
    with pytest.raises(InputError, match="damaged"):
        read_table(saved("a,b\n1,2\n", name))
