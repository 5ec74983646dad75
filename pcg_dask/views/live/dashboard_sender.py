"""The driver's side of our page on the dashboard: it installs the plugin, and reports to it."""

from __future__ import annotations

import json
import logging
import threading
import time
import uuid
from typing import TYPE_CHECKING, Any
from urllib.parse import urljoin

from pcg_dask.views.display_names import store_name
from pcg_dask.workflow.execution import progress_text
from pcg_dask.workflow.execution.progress import Observer, Progress, format_duration

if TYPE_CHECKING:
    from distributed import Client

logger = logging.getLogger("pcg_dask")

_LAST_REPORT_SECONDS = 1.0


class DashboardPage(Observer):
    """Talks to the scheduler from a thread of its own, so that a slow or unwilling one delays nothing."""

    def __init__(self) -> None:
        self.address: str | None = None
        """Where the page is, once it is installed."""
        self._latest = Progress()
        self._news = threading.Event()
        self._sender: threading.Thread | None = None

    def connected(self, client: Client) -> None:
        self._sender = threading.Thread(target=self._send, args=[client], name="pcg-dask-page", daemon=True)
        self._sender.start()

    def update(self, progress: Progress) -> None:
        self._latest = progress
        self._news.set()
        if progress.stage in progress_text.ENDINGS and self._sender is not None:
            self._sender.join(_LAST_REPORT_SECONDS)

    def _send(self, client: Client) -> None:
        run = {"id": uuid.uuid4().hex, "client": client.id, "started": time.time()}
        try:
            from pcg_dask.views.live.dashboard_plugin import PAGE, TOPIC, SweepsPlugin

            client.register_plugin(SweepsPlugin())
            sent = Progress()
            while sent.stage not in progress_text.ENDINGS:
                self._news.wait()
                self._news.clear()
                if self._latest != sent:
                    sent = self._latest
                    self.address = sent.dashboard and urljoin(sent.dashboard, PAGE)
                    client.log_event(TOPIC, json.dumps(run | _report(sent)))
        except Exception:
            logger.debug("The run goes on without its page on the dashboard", exc_info=True)


def _report(progress: Progress) -> dict[str, Any]:
    speed, left = progress.fits_per_second, progress.seconds_left
    return vars(progress) | {
        "store": store_name(progress.store),
        "ended": progress.stage in progress_text.ENDINGS,
        "speed": None if speed is None else progress_text.rate(speed),
        "time_left": format_duration(left) if left is not None and progress.stage == "fitting" else None,
    }
