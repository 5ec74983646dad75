"""Workers that cannot do the work are set aside; a cluster with no others is refused, by cause."""

import re
import shutil
import socket
import subprocess
from pathlib import Path

import dask
import pytest
from distributed import Client

import pcg_dask
from pcg_dask.store.location import Location
from pcg_dask.workflow.clusters import roster
from pcg_dask.workflow.clusters.worker_memory import worker_memory
from pcg_dask.workflow.execution.job import plan_sweep
from pcg_dask.workflow.planning.spec import Spec
from tests.workflow.clusters.harness import (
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


def test_a_worker_with_the_same_number_and_other_code(idle, processes, refusal, tmp_path):
    copy = shutil.copytree(Path(pcg_dask.__file__).parent, tmp_path / "site" / "pcg_dask")
    with (copy / "store" / "counts.py").open("a") as file:
        file.write("CHANGED = True\n")
    processes.worker(idle.scheduler.address, env={"PYTHONPATH": str(copy.parent)})
    theirs, ours = re.findall(rf"{pcg_dask.__version__} \(code (\w+)\)", refusal(idle))
    assert theirs != ours


def test_an_address_that_does_not_answer(refusal):
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "200ms"}):
        deaf.bind((LOOPBACK, 0))
        address = f"tcp://{LOOPBACK}:{deaf.getsockname()[1]}"
        assert re.match(f"Cannot reach a Dask scheduler at {address}: .*Check the address", refusal(address))


def test_a_scheduler_with_another_version(processes, refusal, tmp_path):
    old = processes.scheduler(env=installation(tmp_path, "__version__ = '0.0.0'"))
    assert refusal(old.address).startswith("The scheduler has pcg-dask 0.0.0")


def test_a_worker_that_dask_would_pause(idle, processes, refusal, table):
    needed = worker_memory(plan_sweep(table, Spec.checked(**SWEEP), Location(None)))
    worker = processes.worker(idle.scheduler.address, "--memory-limit", int(1.1 * needed))
    worker.until(idle.nthreads, "the worker")
    expected = rf"needs about .* the worker at tcp://{LOOPBACK}:\d+ has .* of which Dask lets it use 80%"
    assert re.search(expected, refusal(idle))


@pytest.mark.every_version
def test_workers_that_run_out_of_memory_later(idle, processes, gate, table, store, expected, monkeypatch):
    """The tasks of a paused worker go to another; with none, the run stops."""
    monkeypatch.setattr(roster, "_STUCK_SECONDS", 0.5)
    monkeypatch.setattr(roster, "_PATIENCE_SECONDS", 1)

    def shrink(dask_worker):
        dask_worker.memory_manager.memory_limit = 10**7

    def status(address):
        return idle.scheduler_info(n_workers=-1)["workers"][address]["status"]

    first = processes.worker(idle.scheduler.address, env=gate.after(ONE_BATCH_AND_MORE))
    job = pcg_dask.submit(table, store=store, client=idle, **SWEEP)
    first.until(lambda: gate.saw("held", first), "some paths")
    (address,) = idle.nthreads()
    idle.run(shrink)
    wait_until(lambda: status(address) == "paused", "the pause")
    second = processes.worker(idle.scheduler.address)
    second.until(lambda: len(idle.nthreads()) == 2, "the second worker")
    gate.open()
    assert_same_sweep(job.result(PATIENCE_SECONDS), expected)

    second.kill()
    wait_until(lambda: len(idle.nthreads()) == 1, "the second worker to leave")
    with pytest.raises(pcg_dask.RunError, match=f"Dask has paused the worker at {address}"):
        pcg_dask.submit(table, client=idle, **SWEEP).result(PATIENCE_SECONDS)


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


@pytest.mark.every_version
def test_a_worker_that_fails_fast_is_set_aside(idle, processes, gate, table, store, expected, monkeypatch):
    """It passes every check, and would take all the tasks while the sound worker is busy."""
    monkeypatch.setattr("pcg_dask.workflow.planning.plan._MAX_BATCH", 4)
    bad = processes.worker(idle.scheduler.address, env=gate.after(0))
    gate.break_fits(bad)
    (address,) = bad.until(idle.nthreads, "the bad worker")
    processes.worker(idle.scheduler.address).until(lambda: len(idle.nthreads()) == 2, "the sound worker")
    with pytest.warns(pcg_dask.PCGWarning, match=f"{address} fails tasks that others can do.*BLAS is broken"):
        assert_same_sweep(pcg_dask.sweep(table, store=store, client=idle, **SWEEP), expected)
    assert address in idle.nthreads(), "the cluster is the user's"


def test_a_worker_that_fails_the_checks_is_set_aside(idle, processes, table, store, expected, tmp_path):
    old = processes.worker(idle.scheduler.address, env=installation(tmp_path, "__version__ = '0.0.0'"))
    (address,) = old.until(idle.nthreads, "the old worker")
    processes.worker(idle.scheduler.address).until(lambda: len(idle.nthreads()) == 2, "the sound worker")
    with pytest.warns(pcg_dask.PCGWarning, match=f"{address} has pcg-dask 0.0.0.*goes on without it"):
        assert_same_sweep(pcg_dask.sweep(table, store=store, client=idle, **SWEEP), expected)
    assert address in idle.nthreads(), "a task that it cannot read would have ended it"
