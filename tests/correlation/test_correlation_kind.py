"""A new kind of correlation is one file and one line."""

import ast

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import pcg_dask as pcg
from pcg_dask.cli.main import main
from pcg_dask.preprocessing.table_options import KINDS
from tests.support import ROOT
from tests.table_support import load, sweep


@pytest.fixture
def data(monkeypatch):
    monkeypatch.setitem(KINDS, "kendall", "tests.correlation.kendall:Kendall")
    return pcg.simulate("ar2", p=6, n=80)[0]


def test_kendalls_tau_reaches_the_store_and_the_methods(data):
    result = sweep(data.round(1), correlation="kendall")
    assert_allclose(result["correlation"], data.round(1).corr("kendall"), atol=1e-12)
    assert "Kendall's rank correlations" in pcg.select(result).describe()


def test_it_scores_held_out_rows_and_takes_the_other_options(data):
    options = {"covariates": "X6", "prewhiten": 1, "resampling": "kfold", "missing": "pairwise"}
    result = sweep(data.mask(np.eye(80, 6, dtype=bool)), correlation="kendall", **options)
    assert np.isfinite(result["held_out_score"]).all()
    with pytest.raises(pcg.InputError, match="Remove correlation"):
        load(np.exp(data), correlation="kendall", transform="clr")


def test_the_command_line_and_the_warnings_know_it(data, tmp_path):
    np.exp(3 * data).to_csv(tmp_path / "t.csv")
    for kind, warns in ("pearson", True), ("kendall", False):
        result = CliRunner().invoke(main, ["inspect", str(tmp_path / "t.csv"), "--correlation", kind])
        assert (result.exit_code, "Suspect" in result.stdout) == (0, warns)


def test_no_code_compares_the_name_of_a_kind():
    comparing = {
        path.name
        for path in (ROOT / "pcg_dask").rglob("*.py")
        for test in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(test, ast.Compare)
        and any(isinstance(node, ast.Constant) and node.value in KINDS for node in ast.walk(test))
    }
    assert comparing == set()
