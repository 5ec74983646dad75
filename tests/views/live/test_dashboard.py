import json
import os
import signal
import subprocess
import sys
import threading
from dataclasses import replace
from urllib.parse import urljoin
from urllib.request import ProxyHandler, build_opener

import pytest
from distributed import Client

import pcg_dask as pcg
from pcg_dask.views.live import dashboard_plugin, network_so_far
from pcg_dask.views.live.dashboard_plugin import TOPIC, SweepsPlugin
from pcg_dask.views.live.dashboard_sender import DashboardPage
from pcg_dask.views.live.network_so_far import NetworkSoFar
from pcg_dask.workflow.execution.driver import Driver
from pcg_dask.workflow.execution.progress import Progress
from tests.support import wait_until
from tests.views.pages import boxes


def fetch(client, page):
    with build_opener(ProxyHandler({})).open(urljoin(client.dashboard_link, page), timeout=60) as response:
        return response.read().decode()


def reported(client, store, stage):
    """Wait for the scheduler to say that a store's run is at this stage."""

    def find():
        runs = json.loads(fetch(client, "sweeps.json"))["runs"]
        return next((run for run in runs if (run["store"], run["stage"]) == (store, stage)), None)

    return wait_until(find)


def start_reporting(client, progress):
    page = DashboardPage(NetworkSoFar())
    page.connected(client)
    page.update(replace(progress, dashboard=client.dashboard_link))
    wait_until(lambda: page.address)
    return page


def test_the_scheduler_learns_what_the_store_holds(client, data, tmp_path):
    sweep = pcg.sweep(data, rho=[0.05, 0.1, 0.2], resamples=12, store=tmp_path / "a.zarr", client=client)
    run = reported(client, "a.zarr", "finished")
    assert (run["paths_done"], run["fits_done"], run["fits_unconverged"]) == (12, 36, 0)
    rho, c = run["watched_cell"]
    frequency = sweep["frequency"].sel(rho=rho, c=c).to_pandas()
    assert len({share for *_, share in run["watched"]}) > 1
    for source, target, share in run["watched"]:
        assert share == pytest.approx(frequency.loc[source, target])
    stages = client.run_on_scheduler(lambda dask_scheduler: set(dask_scheduler.task_prefixes))
    assert {"fit-all-rows", "fit-path", "count-edges", "store-frequencies"} <= stages


def test_a_run_goes_on_without_the_page(client, data, monkeypatch):
    refused = []

    def refuse(self, plugin):
        refused.append(plugin)
        raise ModuleNotFoundError("pcg_dask")

    monkeypatch.setattr(Client, "register_plugin", refuse)
    assert pcg.sweep(data, rho=0.1, resamples=2, client=client).attrs["complete"]
    assert refused


def test_the_plugin_keeps_a_bounded_history():
    plugin = SweepsPlugin()
    run = {"watched": [["a", "b", 0.5]], "watched_fits": 0, "ended": True}
    for fits in range(1, 1001):
        plugin.log_event(TOPIC, json.dumps(run | {"id": "long", "watched_fits": fits, "ended": False}))
    for index in range(30):
        plugin.log_event(TOPIC, json.dumps(run | {"id": index}))
    plugin.log_event("another topic", object())
    assert list(plugin.runs) == ["long", *range(20, 30)]
    history = [fits for fits, _ in plugin.runs["long"]["history"]]
    assert (len(history), history[0], history[-1]) == (120, 1, 1000)


@pytest.fixture
def scheduler_file(tmp_path):
    """That of a scheduler in a process of its own."""
    file = tmp_path / "scheduler.json"
    flags = ["--host=127.0.0.1", "--port=0", "--dashboard-address=127.0.0.1:0", f"--scheduler-file={file}"]
    command = [sys.executable, "-m", "dask", "scheduler", *flags]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as scheduler:
        try:
            wait_until(file.exists)
            yield str(file)
        finally:
            scheduler.kill()


@pytest.mark.slow
def test_a_remote_scheduler_serves_the_page_and_notices_a_lost_driver(scheduler_file):
    with Client(scheduler_file=scheduler_file, set_as_default=False) as onlooker:
        with Client(scheduler_file=scheduler_file, set_as_default=False) as driver:
            page = start_reporting(driver, Progress("fitting", 3, 10, store="/data/b.zarr"))
            assert reported(onlooker, "b.zarr", "fitting")["paths_done"] == 3
            assert "Paths done" in fetch(onlooker, page.address)
            assert 'href="sweeps"' in fetch(onlooker, "status")
        assert reported(onlooker, "b.zarr", "disconnected")["ended"]
        page.update(Progress("failed"))


def shows(page, selector, text):
    from playwright.sync_api import expect

    expect(page.locator(selector)).to_contain_text(text, timeout=90_000)


