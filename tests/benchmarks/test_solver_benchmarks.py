"""Tiny runs of the solver's benchmarks, and checks that they treat the peers fairly."""

import importlib.util
import math
import subprocess

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pcg_dask as pcg
from benchmarks.jobs import startup
from benchmarks.peers import calibration, checkout, process
from benchmarks.solver import constants, paper, paths, problems, single_fits, size, stress
from benchmarks.support import ROOT, reference_matrix
from pcg_dask.solver.solution import Sparse
from tests.support import shared_file


@pytest.fixture
def quick(tmp_path):
    """Options for one repetition and a fresh cache."""
    shared_file("certify.py")
    return ["--budget", "0", "--output", str(tmp_path)]


def row(text, first_cell):
    """The first Markdown row that starts with `first_cell`, keyed by its table's header."""
    for table in text.split("\n\n"):
        lines = [[cell.strip() for cell in line.split("|")[1:-1]] for line in table.strip().splitlines()]
        for cells in lines:
            if cells[:1] == [first_cell]:
                return dict(zip(lines[0], cells, strict=True))
    raise AssertionError(f"No row {first_cell!r} in:\n{text}")


@given(power=st.floats(0.5, 3), factor=st.floats(1e-6, 10), first=st.sampled_from(calibration.TOLERANCES))
def test_calibration_finds_the_loosest_sufficient_tolerance(power, factor, first):
    expected = next(t for t in calibration.TOLERANCES if factor * t**power <= 1e-6)
    assert (
        calibration.loosest_sufficient(lambda t, _: (factor * t**power, 1.0), first=first).tolerance
        == expected
    )


def test_calibration_gives_up_on_a_solver_that_always_fails():
    assert str(calibration.loosest_sufficient(lambda *_: (math.inf, 0.0))) == "not reached"


def test_calibration_prunes_slow_rivals_and_is_cached(tmp_path):
    calls = []

    def taking(seconds):
        def trial(tolerance, limit):
            calls.append(seconds)
            if seconds > limit:
                raise TimeoutError
            return tolerance, seconds

        return trial

    trials, cache = {"first": taking(4), "slow": taking(9), "fast": taking(2)}, tmp_path / "cache.json"
    assert str(calibration.calibrate(trials, 3, cache)["first"]) == "> 3 s"
    settings = calibration.calibrate(trials, 10, cache)
    assert list(map(str, settings.values())) == ["4 s at 1e-06", "> 5 s", "2 s at 1e-06"]
    calls.clear()
    assert calibration.calibrate(trials, 10, cache) == settings
    assert not calls


def test_a_worse_local_optimum_is_accurate_but_an_unfinished_fit_is_not():
    shared_file("certify.py")
    s = pcg.simulate("star", 20, 60)[0].corr().to_numpy()
    judge, star = paths.Judge(s, np.array([0.9]), 1.0), pcg.fit(s, 0.9, 1.0).precision
    assert judge.local_gap([star]) == 0
    assert judge.excess([np.eye(20)]) > 1
    assert judge.local_gap([np.eye(20)]) == 0
    assert judge.local_gap([1.001 * np.eye(20)]) > 1e-6
    assert judge.local_gap([1.001 * star]) > 1e-6
    assert judge.local_gap([-star]) == math.inf


def test_the_fallback_judge_agrees_with_the_outside_one():
    shared_file("certify.py")
    s = pcg.simulate("ar2", 12, 40)[0].corr().to_numpy()
    for precision in (pcg.fit(s, 0.2, 0.8).precision, np.eye(12), -np.eye(12)):
        assert problems.by_definition(s, precision, 0.1, 0.9) == pytest.approx(
            problems.judge()(s, precision, 0.1, 0.9)[:2]
        )


def test_the_sampled_residual_is_the_true_one():
    data = size.tree(30, 80)
    root = ((data - data.mean(axis=0)) / data.std(axis=0)).T / np.sqrt(80)
    precision = pcg.fit(root @ root.T, 0.1, 0.9).precision
    expected = problems.by_definition(root @ root.T, precision, 0.08, 0.9).residual
    assert size.sampled_residual(root, Sparse.from_dense(precision), 0.08, 0.9) == pytest.approx(expected)


def test_a_job_runs_the_checkout_that_it_is_given(tmp_path):
    (tmp_path / "pcg_dask").mkdir()
    (tmp_path / "pcg_dask" / "__init__.py").write_text("raise SystemExit(7)")
    with pytest.raises(subprocess.CalledProcessError, match="status 7"):
        checkout.run_in(tmp_path, checkout.fits, [], 0)


