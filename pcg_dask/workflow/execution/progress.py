"""How far a run has come, and who gets told."""

from __future__ import annotations

import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from pcg_dask._errors import warn
from pcg_dask.workflow.execution.pace import Pace

if TYPE_CHECKING:
    from distributed import Client

    from pcg_dask.workflow.execution.preview import Preview

logger = logging.getLogger("pcg_dask")

_REPORT_SECONDS = 0.2


@dataclass(frozen=True)
class Progress:
    """A snapshot of a run.

    Attributes
    ----------
    stage : str
        "starting", "waiting for workers", "fitting", "counting edges", "averaging graphs", and at last
        "finished", "cancelled" or "failed".
    paths_done, paths_total : int
        One path is all ρ for one (resample, c). Paths of an earlier run of the store count as done.
    paths_failed : int
        Paths whose task raised an error; they are tried again.
    fits_done, fits_unconverged : int
        The fits of the paths done, and those among them that did not converge or have no optimum.
    fits_per_second, seconds_left : float or None
        From this run's own paths. The time left is that of the fits, and is None until their pace is known.
    stalled : bool
        Whether no path has finished for much longer than usual.
    paths_resumed : int
        How many of the paths done are from an earlier run.
    dashboard : str or None
        The address of the Dask dashboard.
    own_cluster : bool
        Whether the run started its cluster, which then ends with it.
    store : str
    watched : tuple of (str, str, float)
        Some edges with their frequencies in this run so far: over `watched_fits` fits, at `watched_cell`,
        which is (ρ, c).
    """

    stage: str = "starting"
    paths_done: int = 0
    paths_total: int = 0
    paths_failed: int = 0
    fits_done: int = 0
    fits_unconverged: int = 0
    fits_per_second: float | None = None
    seconds_left: float | None = None
    dashboard: str | None = None
    own_cluster: bool = False
    store: str = ""
    watched: tuple[tuple[str, str, float], ...] = ()
    watched_fits: int = 0
    watched_cell: tuple[float, float] | None = None
    paths_resumed: int = 0
    stalled: bool = False


class Observer:
    """Listens to a run, from the driver's thread. One that raises is dropped, and the run goes on."""

    def connected(self, client: Client) -> None:
        """The cluster is up. Not called for a run without one."""

    def offered(self, preview: Preview) -> None:
        """The run can show its network so far."""

    def update(self, progress: Progress) -> None:
        """Called a few times a second, and at every change of stage; the last while the client is open."""

    def display(self, progress: Progress) -> bool:
        """Show the run as the output of a notebook's cell, and say whether it could."""
        return False


class Reporter:
    """Holds the latest `Progress`, and passes it on at a bearable rate."""

    def __init__(self, progress: Progress, observers: Sequence[Observer]) -> None:
        self.progress = progress
        self._observers = list(observers)
        self._reported = -_REPORT_SECONDS
        self._pace: Pace | None = None

    @property
    def due(self) -> bool:
        return time.monotonic() - self._reported >= _REPORT_SECONDS

    def connected(self, client: Client) -> None:
        self._tell("connected", client)
        self.report(dashboard=_dashboard_link(client))

    def offer(self, preview: Preview) -> None:
        self._tell("offered", preview)

    def report(self, **changes: Any) -> None:
        """Change these fields, and from the counts of paths derive the time left and whether the run is stalled."""
        progress = replace(self.progress, **changes, seconds_left=None, stalled=False)
        self._reported = now = time.monotonic()
        fitted = progress.paths_done - progress.paths_resumed
        self._pace = pace = (self._pace or Pace(now, fitted)) if progress.stage == "fitting" else None
        if pace is not None:
            pace.observe(now, fitted)
            left = max(progress.paths_total - progress.paths_done - progress.paths_failed, 0)
            progress = replace(
                progress, seconds_left=pace.seconds_left(now, left), stalled=pace.is_stalled(now)
            )
        self.progress = progress
        self._tell("update", self.progress)

    def display(self) -> bool:
        return any(observer.display(self.progress) for observer in self._observers)

    def _tell(self, event: str, subject: Any) -> None:
        for observer in tuple(self._observers):
            try:
                getattr(observer, event)(subject)
            except Exception:
                logger.debug("Dropping the observer %r", observer, exc_info=True)
                self._observers.remove(observer)


def _dashboard_link(client: Client) -> str | None:
    try:
        return client.dashboard_link or None
    except (LookupError, ValueError, AttributeError) as error:
        port = client.scheduler_info(n_workers=0).get("services", {}).get("dashboard")
        if port is None:
            return None
        warn(
            f"Dask's setting distributed.dashboard.link cannot be filled in ({error!r}): set the environment "
            "variable that it names, or correct it. The dashboard's plain address is used."
        )
        protocol, _, address = client.scheduler.address.partition("://")
        return f"http://{'localhost' if protocol == 'inproc' else address.rpartition(':')[0]}:{port}/status"


def format_duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
