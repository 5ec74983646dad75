"""Real processes and SIGKILL: whatever dies, and whenever, the store ends the same."""

import itertools
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import numpy as np
import psutil
import pytest
import xarray as xr

import pcg_dask as pcg
from pcg_dask.store.location import Location
from pcg_dask.store.run_status import read_status
from pcg_dask.store.verify import verify_store
from pcg_dask.workflow.execution import driver
from pcg_dask.workflow.planning import plan
from tests.support import fits_only, store_files, wait_until

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")]

SMALL = {"rho": [0.05, 0.2], "c": [0.7, 0.9], "workers": 0}
# The most changes to a file between two kills. With 1, every moment is tried.
STRIDE = int(os.environ.get("PCG_DASK_KILL_STRIDE", "24"))


def sweep_until(moment, data, options):
    """Run in a child that is killed as it starts its `moment`-th change to a file."""
    plan._MAX_BATCH, driver._CHECKPOINT_SECONDS = 3, 0
    count = itertools.count()

    def deadly(source, target, replace=os.replace):
        if next(count) == moment:
            os.kill(os.getpid(), signal.SIGKILL)
        replace(source, target)

    # Every write and every deletion takes effect by a rename.
    os.replace = deadly
    pcg.sweep(data, **options)


@pytest.mark.usefixtures("small_batches")
@pytest.mark.parametrize(
    ("keep", "grown"), [("precision", False), ("frequencies", False), ("frequencies", True)]
)
def test_driver_killed_at_writes_from_creation_to_completion(data, tmp_path, fitted, keep, grown):
    options = SMALL | {"keep": keep, "resamples": 8}
    pcg.sweep(data, store=tmp_path / "whole", **options)
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["tests.workflow.warm"])
    steps, moment, states = np.random.default_rng(0), 0, set()
    while True:
        store = tmp_path / f"killed-{moment}"
        if grown:
            pcg.sweep(data, store=store, **options | {"resamples": 4})
        child = context.Process(target=sweep_until, args=(moment, data, options | {"store": store}))
        child.start()
        child.join()
        if child.exitcode == 0:
            break
        assert child.exitcode == -signal.SIGKILL
        done = 0
        with suppress(pcg.InputError):
            status = read_status(Location(store))
            done = status["paths_done"]
        states.add(done)
        fitted.clear()
        pcg.sweep(data, store=store, **options)
        assert sum(resample >= 0 for resample, _ in fitted) == 16 - done, moment
        assert store_files(store) == store_files(tmp_path / "whole"), moment
        # The last writes are the frequencies and the completion mark: try more of those.
        moment += int(steps.integers(1, 3 if done == 16 else 10))
    assert {8 if grown else 0, 16} < states


@pytest.mark.usefixtures("small_batches")
@pytest.mark.filterwarnings("ignore:The sweep at")
@pytest.mark.parametrize("keep", ["precision", "frequencies"])
def test_driver_killed_while_it_extends_the_grid(data, tmp_path, keep):
    options = SMALL | {"keep": keep, "resamples": 4, "c": 0.9}
    longer = options | {"rho": [0.02, 0.05, 0.1, 0.2]}
    first = pcg.sweep(data, store=tmp_path / "first", **options)
    pcg.sweep(data, store=shutil.copytree(tmp_path / "first", tmp_path / "whole"), **longer)
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["tests.workflow.warm"])
    steps, moment, states = np.random.default_rng(0), 0, set()
    while True:
        store = shutil.copytree(tmp_path / "first", tmp_path / f"killed-{moment}")
        child = context.Process(target=sweep_until, args=(moment, data, longer | {"store": store}))
        child.start()
        child.join()
        if child.exitcode == 0:
            break
        left = pcg.open_sweep(store)
        states.add((left.sizes["rho"], "moving" in (store / "zarr.json").read_text()))
        xr.testing.assert_equal(fits_only(left).sel(rho=first.rho), fits_only(first))
        assert verify_store(Location(store)) == [], moment
        pcg.sweep(data, store=store, **longer)
        assert store_files(store) == store_files(tmp_path / "whole"), moment
        moment += int(steps.integers(1, STRIDE + 1))
    assert states == {(2, False), (4, True), (4, False)}


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    path = tmp_path_factory.mktemp("table") / "data.csv"
    pcg.simulate("random", p=100, n=500, seed=0)[0].to_csv(path, index=False)
    return path


