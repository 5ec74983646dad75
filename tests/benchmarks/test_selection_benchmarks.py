"""A tiny run of the selection benchmark."""

import pandas as pd
import pytest

import pcg_dask as pcg
from benchmarks import selection, selection_rivals
from tests.support import shared_file


def test_f1_by_hand():
    assert selection.f1({1, 2, 3}, {3, 4}) == 0.4


@pytest.mark.slow
def test_the_simulations_run_and_a_second_run_fits_nothing(tmp_path, monkeypatch, capsys):
    arguments = "recovery noise false_edges -p 10 --draws 1 --resamples 10 --graphs scale_free --ratios 20"
    arguments = [*arguments.split(), "--output", str(tmp_path)]
    selection.main(arguments)
    first = capsys.readouterr().out
    (recovery,) = pd.read_csv(tmp_path / "recovery.csv").to_dict("records")
    assert recovery["best on path"] >= recovery["`ebic`"] > 0.7
    assert recovery["default"] > recovery["GraphicalLassoCV"] > 0.3
    if selection_rivals.has_huge():
        assert recovery["huge StARS"] > 0.3

    monkeypatch.setattr(pcg, "sweep", None)
    monkeypatch.setattr(selection_rivals, "GraphicalLassoCV", None)
    selection.main(arguments)
    assert capsys.readouterr().out == first


def test_a_real_table_is_compared_with_what_is_known(tmp_path, capsys):
    shared_file("data/marks.csv")
    selection.main(["real", "--tables", "marks.csv", "--output", str(tmp_path)])
    assert "| marks.csv | none | 6 (60%) | 6 | 6 (100%) |" in capsys.readouterr().out
