"""A scheduler, workers and a driver as separate processes, each on a host of its own."""

import shutil
import signal
import subprocess
import uuid
from contextlib import ExitStack
from dataclasses import dataclass

import pytest

from tests.workflow.clusters.harness import (
    FLAGS,
    ONE_BATCH_AND_MORE,
    PCG_DASK,
    SWEEP,
    assert_same_sweep,
    paths_done,
)

pytestmark = pytest.mark.slow


@dataclass(frozen=True)
class Host:
    namespace: str
    address: str

    @property
    def place(self):
        return {"host": self.address, "prefix": ("ip", "netns", "exec", self.namespace)}


def ip(words, check=True):
    return subprocess.run(["ip", *words.split()], check=check, capture_output=True, text=True)


@pytest.fixture(scope="module")
def hosts():
    """Five network namespaces on a bridge in a sixth. None has a route to anywhere else."""
    if shutil.which("ip") is None:
        pytest.skip("needs iproute2")
    switch = f"pcg-{uuid.uuid4().hex[:8]}"
    if (made := ip(f"netns add {switch}", check=False)).returncode:
        pytest.skip(f"cannot make a network namespace: {made.stderr.strip()}")
    with ExitStack() as stack:
        stack.callback(ip, f"netns delete {switch}")
        ip(f"-n {switch} link add hub up type bridge")
        found = [Host(f"{switch}-{n}", f"10.77.0.{n}") for n in range(1, 6)]
        for n, host in enumerate(found):
            ip(f"netns add {host.namespace}")
            stack.callback(ip, f"netns delete {host.namespace}")
            ip(f"-n {switch} link add port{n} type veth peer name wire netns {host.namespace}")
            ip(f"-n {switch} link set port{n} master hub up")
            ip(f"-n {host.namespace} address add {host.address}/24 dev wire")
            ip(f"-n {host.namespace} link set wire up")
            ip(f"-n {host.namespace} link set lo up")
        yield found


@pytest.fixture
def drive(processes, hosts, table, tmp_path):
    def start(scheduler):
        arguments = "run", table, "-o", tmp_path / "run.zarr", "--scheduler", scheduler.address, *FLAGS
        return processes.start(*hosts[1].place["prefix"], *PCG_DASK, *arguments)

    return start


def test_workers_join_leave_and_are_killed(processes, hosts, gate, drive, expected, tmp_path):
    store, scheduler = tmp_path / "run.zarr", processes.scheduler(**hosts[0].place)
    run = drive(scheduler)

    # The only holder of the table is killed in the middle of a task.
    killed = processes.worker(scheduler.address, **hosts[2].place, env=gate.after(ONE_BATCH_AND_MORE))
    run.until(lambda: gate.saw("held", killed) and paths_done(store), "the first worker's paths")
    killed.kill()
    first = paths_done(store)

    leaver = processes.worker(scheduler.address, **hosts[3].place, env=gate.after(ONE_BATCH_AND_MORE))
    run.until(lambda: gate.saw("held", leaver) and paths_done(store) > first, "the second worker's paths")
    leaver.send_signal(signal.SIGTERM)
    assert paths_done(store) < SWEEP["resamples"]

    processes.worker(scheduler.address, **hosts[4].place)
    run.finish()
    assert_same_sweep(store, expected)
    assert scheduler.poll() is None, "a scheduler that the run did not start must outlive it"


def test_a_killed_scheduler_is_reported_and_the_run_resumes(
    processes, hosts, gate, drive, expected, tmp_path
):
    store, scheduler = tmp_path / "run.zarr", processes.scheduler(**hosts[0].place)
    worker = processes.worker(scheduler.address, **hosts[2].place, env=gate.after(ONE_BATCH_AND_MORE))
    run = drive(scheduler)
    run.until(lambda: gate.saw("held", worker) and paths_done(store), "some paths")
    scheduler.kill()
    message = run.finish(status=1)
    assert "scheduler was lost" in message
    assert "again to resume" in message
    worker.kill()

    # The new worker would be held for ever if it fitted a finished path again.
    left = SWEEP["resamples"] - paths_done(store)
    assert 0 < left < SWEEP["resamples"]
    scheduler = processes.scheduler(**hosts[0].place)
    processes.worker(scheduler.address, **hosts[3].place, env=gate.after(left + 1))
    drive(scheduler).finish()
    assert_same_sweep(store, expected)
