import signal
import time
from contextlib import contextmanager

import numba
import pytest

import pcg_dask as pcg
from pcg_dask.store.location import Location
from pcg_dask.store.run_status import read_status
from pcg_dask.workflow.clusters import targets, threads_first
from pcg_dask.workflow.clusters.dask_pool import DaskPool
from pcg_dask.workflow.clusters.threads_first import ThreadsFirstPool, workers_would_pay
from pcg_dask.workflow.execution import job, tasks
from pcg_dask.workflow.execution.compiling import watch_compilation
from pcg_dask.workflow.execution.task_graph import Graph, worker_address
from tests.support import store_files

SWEEP = {"rho": [0.1, 0.3], "c": [0.7, 0.9], "resamples": 60}


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(targets, "CPU_COUNT", 2)
    monkeypatch.setattr("pcg_dask.workflow.planning.plan._MAX_BATCH", 3)


@pytest.fixture
def expected(data, tmp_path):
    pcg.sweep(data, store=tmp_path / "alone", workers=0, **SWEEP)
    return store_files(tmp_path / "alone")


@pytest.fixture
def slow_here(monkeypatch):
    """Make paths slow in this process alone, and list those that it fits."""
    fitted, solve = [], tasks._solve_one

    def slowed(context, sample, *rest):
        fitted.append(sample.resample)
        time.sleep(0.01)
        solve(context, sample, *rest)

    monkeypatch.setattr(tasks, "_solve_one", slowed)
    monkeypatch.setattr(threads_first, "START_SECONDS", 0.001)
    monkeypatch.setattr(threads_first, "_MEASURING_SECONDS", 0.02)
    return fitted


@pytest.mark.parametrize(
    ("seconds_left", "busy_cores", "workers", "pays"),
    [
        (2, 1, 64, False),
        (5, 1, 2, False),
        (8, 1, 2, True),
        (20, 2, 2, False),
        (60, 2, 2, True),
        (8, 0.3, 2, False),
    ],
)
def test_workers_are_for_long_runs_and_for_idle_cores(seconds_left, busy_cores, workers, pays):
    assert workers_would_pay(seconds_left, busy_cores, workers) == pays


def test_a_small_sweep_starts_no_cluster_and_has_the_same_files(data, expected, tmp_path, monkeypatch):
    monkeypatch.setattr(job, "connect", pytest.fail)
    pcg.sweep(data, store=tmp_path / "threads", **SWEEP)
    assert store_files(tmp_path / "threads") == expected


def test_workers_take_over_a_slow_sweep(data, expected, slow_here, client, tmp_path, monkeypatch):
    monkeypatch.setattr(job, "connect", lambda _: targets.connect(client))
    pcg.sweep(data, store=tmp_path / "both", **SWEEP)
    assert 0 < len(slow_here) < 2 * 60
    assert store_files(tmp_path / "both") == expected


def test_the_threads_go_on_if_workers_cannot_start(data, expected, slow_here, tmp_path, monkeypatch):
    @contextmanager
    def no_ports(_):
        raise OSError("no free port")
        yield

    monkeypatch.setattr(job, "connect", no_ports)
    with pytest.warns(pcg.PCGWarning, match="could not start.*no free port"):
        pcg.sweep(data, store=tmp_path / "threads", **SWEEP)
    assert store_files(tmp_path / "threads") == expected


@pytest.mark.usefixtures("slow_here")
def test_each_of_many_graphs_runs_once_and_an_error_reaches_its_output(client):
    graphs = [Graph() for _ in range(40)]
    for index, graph in enumerate(graphs):
        paused = graph.add("pause", (0,), time.sleep, 0.02 if index else -1)
        graph.outputs[graph.add("where", (0,), lambda _: worker_address(), paused).key] = index
    with ThreadsFirstPool(2, lambda: targets.connect(client), DaskPool) as pool:
        found = sorted(each for results in pool.run(graphs) for each in results)
    assert [index for index, _ in found] == list(range(40))
    assert isinstance(found[0][1], ValueError)
    assert (found[1][1], found[-1][1] in client.nthreads()) == (None, True)


def test_an_interruption_keeps_the_finished_paths(data, expected, tmp_path, monkeypatch, request):
    # A shell starts its background jobs with interrupts ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    solve = tasks._solve_one

    def interrupting(context, sample, outcome, position):
        if (sample.resample, outcome.c) == (30, 0):
            signal.raise_signal(signal.SIGINT)
        time.sleep(0.2 if sample.resample >= 30 else 0)
        solve(context, sample, outcome, position)

    monkeypatch.setattr(threads_first, "START_SECONDS", 1e9)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(tasks, "_solve_one", interrupting)
        pcg.sweep(data, store=tmp_path / "stopped", **SWEEP)
    assert 0 < read_status(Location(tmp_path / "stopped"))["paths_done"] < 2 * 60
    pcg.sweep(data, store=tmp_path / "stopped", **SWEEP)
    assert store_files(tmp_path / "stopped") == expected


def test_only_compiling_our_own_kernels_is_announced_and_timed():
    def compile_in(module):
        function = lambda: 1  # noqa: E731
        function.__module__ = module
        numba.njit(function)()

    said = []
    with watch_compilation(lambda: said.append(compilation.seconds)) as compilation:
        compile_in(__name__)
        assert (said, compilation.seconds) == ([], 0)
        compile_in("pcg_dask.solver")
        compile_in("pcg_dask.solver")
    assert (said, compilation.seconds > 0, compilation.is_running) == ([0], True, False)
