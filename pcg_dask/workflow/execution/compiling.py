"""Detecting that this process compiles the package's kernels, as it does once after installing."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from numba.core import event

COMPILING = "Compiling the solver. This is done once after installing, and can take half a minute."


class Compilation(event.Listener):
    """The `seconds` spent compiling so far. numba reports no event for code that it finds in its cache."""

    def __init__(self, on_first: Callable[[], None]) -> None:
        self.seconds = 0.0
        self._on_first, self._depth, self._started = on_first, 0, 0.0

    @property
    def is_running(self) -> bool:
        return self._depth > 0

    def on_start(self, compiled: event.Event) -> None:
        if self._depth or compiled.data["dispatcher"].__module__.startswith("pcg_dask."):
            if not self._started:
                self._on_first()
            self._started = self._started if self._depth else time.monotonic()
            self._depth += 1

    def on_end(self, compiled: event.Event) -> None:
        if self._depth == 1:
            self.seconds += time.monotonic() - self._started
        self._depth = max(0, self._depth - 1)


@contextmanager
def watch_compilation(on_first: Callable[[], None] = lambda: None) -> Iterator[Compilation]:
    with event.install_listener("numba:compile", Compilation(on_first)) as listener:
        yield listener
