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
from pcg_dask.views.live.network_so_far import NetworkSoFar
from pcg_dask.workflow.execution import progress_text
from pcg_dask.workflow.execution.progress import Observer, Progress, format_duration

if TYPE_CHECKING:
    from distributed import Client

logger = logging.getLogger("pcg_dask")

_LAST_REPORT_SECONDS = 3.0
# It reports this often even with no news, so that the scheduler can tell when the driver hangs.
_HEARTBEAT_SECONDS = 2.0


class DashboardPage(Observer):
    """Talks to the scheduler from a thread of its own, so that a slow or unwilling one delays nothing."""

    def __init__(self, network: NetworkSoFar) -> None:
        self.address: str | None = None
        """Where the page is, once it is installed."""
        self._network, self._latest = network, Progress()
        self._news, self._told_ending = threading.Event(), threading.Event()
        self._is_sending = False

    def connected(self, client: Client) -> None:
        self._is_sending = True
        threading.Thread(target=self._send, args=[client], name="pcg-dask-page", daemon=True).start()

    def update(self, progress: Progress) -> None:
        if progress != self._latest:
            self._latest = progress
            self._news.set()
        if progress.stage in progress_text.ENDINGS and self._is_sending:
            self._told_ending.wait(_LAST_REPORT_SECONDS)

    def _send(self, client: Client) -> None:
        run = {"id": uuid.uuid4().hex, "client": client.id, "started": time.time()}
        try:
            from pcg_dask.views.live.dashboard_plugin import OPENED, PAGE, TOPIC, SweepsPlugin

            client.register_plugin(SweepsPlugin())
            sent, is_opened, is_over = None, False, False
            while not is_over and client.status != "closed":
                self._news.wait(_HEARTBEAT_SECONDS)
                self._news.clear()
                if not is_opened and (is_opened := client.get_metadata(OPENED, False)):
                    self._network.watch(self._news.set)
                progress = self._latest
                # A cluster that stays open still gets the picture of the finished network.
                has_more = self._network.is_busy and progress.stage == "finished" and not progress.own_cluster
                is_over = progress.stage in progress_text.ENDINGS and not has_more
                report = run | _report(progress) | {"has_network": self._network.is_offered}
                if self._network.picture is not sent:
                    sent = report["picture"] = self._network.picture
                self.address = progress.dashboard and urljoin(progress.dashboard, PAGE)
                client.log_event(TOPIC, json.dumps(report))
                if report["ended"]:
                    self._told_ending.set()
        except Exception:
            logger.debug("The run goes on without its page on the dashboard", exc_info=True)
        self._told_ending.set()


def _report(progress: Progress) -> dict[str, Any]:
    speed, left = progress.fits_per_second, progress.seconds_left
    return vars(progress) | {
        "store": store_name(progress.store),
        "ended": progress.stage in progress_text.ENDINGS,
        "speed": None if speed is None else progress_text.rate(speed),
        "time_left": None if left is None else format_duration(left),
        "resuming": progress_text.how_to_resume(progress),
    }
