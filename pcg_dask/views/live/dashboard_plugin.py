"""The scheduler's side of our page on the dashboard: it keeps what drivers report, and serves it."""

from __future__ import annotations

import json
import sys
import time
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from distributed import SchedulerPlugin
from tornado import web, websocket

from pcg_dask.views.templating import render

if TYPE_CHECKING:
    from distributed import Scheduler

PAGE = "sweeps"
TOPIC = "pcg-dask"
# The key of the scheduler's metadata by which drivers learn that a picture of their network would be seen.
OPENED = "pcg-dask-page-opened"

_ENDED_RUNS_KEPT = 10
_HISTORY_POINTS = 120
_SILENT_SECONDS = 15.0


class SweepsPlugin(SchedulerPlugin):
    """Holds each run's latest report and picture, and the history of its watched edges."""

    name = "pcg-dask-sweeps"
    idempotent = True

    def __init__(self) -> None:
        self.runs: dict[str, dict[str, Any]] = {}
        self.sockets: set[_Socket] = set()

    def start(self, scheduler: Scheduler) -> None:  # type: ignore[override]
        self.scheduler = scheduler
        # The dashboard may be served under any prefix.
        routes: list[Any] = [
            (rf"/(?:.*/)?{PAGE}(\.json)?", _Handler, {"scheduler": scheduler}),
            (rf"/(?:.*/)?{PAGE}\.ws", _Socket, {"sockets": self.sockets}),
        ]
        scheduler.http_application.add_application(web.Application(routes))
        # Dask has no public way to add a tab. Without one, the page is still served.
        with suppress(Exception):
            tabs = sys.modules["distributed.dashboard.scheduler"].template_variables(scheduler)["pages"]
            if PAGE not in tabs:
                tabs.insert(1, PAGE)

    def log_event(self, topic: str, msg: Any) -> None:
        if topic != TOPIC:
            return
        run, now = json.loads(msg), time.time()
        earlier = self.runs.get(run["id"], {})
        # A report can outlive its client, and must not bring the run back.
        if earlier.get("ended") and not run["ended"] and run["client"] not in self.scheduler.clients:
            return
        history = earlier.get("history", [])
        if run["watched_fits"] > (history[-1][0] if history else 0):
            history.append([run["watched_fits"], [round(edge[2], 3) for edge in run["watched"]]])
        if not earlier or any(run.get(key) != earlier.get(key) for key in ("stage", "paths_done")):
            run["advanced"] = now
        self._publish(earlier | run | {"history": _thinned(history), "reported": now})
        for ended in [key for key, each in self.runs.items() if each["ended"]][:-_ENDED_RUNS_KEPT]:
            del self.runs[ended]

    def remove_client(self, scheduler: Scheduler, client: str) -> None:
        for run in list(self.runs.values()):
            if run["client"] == client and not run["ended"]:
                self._publish(run | {"stage": "disconnected", "ended": True, "time_left": None})

    def described(self, run: dict[str, Any]) -> dict[str, Any]:
        """Add why the run is stalled, if it is."""
        since, reason = time.time() - _SILENT_SECONDS, None
        if run["reported"] < since:
            reason = "The process that started it has stopped reporting. It may be suspended."
        elif run["advanced"] < since and run["stage"] not in ("starting", "waiting for workers"):
            if all(worker.last_seen < since for worker in self.scheduler.workers.values()):
                reason = "No worker answers. It goes on when one does."
            elif run["stalled"]:
                reason = "No path has finished for much longer than usual. Look at the workers."
        return run | {"stall": None if run["ended"] else reason}

    def _publish(self, run: dict[str, Any]) -> None:
        """Push the news at once: a cluster that a run started closes right after its last report."""
        self.runs[run["id"]] = run = run | {"serial": run.get("serial", 0) + 1}
        for socket in tuple(self.sockets):
            with suppress(websocket.WebSocketClosedError):
                socket.write_message({"runs": [self.described(run)]})


def _thinned(history: list[Any]) -> list[Any]:
    """Drop the point whose neighbours are closest, so that those left stay evenly spread."""
    if len(history) > _HISTORY_POINTS:
        del history[min(range(1, len(history) - 1), key=lambda i: history[i + 1][0] - history[i - 1][0])]
    return history


class _Handler(web.RequestHandler):
    def initialize(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler

    def get(self, suffix: str | None) -> None:
        self.set_header("Cache-Control", "no-store")
        self._scheduler.set_metadata([OPENED], True)
        plugin: Any = self._scheduler.plugins.get(SweepsPlugin.name)
        if suffix:
            self.write({"runs": [plugin.described(run) for run in getattr(plugin, "runs", {}).values()]})
        else:
            self.write(render("dashboard.html", source=PAGE))


class _Socket(websocket.WebSocketHandler):
    def initialize(self, sockets: set[_Socket]) -> None:
        self._sockets = sockets

    def open(self, *_: str, **__: str) -> None:
        self._sockets.add(self)

    def on_close(self) -> None:
        self._sockets.discard(self)

    def on_message(self, message: str | bytes) -> None:
        """The page only listens."""
