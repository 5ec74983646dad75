"""The picture of a running sweep's network, made in the background within a share of the run's time."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pcg_dask._wording import plural, printable
from pcg_dask.inference.edge_probabilities import SURE
from pcg_dask.results.summaries import finding
from pcg_dask.results.weighted_graph import WeightedGraph
from pcg_dask.selection.probable import is_unsettled
from pcg_dask.views.display_names import short_labels
from pcg_dask.workflow.execution.preview import Preview, Snapshot
from pcg_dask.workflow.execution.progress import Observer, Progress
from pcg_dask.workflow.execution.progress_text import ENDINGS

logger = logging.getLogger("pcg_dask")

# The CPU time of all pictures, as a share of the run's time. It leaves room for a step that costs more than the last.
BUDGET = 0.04
# The first picture also loads the compiled kernels.
_LOADING_SECONDS = 0.2
_MOST_DRAWN = 150
_WAKE_SECONDS = 0.25


class NetworkSoFar(Observer):
    """Holds the latest `picture`. It does no work until somebody asks to `watch`."""

    def __init__(self) -> None:
        self.picture: dict[str, Any] | None = None
        self.seconds_spent = 0.0
        self._started = time.monotonic()
        self._preview: Preview | None = None
        self._latest = Progress()
        self._listeners: list[Callable[[], None]] = []
        self._positions: pd.DataFrame | None = None
        self._ended, self._lock = threading.Event(), threading.Lock()
        self._thread: threading.Thread | None = None

    @property
    def is_offered(self) -> bool:
        """Whether the run has one network to draw. A comparison has not."""
        return self._preview is not None

    @property
    def is_busy(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    def offered(self, preview: Preview) -> None:
        if self._preview is not None:
            preview.follow(self._preview)
        self._preview = preview

    def watch(self, listener: Callable[[], None]) -> None:
        """Call `listener`, from another thread, at each new picture."""
        with self._lock:
            if listener not in self._listeners:
                self._listeners.append(listener)
            if self._thread is None:
                self._thread = threading.Thread(target=self._work, name="pcg-dask-picture", daemon=True)
                self._thread.start()

    def update(self, progress: Progress) -> None:
        self._latest = progress
        if progress.stage in ENDINGS:
            self._ended.set()
            # The last picture may come after the run, unless the dashboard closes with it.
            if self._thread is not None and progress.own_cluster and progress.stage == "finished":
                self._thread.join(max(self._allowance(), 0))

    def _allowance(self) -> float:
        """Return the CPU seconds that may be spent now. Half of the time left counts, since it is an estimate."""
        seconds = time.monotonic() - self._started + (self._latest.seconds_left or 0) / 2
        return BUDGET * seconds - self.seconds_spent

    def _work(self) -> None:
        costs: list[float] = []
        while not self._ended.wait(_WAKE_SECONDS):
            if (preview := self._preview) is None:
                continue
            # The first cost says little of the next: it may include compiling.
            foreseen = (
                costs[-1] if len(costs) > 1 else preview.step_seconds + (0 if costs else _LOADING_SECONDS)
            )
            if self._allowance() >= foreseen and (cost := self._draw(preview, is_final=False)) is not None:
                costs.append(cost)
        if self._preview and self._latest.stage == "finished":
            self._draw(self._preview, is_final=True)

    def _draw(self, preview: Preview, is_final: bool) -> float | None:
        """Return the CPU seconds of the new picture; None if there is no new one."""
        started, snapshot = time.thread_time(), None
        try:
            if snapshot := preview.final() if is_final else preview.refine():
                self.picture = self._picture(snapshot, pd.Index(preview.names), is_final)
                for listener in tuple(self._listeners):
                    listener()
        except Exception:
            logger.debug("The run goes on without this picture of its network", exc_info=True)
        self.seconds_spent += (cost := time.thread_time() - started)
        return cost if snapshot else None

    def _picture(self, snapshot: Snapshot, names: pd.Index, is_final: bool) -> dict[str, Any]:
        """Return a scene for `network-drawing.js`, with its texts. The variables keep their first places."""
        graph = WeightedGraph(names, *snapshot.edges, snapshot.weights)
        is_sure = snapshot.probability >= SURE
        if self._positions is None:
            from pcg_dask.views.layout import layout  # slow to import, and most runs draw nothing

            self._positions = layout(_part(graph, _to_draw(graph, is_sure))[0], quick=True).round(3)
        part, kept = _part(graph, self._positions.index)
        edges = pd.DataFrame({"source": part.rows, "target": part.cols, "value": part.weights.round(3)})
        edges["mark"] = np.where(is_sure[kept], "sure", "doubtful")
        labels = part.variables.map(printable)
        text = f"{plural(len(kept), 'edge')} from {plural(snapshot.n_resamples, 'resample')}. "
        text += finding(pd.DataFrame({"probability": snapshot.probability}))
        if len(labels) < len(names):
            text += f" The drawing shows {len(labels)} of the {len(names):,} variables."
        return {
            "title": "The network" if is_final else "The network so far",
            "finding": text,
            "change": _change(snapshot),
            "variables": self._positions.assign(label=labels, text=short_labels(labels)).to_dict("records"),
            "edges": edges.sort_values("value", key=lambda values: -values.abs()).to_dict("records"),
            "strongest": float(edges["value"].abs().max()) if edges["value"].any() else 1.0,
        }


def _change(snapshot: Snapshot) -> str:
    if is_unsettled(snapshot.unsettled, len(snapshot.probability)):
        return f"Still changing: more resamples may replace {snapshot.unsettled:.0%} of the edges."
    share = f"about {snapshot.unsettled:.0%}" if snapshot.unsettled >= 0.01 else "under 1%"
    return f"Settled: more resamples would replace {share} of the edges."


def _to_draw(graph: WeightedGraph, is_sure: np.ndarray) -> pd.Index:
    """Return all variables if they are few, and else the ends of the hubs' edges, the sure ones first."""
    if len(graph.variables) <= _MOST_DRAWN:
        return graph.variables
    ends = np.column_stack([graph.rows, graph.cols])
    ends = ends[np.lexsort((-graph.degree[ends].sum(axis=1), ~is_sure))]
    return graph.variables[np.sort(pd.unique(np.r_[ends.ravel(), :_MOST_DRAWN])[:_MOST_DRAWN])]


def _part(graph: WeightedGraph, variables: pd.Index) -> tuple[WeightedGraph, np.ndarray]:
    """Return the subgraph of some variables, and a mask of the edges that it keeps."""
    rows, cols = variables.get_indexer(graph.variables)[[graph.rows, graph.cols]]
    kept = (rows >= 0) & (cols >= 0)
    return WeightedGraph(variables, rows[kept], cols[kept], graph.weights[kept]), kept
