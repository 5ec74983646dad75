"""The time that a run's paths still need, and whether it has stalled, from when its paths finished."""

from __future__ import annotations

from collections import deque

# No rate is given before paths have finished at this many times.
_FEWEST_ADVANCES = 4
# A run is stalled after this long with no path finished, and this many times its longest wait so far.
_STALL_SECONDS, _STALL_FACTOR = 30.0, 4


class Pace:
    """Follows the count of paths that this run has finished. Times are seconds on any one clock."""

    def __init__(self, started: float, count: int) -> None:
        self._count = count
        self._started = self._last = started
        self._first, self._longest_wait = started, 0.0
        # The (time, count) of the advances from which the rate is taken.
        self._recent: deque[tuple[float, int]] = deque()

    def observe(self, now: float, count: int) -> None:
        if count <= self._count:
            return
        self._count = count
        if not self._recent:
            self._first = now
        self._longest_wait, self._last = max(self._longest_wait, now - self._last), now
        self._recent.append((now, count))
        # The rate follows workers that come and go, but spans several waves of paths that finish together.
        since = min((self._first + now) / 2, now - 4 * (self._first - self._started))
        while len(self._recent) > _FEWEST_ADVANCES and self._recent[1][0] <= since:
            self._recent.popleft()

    def is_stalled(self, now: float) -> bool:
        """Before the first path there is nothing to judge by: at a large size it may take hours."""
        return bool(self._recent) and now - self._last > max(
            _STALL_SECONDS, _STALL_FACTOR * self._longest_wait
        )

    def seconds_left(self, now: float, paths_left: int) -> float | None:
        """Return None until the rate is known.

        The wait for the first path says nothing of the rate, since it includes starting and compiling. Nor do
        the moments after it, when all workers finish their first paths together. So the rate is taken from
        later paths, once they have run for as long again.
        """
        has_waited = self._last - self._first >= self._first - self._started
        if len(self._recent) < _FEWEST_ADVANCES or not has_waited or self.is_stalled(now):
            return None
        (since, before), (until, after) = self._recent[0], self._recent[-1]
        return paths_left * (until - since) / (after - before)
