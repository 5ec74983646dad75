import errno
import json
import shutil
import threading

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import pcg_dask as pcg
from pcg_dask._status import Status
from pcg_dask.cli.main import main
from pcg_dask.correlation import pearson
from pcg_dask.workflow.execution import job as jobs
from pcg_dask.workflow.execution import tasks
from pcg_dask.workflow.planning.spec import Spec
from tests.support import store_files

pytestmark = pytest.mark.usefixtures("small_batches")
both_kinds = pytest.mark.parametrize("keep", ["precision", "frequencies"])


@pytest.fixture
def run(data, tmp_path):
    def sweep(name="run.zarr", start=pcg.sweep, table=data, **changes):
        options = {"rho": [0.05, 0.2], "c": [0.7, 0.9], "resamples": 8, "workers": 0} | changes
        return start(table, store=tmp_path / name, **options)

    return sweep


@pytest.fixture
def store(tmp_path):
    return tmp_path / "run.zarr"


def status_of(store):
    return json.loads(CliRunner().invoke(main, ["status", str(store), "--json"]).stdout)


def paths(resamples):
    return sorted((resample, c) for resample in resamples for c in (0, 1))


@both_kinds
def test_finished_store_needs_no_fit_and_is_unchanged(run, store, fitted, keep):
    run(keep=keep)
    before = store_files(store)
    fitted.clear()
    run(keep=keep)
    assert not fitted
    assert store_files(store) == before


@both_kinds
def test_more_resamples_fit_only_the_new_ones(run, store, tmp_path, fitted, keep, monkeypatch):
    for module in ("schema", "ledger"):
        monkeypatch.setattr(f"pcg_dask.store.{module}.SUMMARY_CHUNK", 5)
    run(keep=keep)
    fitted.clear()
    assert (run(keep=keep, resamples=13).n_fits == 13).all()
    assert sorted(fitted) == paths(range(8, 13))
    run("fresh", keep=keep, resamples=13)
    assert store_files(store) == store_files(tmp_path / "fresh")


def test_kfold_grows_by_repeats(run, fitted):
    run(resampling="kfold", resamples=4)
    fitted.clear()
    run(resampling="kfold", resamples=4, repeats=2)
    assert sorted(fitted) == paths(range(4, 8))
    with pytest.raises(ValueError, match="resamples is 4 there and 5 here"):
        run(resampling="kfold", resamples=5, repeats=2)


def test_default_grids_are_kept_and_may_be_spelt_out(run, fitted):
    first = run(rho=None, c=None, n_rho=3)
    fitted.clear()
    xr.testing.assert_identical(run(rho=first.rho.values, c=first.c.values), first)
    assert not fitted


def test_frequencies_only_store_has_the_same_frequencies(run, store):
    small, whole = run(keep="frequencies"), run("whole")
    xr.testing.assert_equal(small, whole.drop_vars("precision"))
    assert not {"precision", "scratch"} & {path.name for path in store.iterdir()}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 1}, "seed is 0 there and 1 here"),
        ({"rho": [0.05]}, r"rho is \[0.05, 0.2\] there and \[0.05\] here"),
        ({"rho": None}, "the default here"),
        ({"c": 0.7}, "c is"),
        ({"tol": 1e-6}, "tol is"),
        ({"resampling": "pairs"}, "resampling is 'bootstrap' there"),
        ({"resamples": 4}, "resamples is 8 there and 4 here"),
        ({"transform": "rank"}, "transform is 'none' there"),
        ({"keep": "frequencies"}, "keep is"),
        ({"drop": "X1"}, "80 × 6 there and 80 × 5 here"),
    ],
)
def test_other_settings_are_refused_by_name(run, store, changes, message):
    run()
    before = store_files(store)
    with pytest.raises(ValueError, match=message):
        run(**changes)
    assert store_files(store) == before


def test_one_changed_value_is_other_data(run, data):
    run()
    changed = data.copy()
    changed.iloc[40, 3] += 1e-9
    with pytest.raises(ValueError, match="the data differ"):
        run(table=changed)


