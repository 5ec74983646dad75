"""A run as the output of a notebook's cell. It needs no widgets and no JavaScript."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np

from pcg_dask.views.display_names import MOST_ALL_NAMED
from pcg_dask.views.edge_routing import route_edges
from pcg_dask.views.live.dashboard_sender import DashboardPage
from pcg_dask.views.live.network_so_far import NetworkSoFar
from pcg_dask.views.sweep_summary import ipython_shell
from pcg_dask.views.templating import render
from pcg_dask.workflow.execution import progress_text
from pcg_dask.workflow.execution.progress import Observer, Progress

# In pixels.
_FRAME, _MARGIN = np.array([640, 400]), np.array([50, 24])
_LETTER = np.array([7.5, 13])
_MOST_NAMED = 40


def in_notebook() -> bool:
    return hasattr(ipython_shell(), "kernel")


class NotebookView(Observer):
    """Keeps every output that shows this run up to date. The picture has its own, which changes less often."""

    def __init__(self, page: DashboardPage, network: NetworkSoFar, show: bool) -> None:
        self._page, self._network, self._show = page, network, show
        self._handles: Any = None
        self._latest = Progress()
        self._lock = threading.Lock()

    def display(self, progress: Progress) -> bool:
        """Add an output to the running cell; `progress` stands in until the run has reported."""
        if not in_notebook():
            return False
        from IPython.display import DisplayHandle

        with self._lock:
            if not self._latest.paths_total:
                self._latest = progress
            self._handles = self._handles or (DisplayHandle(), DisplayHandle())
            self._handles[0].display(self._bar(), raw=True)
            self._handles[1].display(self._drawing(), raw=True)
        self._network.watch(self._redraw)
        return True

    def update(self, progress: Progress) -> None:
        with self._lock:
            changed, self._latest = progress != self._latest, progress
            if self._handles is not None and changed:
                self._handles[0].update(self._bar(), raw=True)
        if self._show and self._handles is None:
            self.display(progress)

    def _redraw(self) -> None:
        drawing = self._drawing()
        with self._lock:
            self._handles[1].update(drawing, raw=True)

    def _bar(self) -> dict[str, str]:
        progress = self._latest
        links = {"Dask dashboard": progress.dashboard, "this sweep's page": self._page.address}
        is_stopped = progress.stage in ("cancelled", "failed")
        html = render(
            "progress.html",
            progress=progress,
            figures=[progress_text.paths(progress), *progress_text.figures(progress)],
            percent=100 * progress.paths_done // max(progress.paths_total, 1),
            resuming=progress_text.how_to_resume(progress) if is_stopped else "",
            # A cluster that the run started is gone when it ends.
            links=[link for link in links.items() if link[1] and progress.stage not in progress_text.ENDINGS],
        )
        return {"text/plain": progress_text.sentence(progress), "text/html": html}

    def _drawing(self) -> dict[str, str]:
        if (picture := self._network.picture) is None:
            return {"text/plain": "", "text/html": ""}
        return {"text/plain": picture["finding"], "text/html": static_drawing(picture)}


def static_drawing(picture: dict[str, Any]) -> str:
    """Return a picture of `NetworkSoFar` as HTML with an SVG in it."""
    variables, edges = picture["variables"], picture["edges"]
    ends = np.array([(edge["source"], edge["target"]) for edge in edges], int).reshape(-1, 2)
    degree = np.bincount(ends.ravel(), minlength=len(variables))
    points = _MARGIN + np.array([(each["x"], 1 - each["y"]) for each in variables]) * (_FRAME - 2 * _MARGIN)
    radii = np.clip(25 / np.sqrt(len(points)), 2, 5) * (1 + degree / max(degree.max(), 1))
    routes, in_front = route_edges(points, radii, ends, np.full(len(ends), 3), _FRAME)
    # A name goes above its node, unless it would cover that of a better-connected one.
    centres = points - np.outer(radii + 7, [0, 1])
    halves = _LETTER / 2 * [(len(each["text"]), 1) for each in variables]
    centres, named = centres.clip(halves, _FRAME - halves), list[int]()
    is_drawn = (degree > 0) | (len(degree) <= MOST_ALL_NAMED)
    for node in np.argsort(-degree, kind="stable")[: min(_MOST_NAMED, is_drawn.sum())].tolist():
        if not (np.abs(centres[named] - centres[node]) < halves[named] + halves[node]).all(axis=1).any():
            named.append(node)
    return render(
        "network-so-far.html",
        picture=picture,
        frame=_FRAME,
        lines=[
            (edge, route.round(1).ravel(), front)
            for edge, route, front in zip(edges, routes, in_front, strict=True)
        ],
        nodes=np.column_stack([points, radii]).round(1)[is_drawn],
        names=[(variables[node]["text"], *centres[node].round(1)) for node in named],
    )