@pytest.mark.slow
def test_the_page_follows_a_run(client, page):
    name = "<img src=x onerror=window.ran=1>"
    early = Progress("fitting", 10, 40, 0, 200, 3, 51.2, 30.0, store="<b>.zarr", watched_cell=(0.1, 0.9))
    reporter = start_reporting(client, replace(early, watched=((name, "y", 0.8),), watched_fits=10))
    page.goto(reporter.address)
    shows(page, "h1", "<b>.zarr: fitting")
    assert page.locator(".tiles dd").all_inner_texts() == ["10 of 40", "51", "30 s", "3 of 200", "0"]

    reporter.update(
        replace(early, stage="finished", paths_done=40, watched=((name, "y", 0.6),), watched_fits=40)
    )
    shows(page, "#paths", "40 of 40")
    assert page.locator(".edge span, .edge b").all_text_contents() == [f"{name} – y", "0.60"]
    assert len(page.get_attribute(".edge polyline", "points").split()) == 2
    assert page.locator("img").count() == 0


@pytest.mark.slow
def test_a_stalled_run_says_why_and_has_no_time_left(client, page, monkeypatch):
    fitting = Progress("fitting", 10, 40, seconds_left=30.0, store="slow.zarr")
    reporter = start_reporting(client, fitting)
    page.goto(reporter.address)
    shows(page, "#left", "30 s")
    monkeypatch.setattr(dashboard_plugin, "_SILENT_SECONDS", 4)
    reporter.update(replace(fitting, stalled=True))
    shows(page, "#state", "No path has finished")
    assert (page.inner_text("h1"), page.inner_text("#left")) == ("slow.zarr: stalled", "–")
    reporter.update(replace(fitting, paths_done=11))
    shows(page, "h1", "slow.zarr: fitting")
    with monkeypatch.context() as frozen:
        frozen.setattr(client, "log_event", lambda *_: None)
        shows(page, "#state", "stopped reporting")
    reporter.update(replace(fitting, stage="failed"))
    shows(page, "#state", "The run failed")


@pytest.mark.slow
def test_a_run_without_workers_is_stalled(page, monkeypatch):
    monkeypatch.setattr(dashboard_plugin, "_SILENT_SECONDS", 4)
    with Client(
        n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", set_as_default=False
    ) as empty:
        reporter = start_reporting(empty, Progress("fitting", 0, 40, store="idle.zarr"))
        page.goto(reporter.address)
        shows(page, "#state", "No worker answers")
        reporter.update(Progress("failed"))


@pytest.fixture
def held(monkeypatch):
    """Holds a run, with its store open, once some paths are stored. The picture may take all of its time."""
    released, tick = threading.Event(), Driver._tick

    def waiting(driver, stage):
        tick(driver, stage)
        progress = driver._reporter.progress
        while progress.paths_done > progress.paths_resumed and not released.wait(0.05):
            driver._check()

    monkeypatch.setattr(Driver, "_tick", waiting)
    monkeypatch.setattr(network_so_far, "BUDGET", 1)
    yield released
    released.set()


def open_page_of(job, page):
    wait_until(lambda: job.progress.paths_done > job.progress.paths_resumed)
    page.goto(urljoin(job.progress.dashboard, "sweeps"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")
def test_the_page_draws_the_network_and_learns_how_its_own_cluster_ended(page, data, held, tmp_path):
    """Each run closes its scheduler, and with it the page's server, right after its last report."""
    settings = {"resamples": 400, "n_rho": 6, "store": tmp_path / "own.zarr", "workers": 1}
    page.set_viewport_size({"width": 375, "height": 700})
    open_page_of(job := pcg.submit(data.head(60), **settings), page)
    shows(page, "#change", "more resamples")
    assert page.inner_text("#network-title") == "The network so far"
    assert page.locator("#network path.sure").count() > 0 < page.locator("#network path.doubtful").count()
    names = boxes(page, "#network text")
    assert (len(names), (names[:, 3] - names[:, 1]).min() >= 10) == (10, True)
    job.cancel()
    wait_until(job.done)
    done = job.progress.paths_done
    shows(page, "#state", f"was stopped. The store keeps {done:,} finished paths. Run the same command again")
    assert (page.inner_text("h1"), page.inner_text("#left")) == ("own.zarr: cancelled", "–")

    job = pcg.submit(data.head(60), **settings)
    assert job.progress.paths_done >= done
    open_page_of(job, page)
    shows(page, "#resumed", "from an earlier run")
    held.set()
    network = pcg.select(job.result())
    shows(page, "#state", "The run succeeded. Its cluster has closed")
    assert page.inner_text("h1") == "own.zarr: finished"
    assert page.inner_text("#network-title") == "The network"
    assert page.locator("#network path").count() == len(network.edges)
    assert page.locator("#network path.doubtful").count() == (network.edges["probability"] < 0.9).sum()


@pytest.mark.slow
def test_a_killed_scheduler_leaves_no_time_left_on_the_page(scheduler_file, page):
    with Client(scheduler_file=scheduler_file, set_as_default=False, timeout=5) as driver:
        reporter = start_reporting(
            driver, Progress("fitting", 3, 10, seconds_left=30.0, store="/data/b.zarr")
        )
        page.goto(reporter.address)
        shows(page, "#left", "30 s")
        os.kill(driver.run_on_scheduler(os.getpid), signal.SIGTERM)
        shows(page, "#state", "Run the same command again to resume")
        assert page.inner_text("#left") == "–"
        assert "fitting" not in page.inner_text("h1")
        reporter.update(Progress("failed"))
