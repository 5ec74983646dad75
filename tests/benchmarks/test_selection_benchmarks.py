"""Tiny runs of the selection benchmarks."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import support
from benchmarks.networks import chain_tuning, recovery, rivals, tuning
from benchmarks.networks.scores import scores
from tests.support import shared_file


def test_scores_by_hand():
    precision = np.eye(4) + 0.2 * (np.eye(4, k=1) + np.eye(4, k=-1))
    joined = np.zeros((4, 4), bool)
    joined[0, [1, 3]] = True
    assert scores(joined, precision) == {"F1": 0.4, "false share": 0.5}


@pytest.mark.slow
def test_the_simulations_run_without_outside_data_and_a_second_run_repeats_no_rival(tmp_path, monkeypatch):
    monkeypatch.setattr(support, "RESULTS", tmp_path)
    arguments = ["--draws", "1", "--rows", "300", "--graphs", "hub", "--rivals", "GraphicalLassoCV", "--save"]
    arguments += ["--data", str(tmp_path / "none"), "--output", str(tmp_path)]
    recovery.main(["recovery", "skewed", "noise", "rivals", *arguments])
    ours, theirs = (pd.read_csv(tmp_path / f"selection_{part}.csv") for part in ("recovery", "rivals"))
    assert ours["F1"].item() > theirs["F1"].item() > 0.2

    monkeypatch.setattr(rivals, "GraphicalLassoCV", None)
    recovery.main(["rivals", *arguments])
    assert pd.read_csv(tmp_path / "selection_rivals.csv").equals(theirs)


@pytest.mark.slow
def test_a_rival_in_r_finds_a_clear_graph_in_both_halves(tmp_path, capsys):
    if not rivals.is_installed("huge MB"):
        pytest.skip("needs R and its package huge")
    arguments = ["halves", "--tables", "sachs.csv", "--rivals", "huge MB", "--output", str(tmp_path)]
    recovery.main([*arguments, "--data", str(tmp_path)])
    header, _, row = capsys.readouterr().out.splitlines()[2:5]
    assert "huge MB" in header
    assert min(map(float, row.split("|")[2:-1])) > 0.8


@pytest.mark.slow
def test_every_tuned_constant_exists(tmp_path, capsys):
    tuning.main(["--draws", "1", "--rows", "50", "--graphs", "star", "--data", str(tmp_path)])
    assert "| inference.stepwise._HUB_DEGREE = 1000 |" in capsys.readouterr().out


def test_a_real_table_is_compared_with_what_is_known(tmp_path, capsys):
    folder = shared_file("data/marks.csv").parent
    recovery.main(["known", "--tables", "marks.csv", "--data", str(folder), "--output", str(tmp_path)])
    assert "| marks.csv | 6 | 6 | 6 | 6 | 6 |" in capsys.readouterr().out


@pytest.mark.slow
def test_every_constant_of_the_chains_exists(tmp_path, capsys):
    chain_tuning.main(["--draws", "1", "--rows", "50", "--graphs", "ar2", "--data", str(tmp_path)])
    assert "| pair_screening._RIDGE = 0 |" in capsys.readouterr().out


def test_an_outside_table_is_scored_against_its_own_truth(tmp_path, capsys):
    folder = shared_file("data/marks.csv").parent
    recovery.main(
        ["outside", "--tables", "netsim3", "--rivals", "--data", str(folder), "--output", str(tmp_path)]
    )
    rows = [line.split("|") for line in capsys.readouterr().out.splitlines() if "netsim3" in line]
    assert len(rows) == 2
    assert all(float(row[2]) > 0.85 for row in rows)
