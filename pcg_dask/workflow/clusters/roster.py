"""Which of a cluster's workers a run can use."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

from pcg_dask._errors import RunError, warn

if TYPE_CHECKING:
    from distributed import Client

_MOST_FAILURES = 3
# A worker that Dask has paused, and that runs nothing, has no memory left to free.
_STUCK_SECONDS = 20.0
# Long enough for a nanny to restart a sound worker.
_PATIENCE_SECONDS = 60.0


class Roster:
    """Follows the workers that the user's `dask.annotate` allows, and sets aside those that cannot work."""

    def __init__(self, client: Client, annotations: Mapping[str, Any]) -> None:
        self.workers: dict[str, dict[str, Any]] = {}  # the scheduler's record of each
        self.stuck: set[str] = set()
        self._client, self._annotations = client, annotations
        self._aside: dict[str, str] = {}
        self._named_hosts: set[str] = set()
        self._failures: Counter[str] = Counter()
        self._paused_since: dict[str, float] = {}
        self._asked, self._last_usable = -math.inf, time.monotonic()

    @property
    def usable(self) -> dict[str, int]:
        """The threads of each worker that may get tasks."""
        return {
            address: worker["nthreads"]
            for address, worker in self.workers.items()
            if address not in self._aside and address not in self.stuck
        }

    @property
    def has_aside(self) -> bool:
        """Whether a worker that was set aside is still connected."""
        return not self._aside.keys().isdisjoint(self.workers)

    @property
    def due(self) -> bool:
        """Whether to refresh now. That costs more with more workers, so it is then done less often."""
        return time.monotonic() - self._asked >= max(1.0, len(self.workers) / 100)

    def refresh(self) -> None:
        found = self._client.scheduler_info(n_workers=-1).get("workers", {})
        now = self._asked = time.monotonic()
        self.workers = {address: each for address, each in found.items() if self._allows(address, each)}
        self._paused_since = {
            address: self._paused_since.get(address, now)
            for address, each in self.workers.items()
            if each["status"] == "paused" and not each["metrics"].get("task_counts", {}).get("executing")
        }
        self.stuck = {
            address for address, since in self._paused_since.items() if now - since > _STUCK_SECONDS
        }
        if self.usable or not self.workers:
            self._last_usable = now
        elif now - self._last_usable > _PATIENCE_SECONDS:
            cause = self.complaint(next(iter(self.workers)))
            raise RunError(f"No worker that can do the work is left. {cause}")

    def complaint(self, address: str) -> str:
        return self._aside.get(address) or (
            f"Dask has paused the worker at {address}, whose memory is nearly full. Give workers more memory "
            "or fewer threads, or free what else they hold."
        )

    def set_aside(self, address: str, complaint: str) -> None:
        self._aside.setdefault(address, complaint)
        host = self.workers.get(address, {}).get("host", address)
        # A machine's workers tend to share their fault.
        if host not in self._named_hosts:
            self._named_hosts.add(host)
            warn(f"{complaint} The run goes on without it, and without any like it on {host}.")

    def failed(self, address: str) -> None:
        self._failures[address] += 1

    def succeeded(self, address: str | None, failed_on: Mapping[str, str]) -> None:
        """Note a task's success. It shows that its earlier errors were their workers' fault."""
        self._failures.pop(address or "", None)
        for other, cause in failed_on.items():
            if self._failures[other] >= _MOST_FAILURES:
                complaint = f"The worker at {other} fails tasks that others can do ({cause.rstrip('.')})."
                self.set_aside(other, complaint)

    def others(self, failed_on: Collection[str]) -> list[str]:
        """List where a task that failed on these workers could be tried next."""
        left = [address for address in self.usable if address not in failed_on]
        return [address for address in left if not (failed_on and self._failures[address])] or left

    def _allows(self, address: str, worker: Mapping[str, Any]) -> bool:
        needs, named = self._annotations.get("resources"), self._annotations.get("workers")
        if isinstance(needs, dict) and any(worker["resources"].get(key, 0) < needs[key] for key in needs):
            return False
        if not isinstance(named, list) or self._annotations.get("allow_other_workers"):
            return True
        return not {address, address.partition("://")[2], worker["name"], worker["host"]}.isdisjoint(named)
