"""What the cluster tests share: one small sweep, processes that are cleaned up, and a gate for workers."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import psutil
import pytest
import xarray as xr

import pcg_dask
from pcg_dask.store.location import Location
from pcg_dask.store.run_status import read_status

LOOPBACK = "127.0.0.1"
PATIENCE_SECONDS = 120
SWEEP = {"rho": [0.05, 0.2], "resamples": 256, "seed": 3}
FLAGS = ["--rho", "0.05,0.2", "--resamples", "256", "--seed", "3"]
# More than one batch of 32, so a held worker has stored some paths and is in the middle of others.
ONE_BATCH_AND_MORE = 40
PCG_DASK = [sys.executable, "-m", "pcg_dask"]

# Not importorskip: importing dask-jobqueue would replace this process's handler of Ctrl-C.
needs_jobqueue = pytest.mark.skipif(
    not (find_spec("dask_jobqueue") and find_spec("cryptography")), reason="needs the jobqueue extra"
)


def wait_until(condition, what):
    """Return the condition's first true value."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (value := condition()):
        if time.monotonic() > deadline:
            pytest.fail(f"Gave up waiting for {what}")
        time.sleep(0.05)
    return value


def free_port():
    with socket.create_server((LOOPBACK, 0)) as server:
        return server.getsockname()[1]


def paths_done(store):
    with suppress(pcg_dask.InputError):
        return read_status(Location(store))["paths_done"]
    return 0


def assert_same_sweep(store, expected):
    """Every variable of the store equals the expected sweep's, to the bit."""
    found = store if isinstance(store, xr.Dataset) else pcg_dask.open_sweep(store)
    assert found.attrs["complete"]
    assert found.attrs["failures"] == []
    assert (found["n_edges"] > 0).any()
    xr.testing.assert_equal(found.compute(scheduler="synchronous"), expected)


def listening_hosts(pids):
    """The addresses on which these processes and their descendants accept connections."""
    hosts = set()
    for parent in map(psutil.Process, pids):
        for process in (parent, *parent.children(recursive=True)):
            with suppress(psutil.NoSuchProcess):
                hosts |= {each.laddr.ip for each in process.net_connections() if each.status == "LISTEN"}
    return hosts


class Process(subprocess.Popen):
    def __init__(self, command, log, **options):
        self._log = log
        with log.open("wb") as file:
            super().__init__(
                [str(part) for part in command],
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=subprocess.STDOUT,
                start_new_session=True,
                **options,
            )

    @property
    def output(self):
        return self._log.read_text()

    def finish(self, status=0):
        """Wait for the end, and return what was printed."""
        assert self.wait(PATIENCE_SECONDS) == status, self.output
        assert "Traceback" not in self.output, self.output
        return self.output

    def until(self, condition, what):
        """Wait for a condition, and give up at once if this process ends first."""

        def holds():
            ended = self.poll() is not None
            value = condition()
            assert value or not ended, self.output
            return value

        return wait_until(holds, what)


class Processes:
    """Starts processes, and at the end kills those that still run and their descendants."""

    def __init__(self, folder):
        self.folder = folder
        self._started = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in reversed(self._started):
            if process.poll() is None:
                with suppress(psutil.NoSuchProcess):
                    for child in psutil.Process(process.pid).children(recursive=True):
                        with suppress(psutil.NoSuchProcess):
                            child.kill()
                process.kill()
                process.wait()
            print(f"--- {' '.join(process.args)}\n{process.output[-3000:]}")  # shown if the test failed

    def start(self, *command, env=None, cwd=None):
        log = self.folder / f"process-{len(self._started)}.log"
        scratch = {"DASK_TEMPORARY_DIRECTORY": str(self.folder), "OPENBLAS_NUM_THREADS": "1"}
        process = Process(command, log, env=os.environ | scratch | (env or {}), cwd=cwd or self.folder)
        self._started.append(process)
        return process

    def scheduler(self, *arguments, host=LOOPBACK, prefix=(), env=None):
        """Start `dask scheduler`; the process has its `address`."""
        file = self.folder / f"scheduler-{len(self._started)}.json"
        process = self.start(
            *(*prefix, sys.executable, "-m", "dask", "scheduler", "--host", host, "--port", 0),
            *("--no-dashboard", "--dashboard-address", f"{host}:0", "--scheduler-file", file, *arguments),
            env=env,
        )

        def address():
            with suppress(OSError, ValueError):
                return json.loads(file.read_text())["address"]

        process.address = process.until(address, "the scheduler")
        return process

    def worker(self, address, *arguments, host=LOOPBACK, prefix=(), env=None):
        """Start `dask worker` with no nanny, so that it stays dead once killed."""
        return self.start(
            *(*prefix, sys.executable, "-m", "dask", "worker", address, "--host", host, "--no-nanny"),
            *("--nthreads", 1, "--no-dashboard", "--dashboard-address", f"{host}:0", *arguments),
            env=env,
        )


class Gate:
    """Holds workers in the middle of a task until it is opened, so that "mid-run" needs no timing."""

    def __init__(self, folder):
        self._folder = folder / "gate"
        self._folder.mkdir()

    def after(self, paths):
        """The environment of a worker that fits this many paths and is then held."""
        return {
            "DASK_DISTRIBUTED__WORKER__PRELOAD": repr([str(Path(__file__).with_name("gate_preload.py"))]),
            "GATE_FOLDER": str(self._folder),
            "GATE_PATHS": str(paths),
        }

    def workers(self, event):
        """The (process id, Slurm job id) of the workers that have "started", "fitted" or been "held"."""
        return [tuple(map(int, path.name.split("-")[1:])) for path in self._folder.glob(f"{event}-*")]

    def saw(self, event, process):
        return any(pid == process.pid for pid, _ in self.workers(event))

    def break_fits(self, process):
        (self._folder / f"break-{process.pid}").touch()

    def open(self):
        (self._folder / "open").touch()