@pytest.mark.slow
def test_a_plain_clone_races_another_checkout_on_simulated_problems(tmp_path, capsys):
    options = [
        "--data",
        str(tmp_path / "data"),
        "--against",
        str(ROOT),
        "--budget",
        "0",
        "--output",
        str(tmp_path),
    ]
    single_fits.main(["ar2_p50", *options, "--peers"])
    cells = row(capsys.readouterr().out, "ar2_p50")
    assert cells["Other checkout"].endswith("s")
    assert cells["Over it"].endswith("×")


@pytest.mark.slow
def test_size_and_stress(capsys):
    size.main(["tree:40"])
    stress.main(["--fits", "14"])
    text = capsys.readouterr().out
    assert row(text, "tree")["Converged"] == "5 of 5"
    assert float(row(text, "tree")["Residual"]) <= 1e-6
    assert row(text, "all")["Converged"] == "14 (100.00%)"


def test_an_absent_peer_is_skipped_and_named(quick, capsys, monkeypatch):
    monkeypatch.setitem(process.PEERS, "pcglassoFast", (["a-program-that-is-not-installed"], ("dual",)))
    single_fits.main(["bfi", *quick, "--peers", "pcglassoFast"])
    text = capsys.readouterr().out
    assert "pcglassoFast: skipped" in text
    assert row(text, "bfi")["Speed-up"] == ""
    assert float(row(text, "bfi")["Residual"]) <= 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("name", process.PEERS)
def test_each_peer_reaches_the_reference_objective(name, quick, capsys):
    single_fits.main(["bfi", *quick, "--peers", name])
    text = capsys.readouterr().out
    if "skipped" in text:
        pytest.skip(f"needs {name}")
    assert row(text, "bfi")["Speed-up"].endswith("×")


@pytest.mark.slow
@pytest.mark.skipif(not importlib.util.find_spec("pcglasso"), reason="needs PyPI's pcglasso")
def test_a_peer_that_overruns_or_fails_can_be_used_again():
    hard = np.load(shared_file("problems/prostate.npy"))
    with process.installed_peers(["PyPI pcglasso"]) as (peer,):
        with pytest.raises(TimeoutError):
            peer.solve(hard, [0.1], 1.0, "primal", 1e-14, limit=0)
        with pytest.raises(process.PeerError, match="non-negative"):
            peer.solve(np.eye(2), [-1], 1.0, "primal", 1e-3)
        assert np.allclose(peer.solve(np.eye(2), [0.1], 1.0, "primal", 1e-3).result, np.eye(2))


@pytest.mark.slow
def test_paths(quick, capsys, monkeypatch):
    monkeypatch.setattr(paths, "POINTS", 3)
    paths.main(["bfi", *quick])
    text = capsys.readouterr().out
    s = reference_matrix("bfi")
    assert int(row(text, "bfi")["Most edges"]) == pcg.path(s, paths.penalties(s), 1.0).n_edges.max()
    assert "skipped" in text or row(text, "bfi")["Speed-up"].endswith("×")


@pytest.mark.slow
def test_startup(capsys, monkeypatch):
    startup.main(["--repeats", "1"])
    assert row(capsys.readouterr().out, "`pcg-dask --help`")["Slowest"].endswith("s")
    monkeypatch.setattr(startup, "FIRST_FIT", "raise SystemExit(1)")
    with pytest.raises(subprocess.CalledProcessError):
        startup.main(["--repeats", "1"])


@pytest.mark.slow
def test_paper(tmp_path, capsys):
    paper.main(
        ["--grid", "tiny", "--graphs", "ar2", "--draws", "1", "--rounds", "10", "--output", str(tmp_path)]
    )
    assert row(capsys.readouterr().out, "ar2")["Fits"] == "5"
    assert pd.read_csv(tmp_path / "paper_timing.csv").converged.all()
    assert {path.name for path in tmp_path.glob("*.png")} == {"paper_existence.png", "paper_timing.png"}


@pytest.mark.slow
def test_a_changed_constant_reaches_the_solver(tmp_path, capsys):
    constants.main(["DEFAULT_ITERATIONS=1", "--tables", "ptsd.csv", "--fits", "0", "--data", str(tmp_path)])
    text = capsys.readouterr().out
    assert (
        int(row(text, "none")["Not converged"]) == 0 < int(row(text, "DEFAULT_ITERATIONS=1")["Not converged"])
    )
