"""A sweep as a part of someone else's Dask workflow."""

import asyncio
import warnings

import dask
import psutil
import pytest
from distributed import Client, LocalCluster, SchedulerPlugin, get_client, get_task_stream

import pcg_dask
from pcg_dask.workflow.execution import grid_search
from tests.workflow.clusters.harness import LOOPBACK, PATIENCE_SECONDS, SWEEP, assert_same_sweep, wait_until

ON_LOOPBACK = {"host": LOOPBACK, "dashboard_address": f"{LOOPBACK}:0"}


def stages(stream):
    return [dask.utils.key_split(task["key"]) for task in stream.data]


def test_a_task_can_sweep_on_the_cluster_whose_last_thread_it_holds(client, table, expected):
    only = next(iter(client.nthreads()))
    others = [address for address in client.nthreads() if address != only]

    def confined():
        with dask.annotate(workers=only):
            return pcg_dask.sweep(table, client=get_client(), **SWEEP)

    with get_task_stream(client) as stream:
        assert_same_sweep(client.submit(confined, workers=only).result(PATIENCE_SECONDS), expected)
    assert "fit-path" in stages(stream)
    assert not {task["worker"] for task in stream.data} & set(others)


@pytest.mark.filterwarnings("ignore:The chosen rho")
@pytest.mark.parametrize("scheduler", ["distributed", "threads"])
def test_a_task_starts_no_cluster_of_its_own(client, table, expected, scheduler):
    def analysis():
        job = pcg_dask.submit(table, **SWEEP)
        model = pcg_dask.PCGLassoCV(rho=[0.05, 0.2], cv=2).fit(pcg_dask.simulate("ar2", p=4, n=60)[0])
        return job.result(), job.progress.dashboard, model.rho_

    children = psutil.Process().children()
    sweep, dashboard, rho = dask.delayed(analysis)().compute(
        scheduler={"distributed": client}.get(scheduler, scheduler)
    )
    assert_same_sweep(sweep, expected)
    assert (dashboard, psutil.Process().children()) == (None, children)
    assert rho in (0.05, 0.2)


def test_annotations_reach_every_task(client, table, expected):
    class Recorder(SchedulerPlugin):
        name = "recorder"

        def start(self, scheduler):
            self.scheduler, self.seen = scheduler, set()

        def transition(self, key, start, finish, **_):
            if finish == "processing":
                task = self.scheduler.tasks[key]
                self.seen.add(
                    (task.processing_on.address, -task.priority[0] >= 7, str(task.resource_restrictions))
                )

    async def set_licences(dask_worker, count):
        await dask_worker.set_resources(licence=count)

    licensed = next(iter(client.nthreads()))
    client.run(set_licences, count=1, workers=[licensed])
    client.register_plugin(Recorder())
    try:
        with dask.annotate(resources={"licence": 1}, priority=7):
            job = pcg_dask.submit(table, client=client, **SWEEP)
        assert_same_sweep(job.result(PATIENCE_SECONDS), expected)
        seen = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.plugins["recorder"].seen)
    finally:
        client.unregister_scheduler_plugin("recorder")
    assert seen == {(licensed, True, "{'licence': 1}")}


def test_an_asynchronous_client(client, table, expected):
    async def analysis():
        async with Client(client.scheduler.address, asynchronous=True) as waiting:
            with pytest.raises(pcg_dask.InputError, match=r"await pcg_dask\.submit"):
                pcg_dask.sweep(table, client=waiting, **SWEEP)
            job = pcg_dask.submit(table, **SWEEP)
            with pytest.raises(pcg_dask.InputError, match="await job"):
                job.result()
            return await job

    with get_task_stream(client) as stream:
        assert_same_sweep(asyncio.run(analysis()), expected)
    assert "fit-path" in stages(stream)


@pytest.mark.parametrize("link", ["{JUPYTERHUB_UNSET_PREFIX}proxy/{port}/status", "http://{host:{port}"])
def test_a_dashboard_link_that_cannot_be_filled_in(client, table, link):
    with (
        dask.config.set({"distributed.dashboard.link": link}),
        warnings.catch_warnings(record=True) as caught,
    ):
        job = pcg_dask.submit(table, rho=0.2, resamples=2, client=client)
        assert job.result().attrs["complete"]
    assert any("distributed.dashboard.link" in str(each.message) for each in caught)
    assert job.progress.dashboard == client.dashboard_link


def test_a_large_tables_grid_is_searched_on_the_workers(client, table, monkeypatch):
    options = {"c": [0.7, 0.9], "n_rho": 3, "resamples": 2}
    expected = pcg_dask.sweep(table, workers=0, **options).compute(scheduler="synchronous")
    monkeypatch.setattr(grid_search, "_LARGE", 0)
    with get_task_stream(client) as stream:
        assert_same_sweep(pcg_dask.sweep(table, client=client, **options), expected)
    assert stages(stream).count("search-grid") == 2


@pytest.mark.slow
@pytest.mark.every_version
def test_adaptive_scaling_sees_the_whole_backlog(table, monkeypatch):
    """240 paths of a second each are work for 48 workers, at Dask's 5 s for each."""
    monkeypatch.setattr("pcg_dask.workflow.planning.plan._MAX_BATCH", 1)

    def slow_down():
        import time

        from pcg_dask.workflow.execution import resample_fit

        solve = resample_fit.solve_path
        resample_fit.solve_path = lambda *args, **options: time.sleep(1) or solve(*args, **options)

    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **ON_LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        client.run(slow_down)
        job = pcg_dask.submit(table, rho=0.2, resamples=240, client=client)
        try:
            wait_until(lambda: job.progress.paths_done >= 6, "some paths")
            assert client.sync(client.scheduler.adaptive_target) >= 40
        finally:
            job.cancel()