@pytest.fixture
def gate(monkeypatch):
    """Hold the run at resample 3, the start of its second batch."""
    reached, opened, solve = threading.Event(), threading.Event(), tasks._solve_one

    def held(context, sample, outcome, position):
        if sample.resample == 3:
            reached.set()
            opened.wait()
        solve(context, sample, outcome, position)

    monkeypatch.setattr(tasks, "_solve_one", held)
    monkeypatch.setattr("pcg_dask.workflow.execution.driver._CHECKPOINT_SECONDS", 0)
    yield reached, opened
    opened.set()


@both_kinds
def test_live_run_can_be_watched_cancelled_and_resumed(run, store, tmp_path, fitted, gate, keep):
    reached, opened = gate
    job = run(start=pcg.submit, keep=keep)
    assert reached.wait(120)
    with pytest.raises(TimeoutError):
        job.result(timeout=0.01)
    with pytest.raises(ValueError, match="Another run is writing"):
        run(keep=keep)
    assert (status_of(store)["state"], status_of(store)["paths_done"]) == ("running", 6)
    so_far = job.partial()
    assert not so_far.attrs["complete"]
    assert (so_far.status[3:] == Status.PENDING).all()
    if keep == "precision":
        assert xr.open_zarr(store).precision[3:].isnull().all()
    assert xr.open_zarr(store).frequency.isnull().all()

    threading.Timer(0.2, opened.set).start()
    job.cancel()
    with pytest.raises(pcg.RunError, match=r"cancelled.*resume"):
        job.result()
    assert status_of(store)["state"] == "partial"
    with pytest.warns(pcg.PCGWarning, match="partial: 9 of 16 paths"):
        pcg.open_sweep(store)

    fitted.clear()
    run(keep=keep)
    assert sorted(fitted) == sorted([(3, 1), (4, 1), (5, 1), *paths([6, 7])])
    run("fresh", keep=keep)
    assert store_files(store) == store_files(tmp_path / "fresh")
    np.testing.assert_array_equal(so_far.frequency, run("three", resamples=3).frequency)


@pytest.fixture
def break_resample(monkeypatch):
    def breaking(resamples, times=np.inf):
        left = {"times": times}

        def solve(context, sample, outcome, position, original=tasks._solve_one):
            if sample.resample in resamples and left["times"] > 0:
                left["times"] -= 1
                raise FloatingPointError("the real cause")
            original(context, sample, outcome, position)

        monkeypatch.setattr(tasks, "_solve_one", solve)
        return left

    return breaking


@both_kinds
def test_path_that_keeps_failing_is_recorded_and_later_redone(run, store, tmp_path, break_resample, keep):
    left = break_resample({4})
    with pytest.warns(pcg.PCGWarning) as caught:
        sweep = run(keep=keep)
    assert any(
        "resample 4 at c = 0.7 and 1 more: FloatingPointError: the real" in str(w.message) for w in caught
    )
    assert (sweep.status[4] == Status.FAILED).all()
    assert (sweep.n_fits == 7).all()
    assert sweep.frequency.max() == 1
    assert status_of(store)["state"] == "failed"
    assert "the real cause" in status_of(store)["failures"][0]
    left["times"] = 0
    run(keep=keep)
    run("fresh", keep=keep)
    assert store_files(store) == store_files(tmp_path / "fresh")


def test_passing_failure_is_retried(run, break_resample):
    break_resample({4}, times=2)
    assert (run().status == 0).all()


def test_failed_paths_set_the_exit_status(data, tmp_path, break_resample):
    data.to_csv(tmp_path / "data.csv", index=False)
    arguments = [
        "run",
        str(tmp_path / "data.csv"),
        "--resamples",
        "4",
        "--rho",
        "0.1",
        "--workers",
        "0",
        "-o",
    ]
    break_resample({1})
    result = CliRunner().invoke(main, [*arguments, str(tmp_path / "some")])
    assert (result.exit_code, "the real cause" in result.stderr) == (3, True)
    break_resample(range(4))
    result = CliRunner().invoke(main, [*arguments, str(tmp_path / "all")])
    assert (result.exit_code, "Every path failed" in result.stderr) == (1, True)


