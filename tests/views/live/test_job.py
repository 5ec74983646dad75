import io
import itertools
import sys
import threading
import time

import numpy as np
import pytest
import xarray as xr

import pcg_dask as pcg
from pcg_dask.workflow.execution import tasks
from pcg_dask.workflow.execution.progress import Reporter
from tests.support import wait_until

SMALL = {"rho": [0.1, 0.3], "resamples": 4, "workers": 0}


@pytest.fixture
def gate(monkeypatch):
    """Lets the fit on all rows and one batch finish, then holds the run until it is set."""
    opened, calls, fit_paths = threading.Event(), itertools.count(), tasks.fit_paths

    def held(*args):
        call = next(calls)
        if call == 1:
            time.sleep(0.6)  # so that a checkpoint is due after it
        elif call > 1:
            opened.wait(60)
        return fit_paths(*args)

    monkeypatch.setattr(tasks, "fit_paths", held)
    yield opened
    opened.set()


def test_a_job_can_be_read_cancelled_and_resumed(data, gate, tmp_path):
    settings = {"rho": [0.1, 0.3], "resamples": 80, "workers": 0, "store": tmp_path / "run.zarr"}
    job = pcg.submit(data, **settings)
    wait_until(lambda: job.progress.paths_done)
    assert not job.done()
    assert f"fitting: {job.progress.paths_done} of 80 paths" in repr(job)
    with pytest.raises(TimeoutError):
        job.result(timeout=0.01)

    partial = job.partial()
    finished = (partial["status"] == 0).all(["c", "rho"]).values
    assert 0 < finished.sum() < 80
    with pytest.warns(pcg.PCGWarning) as caught:
        assert "Partial result" in pcg.select(partial)._repr_html_()
    assert "partial result" in str(caught[0].message)

    threading.Timer(0.1, gate.set).start()
    job.cancel()
    wait_until(job.done)
    assert job.progress.stage == "cancelled"
    with pytest.raises(pcg.RunError, match=r"cancelled.*resume"):
        job.result()

    resumed = pcg.submit(data, **settings).result()
    whole = pcg.sweep(data, **settings | {"store": None})
    np.testing.assert_array_equal(resumed["frequency"], whole["frequency"])
    so_far = (whole["precision"].values[finished] != 0).mean(axis=0) * (1 - np.eye(10))
    np.testing.assert_allclose(partial["frequency"], so_far, atol=1e-6)


def test_progress_counts_only_paths_that_the_store_holds(data, monkeypatch, tmp_path):
    store, counts = tmp_path / "run.zarr", []
    fit_paths, report = tasks.fit_paths, Reporter.report

    def slowed(*args):
        time.sleep(0.21)  # so that some batches end between checkpoints
        return fit_paths(*args)

    def compared(reporter, **changes):
        if changes.get("paths_done"):
            stored = (xr.open_zarr(store)["status"] == 0).all(["c", "rho"]).sum()
            counts.append((changes["paths_done"], int(stored)))
        report(reporter, **changes)

    monkeypatch.setattr(tasks, "fit_paths", slowed)
    monkeypatch.setattr(Reporter, "report", compared)
    pcg.sweep(data, rho=[0.1, 0.3], resamples=200, workers=0, store=store)
    reported, stored = zip(*counts, strict=True)
    assert min(reported) < 200
    assert reported == stored


def test_waiting_wakes_up_for_ctrl_c(data, gate, monkeypatch):
    """On Windows, only the end of a wait lets an interruption through."""
    job, timeouts = pcg.submit(data, rho=0.2, resamples=80, workers=0), []
    wait = job._ended.wait
    monkeypatch.setattr(
        job._ended, "wait", lambda timeout: (timeouts.append(timeout), gate.set(), wait(timeout))
    )
    job.result()
    assert timeouts
    assert all(timeout is not None and timeout < 1 for timeout in timeouts)


def test_mistakes_are_raised_by_submit_itself(data):
    with pytest.raises(pcg.InputError, match="bootstrap"):
        pcg.submit(data, resampling="botstrap")
    with pytest.raises(pcg.InputError, match="progress must be"):
        pcg.submit(data, progress="yes", **SMALL)


def test_a_log_stays_quiet(data, capsys, client):
    pcg.sweep(data, rho=0.2, resamples=2, client=client)
    assert capsys.readouterr() == ("", "")


def test_a_log_gets_whole_lines_on_request(data, capsys):
    pcg.sweep(data, progress=True, **SMALL)
    out, err = capsys.readouterr()
    assert not out
    assert "\r" not in err
    assert err.splitlines()[-1].startswith("finished: 4 of 4 paths")


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("blocking", "progress", "has_bar"), [(True, None, True), (True, False, False), (False, None, False)]
)
def test_a_terminal_gets_a_bar_while_someone_waits(data, monkeypatch, blocking, progress, has_bar):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    if blocking:
        pcg.sweep(data, progress=progress, **SMALL)
    else:
        pcg.submit(data, progress=progress, **SMALL).result()
    assert "4/4 paths" in terminal.getvalue() if has_bar else not terminal.getvalue()
