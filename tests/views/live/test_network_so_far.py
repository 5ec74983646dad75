import re
import time
from types import SimpleNamespace

import numpy as np
import pytest

import pcg_dask as pcg
from pcg_dask.views.live import network_so_far, notebook_view
from pcg_dask.views.live.network_so_far import NetworkSoFar
from pcg_dask.workflow.execution.driver import Driver
from pcg_dask.workflow.execution.preview import Snapshot
from pcg_dask.workflow.execution.progress import Progress
from tests.support import wait_until
from tests.views.pages import boxes

pytestmark = pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")


@pytest.mark.parametrize("keep", ["precision", "frequencies"])
def test_the_preview_arrives_at_the_default_network(data, monkeypatch, tmp_path, keep):
    previews, snapshots, count = [], [], Driver._count_and_discard
    monkeypatch.setattr(NetworkSoFar, "offered", lambda _, preview: previews.append(preview))

    def after_the_fits(driver):
        snapshots.extend(iter(previews[0].refine, None))
        return count(driver)

    monkeypatch.setattr(Driver, "_count_and_discard", after_the_fits)
    sweep = pcg.sweep(data.head(60), resamples=70, n_rho=6, keep=keep, store=tmp_path / "s.zarr", workers=0)
    edges = pcg.select(sweep).edges.set_index(["source", "target"])
    assert snapshots[0].probability.sum() != snapshots[-1].probability.sum()
    for snapshot in snapshots[-1], previews[0].final():
        shown = edges.loc[list(zip(*(data.columns[end] for end in snapshot.edges), strict=True))]
        assert (len(shown), snapshot.n_resamples) == (len(edges), 70)
        np.testing.assert_allclose(snapshot.probability, shown["probability"], atol=1e-6)
        np.testing.assert_array_equal(np.sign(snapshot.weights), np.sign(shown["estimate"]))


def test_a_run_that_nobody_watches_makes_no_picture(data, monkeypatch):
    steps = []
    monkeypatch.setattr(network_so_far, "BUDGET", 100)
    monkeypatch.setattr(NetworkSoFar, "_work", steps.append)
    pcg.sweep(data, rho=0.2, resamples=2, workers=0)
    assert not steps


def chain_of(names, unsettled=0.0, cost=0.0):
    """Stands in for the preview of a chain whose every other edge is doubtful."""
    rows = np.arange(len(names) - 1)
    snapshot = Snapshot((rows, rows + 1), 0.3 - rows % 3 / 4, 1 - rows % 2 / 2, unsettled, 12)

    def refine():
        until = time.thread_time() + cost
        while time.thread_time() < until:
            pass
        return snapshot

    return SimpleNamespace(names=names, step_seconds=cost, refine=refine, final=refine)


def picture_of(preview):
    watcher = NetworkSoFar()
    watcher.offered(preview)
    watcher.watch(lambda: None)
    watcher.update(Progress("finished"))
    return wait_until(lambda: watcher.picture)


@pytest.mark.slow
def test_pictures_wait_for_their_share_of_the_run(monkeypatch):
    monkeypatch.setattr(network_so_far, "_WAKE_SECONDS", 0.01)
    monkeypatch.setattr(network_so_far, "_LOADING_SECONDS", 0)
    started, watcher, times = time.monotonic(), NetworkSoFar(), []
    watcher.offered(chain_of(("a", "b"), cost=0.03))
    watcher.watch(lambda: times.append(time.monotonic() - started))
    wait_until(lambda: len(times) == 3)
    watcher.update(Progress("cancelled"))
    assert all(0.03 * count <= 0.05 * at for count, at in enumerate(times, 1))


def test_the_picture_says_whether_it_is_still_changing_and_what_it_leaves_out():
    small, large = (
        picture_of(chain_of([f"V{i}" for i in range(p)], share)) for p, share in ((21, 0.02), (900, 0.2))
    )
    assert small["finding"].startswith("20 edges from 12 resamples. 10 edges are sure")
    assert small["change"].startswith("Settled")
    assert large["change"] == "Still changing: more resamples may replace 20% of the edges."
    assert "150 of the 900 variables" in large["finding"]
    assert (len(large["variables"]), len(large["edges"])) == (150, 149)


@pytest.fixture
def outputs(monkeypatch):
    """The latest HTML of each output of a notebook's cell."""
    shown = {}

    class Handle:
        def display(self, bundle, raw):
            shown[self] = bundle["text/html"]

        update = display

    monkeypatch.setattr(pytest.importorskip("IPython.display"), "DisplayHandle", Handle)
    monkeypatch.setattr(notebook_view, "ipython_shell", lambda: SimpleNamespace(kernel=None))
    return shown


@pytest.mark.slow
def test_a_notebook_draws_the_network_without_scripts(outputs, awkward_data, page):
    edges = pcg.select(pcg.sweep(awkward_data.head(80), rho=[0.1, 0.2], resamples=8, workers=0)).edges
    html = wait_until(lambda: "<b>The network.</b>" in (text := "".join(outputs.values())) and text)
    page.set_content(html)
    assert "Finished: 8 of 8 paths" in page.inner_text(".pcg-progress")
    assert re.search("Settled|Still changing", page.inner_text(".pcg-so-far"))
    assert page.locator("polyline").count() == len(edges)
    assert page.locator("polyline.doubtful").count() == (edges["probability"] < 0.9).sum() > 0
    assert "=1+1" in page.locator("text").all_text_contents()
    assert len(boxes(page, "circle")) == awkward_data.shape[1]
    assert page.locator("img, script, #bold").count() == 0


def test_a_stopped_run_says_in_the_notebook_how_to_resume(outputs):
    view = notebook_view.NotebookView(SimpleNamespace(address=None), network := NetworkSoFar(), show=True)
    for observer in view, network:
        observer.update(Progress("cancelled", 3, 10, store="run.zarr"))
    assert "keeps 3 finished paths. Run the same command again" in "".join(outputs.values())
