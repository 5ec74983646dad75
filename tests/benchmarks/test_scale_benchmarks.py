"""Tiny runs, so that the benchmarks cannot rot."""

import subprocess
import sys

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.slow


def table_from(module, *arguments):
    command = [sys.executable, "-m", f"benchmarks.scale.{module}", *arguments]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    header, _, *rows = (line.strip("| ").split(" | ") for line in done.stdout.strip().splitlines())
    return [dict(zip(header, row, strict=True)) for row in rows]


def test_real_table():
    (row,) = table_from("tables", "marks.csv:3")
    assert row["Converged"] == "60 of 60"


def test_resamples():
    assert [row["Resamples"] for row in table_from("resamples", "4")] == ["4"]


def test_sparse_counts():
    pytest.importorskip("anndata")
    rows = table_from("sparse_counts", "--cells", "300", "--genes", "200", "--most-variable", "10")
    assert [row["Table"] for row in rows] == ["300 × 10"] * 2


def test_scheduler():
    (row,) = table_from("scheduler", "3", "--seconds", "1")
    assert (row["Workers"], row["Paths"]) == ("3", "80")


def test_microbiome():
    (row,) = table_from("microbiome", "--samples", "400", "--taxa", "30", "--resamples", "4")
    assert (row["Resamples"], float(row["F1"]) > 0.7) == ("4", True)


def test_share():
    (row,) = table_from("share", "10:4", "--repeats", "1", "--workers", "1")
    assert (row["Variables"], row["Resamples"]) == ("10", "4")


def test_variables():
    (row,) = table_from("variables", "30:1")
    assert (row["p"], row["Converged"]) == ("30", "5 of 5")
    assert 29 <= int(row["Selected"]) < int(row["Most edges"])
