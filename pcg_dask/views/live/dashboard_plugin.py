"""The scheduler's side of our page on the dashboard: it keeps what drivers report, and serves it."""

from __future__ import annotations

import json
import sys
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from distributed import SchedulerPlugin
from tornado import web

from pcg_dask.views.templating import render

if TYPE_CHECKING:
    from distributed import Scheduler

PAGE = "sweeps"
TOPIC = "pcg-dask"

_ENDED_RUNS_KEPT = 10
_HISTORY_POINTS = 120


class SweepsPlugin(SchedulerPlugin):
    """Holds each run's latest report, and the history of its watched edges."""

    name = "pcg-dask-sweeps"
    idempotent = True

    def __init__(self) -> None:
        self.runs: dict[str, dict[str, Any]] = {}

    def start(self, scheduler: Scheduler) -> None:  # type: ignore[override]
        # The dashboard may be served under any prefix.
        routes: list[Any] = [(rf"/(?:.*/)?{PAGE}(\.json)?", _Handler, {"scheduler": scheduler})]
        scheduler.http_application.add_application(web.Application(routes))
        # Dask has no public way to add a tab. Without one, the page is still served.
        with suppress(Exception):
            tabs = sys.modules["distributed.dashboard.scheduler"].template_variables(scheduler)["pages"]
            if PAGE not in tabs:
                tabs.insert(1, PAGE)

    def log_event(self, topic: str, msg: Any) -> None:
        if topic != TOPIC:
            return
        run = json.loads(msg)
        history = self.runs.get(run["id"], {}).get("history", [])
        if run["watched_fits"] > (history[-1][0] if history else 0):
            history.append([run["watched_fits"], [round(edge[2], 3) for edge in run["watched"]]])
        self.runs[run["id"]] = run | {"history": _thinned(history)}
        for ended in [key for key, each in self.runs.items() if each["ended"]][:-_ENDED_RUNS_KEPT]:
            del self.runs[ended]

    def remove_client(self, scheduler: Scheduler, client: str) -> None:
        for run in self.runs.values():
            if run["client"] == client and not run["ended"]:
                run |= {"stage": "disconnected", "ended": True, "time_left": None}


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
        plugin = self._scheduler.plugins.get(SweepsPlugin.name)
        if suffix:
            self.write({"runs": list(getattr(plugin, "runs", {}).values())})
        else:
            self.write(render("dashboard.html", source=f"{PAGE}.json"))