def test_full_disk_stops_the_run_and_keeps_what_is_done(run, store, tmp_path, fitted, monkeypatch):
    def write(store, c, found, steps, original=tasks.write_paths):
        if found[0].resample >= 3:
            raise OSError(errno.ENOSPC, "No space left on device")
        original(store, c, found, steps)

    with monkeypatch.context() as patch:
        patch.setattr(tasks, "write_paths", write)
        with pytest.raises(pcg.RunError, match=r"No space left on device.*resume"):
            run()
    fitted.clear()
    run()
    assert sorted(fitted) == paths(range(3, 8))
    run("fresh")
    assert store_files(store) == store_files(tmp_path / "fresh")


def flip(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 3] ^= 0xFF
    path.write_bytes(content)


DAMAGES = {
    "flipped": flip,
    "cut": lambda path: path.write_bytes(path.read_bytes()[:-9]),
    "emptied": lambda path: path.write_bytes(b""),
    "lost": lambda path: path.unlink(),
}


@pytest.mark.parametrize("damage", DAMAGES)
@pytest.mark.parametrize(
    ("file", "refitted"),
    [
        ("precision/c.1.1.0.0.0", [(3, 1), (4, 1), (5, 1)]),
        ("full_precision/c.0.0.0.0", [(-1, 0)]),
        ("frequency/c.1.0.0.0", []),
        ("n_fits/c.0.0", []),
        ("correlation/c.0.0", []),
        ("rho/c.0", []),
        ("status/c.0.0.0", paths(range(8))),
        ("objective/c.0.0.0", paths(range(8))),
    ],
)
def test_damage_is_reported_and_only_it_is_redone(run, store, fitted, damage, file, refitted):
    run()
    before = store_files(store)
    DAMAGES[damage](store / file)
    with pytest.raises(ValueError, match=f"damaged: part of '{file.split('/')[0]}'"):
        pcg.open_sweep(store).load(scheduler="synchronous")
    fitted.clear()
    run()
    assert sorted(fitted) == refitted
    assert store_files(store) == before


@pytest.mark.parametrize(
    ("keep", "file"),
    [
        ("precision", "precision/c.2.0.0.0.0"),
        ("frequencies", "frequency/c.0.0.0.0"),
        ("frequencies", "status/c.0.0.0"),
    ],
)
@pytest.mark.parametrize("damage", ["cut", "lost"])
def test_damaged_store_is_mended_while_it_grows(run, store, tmp_path, keep, file, damage):
    run(keep=keep)
    DAMAGES[damage](store / file)
    run(keep=keep, resamples=10)
    run("fresh", keep=keep, resamples=10)
    assert store_files(store) == store_files(tmp_path / "fresh")


def test_moved_store_resumes(run, store, tmp_path, fitted):
    run()
    shutil.move(store, tmp_path / "moved here $1 [x].zarr")
    fitted.clear()
    run("moved here $1 [x].zarr", resamples=9)
    assert sorted(fitted) == paths([8])


def test_log_ratios_of_the_first_release_resume_as_they_were_made(run, store, data, monkeypatch):
    counts = np.exp(data / 3)
    with monkeypatch.context() as patch:
        # That release took out no totals, and so recorded none.
        load = jobs.load_table
        patch.setattr(jobs, "load_table", lambda *args: load(*args).as_recorded(Spec(transform="clr")))
        first = run(table=counts, transform="clr", c=0.4).load(scheduler="synchronous")
    with pytest.warns(pcg.PCGWarning, match="kept each row's total in"):
        grown = run(table=counts, transform="clr", c=0.4, resamples=9)
    np.testing.assert_array_equal(grown.precision[:8], first.precision)
    np.testing.assert_array_equal(grown.correlation, first.correlation)
    assert not np.allclose(run("new", table=counts, transform="clr", c=0.4).correlation, first.correlation)


def test_a_store_whose_correlations_were_estimated_otherwise_says_so(run, monkeypatch):
    complete = pearson.complete
    with monkeypatch.context() as patch:
        patch.setattr(pearson, "complete", lambda values, rows: complete(np.tanh(values), rows))
        run(resamples=2)
    with pytest.warns(pcg.PCGWarning, match="mix the two"):
        run(resamples=3)
