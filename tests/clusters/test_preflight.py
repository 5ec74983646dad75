"""Clusters that cannot do the work are refused by cause, and nothing is left behind."""

import re
import shutil
import socket
import subprocess

import dask
import pytest
from distributed import Client

import pcg_dask
from tests.clusters.harness import (
    LOOPBACK,
    ONE_BATCH_AND_MORE,
    PATIENCE_SECONDS,
    SWEEP,
    Processes,
    assert_same_sweep,
    paths_done,
    wait_until,
)

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("scheduler")) as processes:
        yield processes.scheduler().address


@pytest.fixture
def idle(scheduler):
    """A client of the scheduler, once the last test's workers have gone."""
    with Client(scheduler, set_as_default=False, timeout=60) as client:
        wait_until(lambda: not client.nthreads(), "the earlier workers to leave")
        yield client


@pytest.fixture
def store(tmp_path):
    (tmp_path / "shared").mkdir()
    return tmp_path / "shared" / "run.zarr"


@pytest.fixture
def refusal(table, store):
    def of(client):
        with pytest.raises(pcg_dask.InputError) as raised:
            pcg_dask.sweep(table, store=store, client=client, **SWEEP)
        assert not store.exists()
        return str(raised.value)

    return of


@pytest.fixture
def mounted(store):
    """Give the prefix of a command that has a mount of its own over the store's parent."""

    def prefix(mount):
        if shutil.which("unshare") is None:
            pytest.skip("needs unshare, of util-linux")
        command = ("unshare", "--mount", "sh", "-c", f'mount {mount} "$0" && exec "$@"', str(store.parent))
        if (tried := subprocess.run([*command, "true"], capture_output=True, text=True)).returncode:
            pytest.skip(f"cannot make a private mount: {tried.stderr.strip()}")
        return command

    return prefix


def installation(folder, source):
    """The environment of a process that finds this source under the package's name."""
    (folder / "site").mkdir()
    (folder / "site" / "pcg_dask.py").write_text(source)
    return {"PYTHONPATH": str(folder / "site")}


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("__version__ = '0.0.0'", "has pcg-dask 0.0.0"),
        ("raise ModuleNotFoundError(name='pcg_dask')", "does not have pcg-dask"),
        ("import absent_dependency", "cannot import pcg-dask (ModuleNotFoundError: No module named 'absent_"),
    ],
)
def test_a_worker_with_another_installation(idle, processes, refusal, tmp_path, source, cause):
    processes.worker(idle.scheduler.address, env=installation(tmp_path, source))
    message = refusal(idle)
    (address,) = idle.nthreads()
    assert f"The worker at {address} {cause}" in message
    assert f"this client has version {pcg_dask.__version__}" in message


def test_an_address_that_does_not_answer(refusal):
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "200ms"}):
        deaf.bind((LOOPBACK, 0))
        address = f"tcp://{LOOPBACK}:{deaf.getsockname()[1]}"
        assert re.match(f"Cannot reach a Dask scheduler at {address}: .*Check the address", refusal(address))


def test_a_scheduler_with_another_version(processes, refusal, tmp_path):
    old = processes.scheduler(env=installation(tmp_path, "__version__ = '0.0.0'"))
    assert refusal(old.address).startswith("The scheduler has pcg-dask 0.0.0")


def test_a_worker_with_too_little_memory(idle, processes, refusal):
    worker = processes.worker(idle.scheduler.address, "--memory-limit", "50MiB")
    worker.until(idle.nthreads, "the worker")
    assert re.search(rf"needs about .* the worker at tcp://{LOOPBACK}:\d+ has 50.00 MiB", refusal(idle))


@pytest.mark.parametrize(
    ("mount", "cause"),
    [("-t tmpfs none", "it does not see the client's files"), ('--bind -o ro "$0"', "Read-only file system")],
)
def test_a_worker_that_cannot_write_to_the_store(idle, processes, refusal, mounted, store, mount, cause):
    processes.worker(idle.scheduler.address, prefix=mounted(mount))
    assert f"cannot write to {store}: {cause}" in refusal(idle)


def test_a_late_worker_that_does_not_see_the_store(idle, processes, mounted, gate, table, store, expected):
    blind = mounted("-t tmpfs none")
    first = processes.worker(idle.scheduler.address, env=gate.after(ONE_BATCH_AND_MORE))
    job = pcg_dask.submit(table, store=store, client=idle, **SWEEP)
    try:
        first.until(lambda: gate.saw("held", first) and paths_done(store), "some paths")
        first.kill()
        processes.worker(idle.scheduler.address, prefix=blind)
        with pytest.raises(pcg_dask.RunError, match="does not see the store"):
            job.result(PATIENCE_SECONDS)
    finally:
        job.cancel()
    assert paths_done(store) < SWEEP["resamples"]
    assert_same_sweep(pcg_dask.sweep(table, store=store, workers=0, **SWEEP), expected)