RESAMPLES = 150


@contextmanager
def running(table, store):
    arguments = ["run", table, "-o", store, "--resamples", str(RESAMPLES), "--workers", "2"]
    arguments += ["--edge-budget", "400"]
    with subprocess.Popen(
        [sys.executable, "-m", "pcg_dask", *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A test runner started in the background ignores SIGINT, and children inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def finish(table, store):
    with running(table, store) as process:
        errors = process.communicate()[1]
        assert process.returncode == 0, errors
    return store_files(store)


@pytest.fixture(scope="module")
def uninterrupted(table, tmp_path_factory):
    return finish(table, tmp_path_factory.mktemp("whole") / "run.zarr")


def n_shards(store):
    return len(list(store.glob("precision/c.*.0")))


def workers_of(process):
    """The living workers: one that was just killed stays a child, with no command line, until it is reaped."""
    workers = []
    for child in psutil.Process(process.pid).children():
        with suppress(psutil.NoSuchProcess):
            if "spawn_main" in str(child.cmdline()):
                workers.append(child)
    return workers


def kill_a_worker(process):
    """Kill one worker and see it end. Say whether there was one."""
    for worker in workers_of(process):
        with suppress(psutil.NoSuchProcess):
            worker.kill()
            wait_until(lambda worker=worker: has_ended(worker))
            return True
    return False


def has_ended(worker):
    with suppress(psutil.NoSuchProcess):
        return worker.status() == psutil.STATUS_ZOMBIE
    return True


def test_killed_workers_are_replaced(table, uninterrupted, tmp_path):
    store, draws = tmp_path / "run.zarr", np.random.default_rng(1)
    total = sum(name.startswith("precision/c.") for name in uninterrupted)
    with running(table, store) as process:
        for shards in np.sort(draws.integers(1, total // 2, 2)):
            wait_until(lambda shards=shards: n_shards(store) >= shards)
            wait_until(lambda: kill_a_worker(process))
        # Once more while the edges are counted, which may be over before this process gets its turn.
        wait_until(lambda: n_shards(store) == total)
        kill_a_worker(process)
        errors = process.communicate()[1]
    assert process.returncode == 0, errors
    assert "Traceback" not in errors
    assert store_files(store) == uninterrupted


def test_whole_run_killed_again_and_again(table, uninterrupted, tmp_path):
    store, draws = tmp_path / "run.zarr", np.random.default_rng(2)
    total = sum(name.startswith("precision/c.") for name in uninterrupted)
    moments = [
        lambda: (store / "zarr.json").exists(),
        lambda: n_shards(store) >= total // 4,
        lambda: n_shards(store) >= total // 2,
        lambda: n_shards(store) == total,
    ]
    for reached in moments:
        with running(table, store):
            wait_until(reached)
            time.sleep(draws.uniform(0, 0.05))
    assert finish(table, store) == uninterrupted


def test_workers_end_with_a_killed_driver(table, tmp_path):
    with running(table, tmp_path / "run.zarr") as process:
        wait_until(lambda: n_shards(tmp_path / "run.zarr"))
        workers = workers_of(process)
        process.kill()
        assert len(workers) == 2
        wait_until(lambda: all(map(has_ended, workers)))


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_interrupt_says_how_to_resume(table, uninterrupted, tmp_path, stop):
    store = tmp_path / "run.zarr"
    with running(table, store) as process:
        wait_until(lambda: n_shards(store) >= 4)
        # A terminal sends Ctrl-C to the whole group.
        os.killpg(process.pid, stop)
        errors = process.communicate()[1]
    assert process.returncode == 130
    assert "the same command resumes" in errors
    assert "Traceback" not in errors
    status = read_status(Location(store))
    assert status["state"] == "partial"
    assert 0 < status["paths_done"] < RESAMPLES
    assert finish(table, store) == uninterrupted
