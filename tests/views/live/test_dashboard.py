import json
import subprocess
import sys
from dataclasses import replace
from urllib.parse import urljoin
from urllib.request import ProxyHandler, build_opener

import pytest
from distributed import Client

import pcg_dask as pcg
from pcg_dask.views.live.dashboard_plugin import TOPIC, SweepsPlugin
from pcg_dask.views.live.dashboard_sender import DashboardPage
from pcg_dask.workflow.execution.progress import Progress
from tests.support import wait_until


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
    page = DashboardPage()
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


@pytest.mark.slow
def test_the_page_follows_a_run(client, page):
    from playwright.sync_api import expect

    name = "<img src=x onerror=window.ran=1>"
    early = Progress("fitting", 10, 40, 0, 200, 3, 51.2, 30.0, store="<b>.zarr", watched_cell=(0.1, 0.9))
    reporter = start_reporting(client, replace(early, watched=((name, "y", 0.8),), watched_fits=10))
    page.goto(reporter.address)
    expect(page.locator("h1")).to_have_text("<b>.zarr: fitting", timeout=30_000)
    assert page.locator(".tiles dd").all_inner_texts() == ["10 of 40", "51", "30 s", "3 of 200", "0"]

    reporter.update(
        replace(early, stage="finished", paths_done=40, watched=((name, "y", 0.6),), watched_fits=40)
    )
    expect(page.locator("#paths")).to_have_text("40 of 40", timeout=30_000)
    assert page.locator(".edge span, .edge b").all_text_contents() == [f"{name} – y", "0.60"]
    assert len(page.get_attribute(".edge polyline", "points").split()) == 2
    assert page.locator("img").count() == 0
