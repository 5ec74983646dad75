import subprocess
import sys
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from pcg_dask.cli.inspect import command
from pcg_dask.cli.main import main
from pcg_dask.preprocessing.table_options import TableOptions


@pytest.fixture
def frame():
    return pd.DataFrame(np.random.default_rng(0).normal(size=(60, 4)).round(3), columns=list("abcd"))


@pytest.fixture
def inspect(tmp_path):
    def run(frame, *flags):
        frame.to_csv(tmp_path / "t.csv")
        result = CliRunner().invoke(
            main, ["inspect", str(tmp_path / "t.csv"), *flags], catch_exceptions=False
        )
        assert result.exit_code == 0, result.output
        assert [path.name for path in tmp_path.iterdir()] == ["t.csv"]
        return result.stdout

    return run


def test_a_sound_table(inspect, frame):
    lines = [" ".join(line.split()) for line in inspect(frame).splitlines()]
    assert lines[0].startswith("Read t.csv as 60 samples × 4 variables: comma-separated")
    assert lines[1] == "Left out: 'unnamed column 1' (row labels)."
    assert lines[3:5] == ["row a b c d", "1 " + " ".join(map(str, frame.iloc[0]))]
    assert lines[-4:-1] == ["Missing none", "Rank 4 of 4", "c any c > 0"]
    assert lines[-1].startswith("Run 100 resamples × 1 c × 20 ρ = 2,000 fits at c = 0.9333")


def test_a_wide_table_has_a_limit_on_c(inspect, frame):
    output = inspect(frame.head(20), "--transpose")
    assert "4 samples × 20 variables" in output
    assert "3 of 20" in output
    assert "0 < c < 0.15" in output


def test_every_problem_is_listed_at_once(inspect, frame):
    frame = frame.assign(flat=1, copy=frame["a"])
    frame.iloc[3, 1], frame.iloc[8, 2] = np.nan, 999
    output = inspect(frame)
    for expected in ("1 missing value", "4 of 5, in the usable 59 rows", "0 < c < 0.5", "--na-values 999"):
        assert expected in output
    missing, constant, copied = (line for line in output.splitlines() if line.startswith("Problem"))
    assert "--missing listwise" in missing
    assert "--drop flat" in constant
    assert "'a', 'copy'" in copied

    cured = inspect(frame, "--drop", "flat,copy", "--missing", "listwise", "--na-values", "999")
    assert "58 samples × 4 variables" in cured
    assert "Problem" not in cured


@pytest.mark.parametrize(
    ("change", "flags", "problem"),
    [
        (lambda f: f.cov(), (), "covariance matrix"),
        (lambda f: f.head(2), (), "at least 3 rows"),
        (lambda f: f[["a"]], (), "at least 2 variables"),
        (lambda f: f * 0 + 1, (), "never vary"),
        (lambda f: f.assign(site="here"), ("--groups", "site"), "at least 2 groups"),
    ],
)
def test_tables_that_cannot_run(change, flags, problem, inspect, frame):
    last = inspect(change(frame), *flags).splitlines()[-1]
    assert last.startswith("Problem")
    assert problem in last


@pytest.mark.parametrize(("name", "message"), [("absent.csv", "No such file"), ("run.yaml", "--dry-run")])
def test_what_cannot_be_read_is_an_error(name, message):
    result = CliRunner().invoke(main, ["inspect", name], catch_exceptions=False)
    assert (result.exit_code, result.stdout) == (1, "")
    assert message in result.stderr


def test_every_option_is_a_flag_that_is_none_unless_given():
    given = command.make_context("inspect", ["t.csv"]).params
    assert given == {"path": "t.csv", **dict.fromkeys(field.name for field in fields(TableOptions))}


def test_help_imports_nothing_heavy():
    script = "import sys, pcg_dask.cli.inspect; print({'numpy', 'pandas', 'dask'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "set()\n"


def test_what_the_rows_share_is_suspect_until_it_is_taken_out(inspect, frame):
    frame = frame.add(3 * (np.arange(60) % 3), axis=0).assign(site=list("xyz") * 20)
    assert "Suspect  Rows with the same 'site' are alike" in inspect(frame)
    assert "Suspect" not in inspect(frame, "--covariates", "site")


def test_what_auto_chose_is_shown(inspect, frame):
    assert "autoregression of order 1" in inspect(frame.cumsum(), "--prewhiten", "auto")
