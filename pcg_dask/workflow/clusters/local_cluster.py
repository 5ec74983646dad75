"""Worker processes on this machine, on loopback, that leave the user's process as it was."""

from __future__ import annotations

import asyncio
import logging
import os
import signal
import socket
import sys
import threading
import types
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, cast

import dask
from distributed import LocalCluster, Nanny, Worker
from distributed.core import Status

LOOPBACK = "127.0.0.1"
_DASHBOARD_PORT = 8787

# It logs a traceback, as information, when a connection closes at the end of a run. Workers import this too.
logging.getLogger("distributed.batched").setLevel(logging.WARNING)

_lock = threading.Lock()
_restore = ExitStack()
_spawning = 0


def dashboard_address() -> str:
    """Offer Dask's usual port if it is free, and always on loopback: Dask's default is every interface."""
    try:
        socket.create_server((LOOPBACK, _DASHBOARD_PORT)).close()
    except OSError:
        return f"{LOOPBACK}:0"
    return f"{LOOPBACK}:{_DASHBOARD_PORT}"


@contextmanager
def _without_port_warning() -> Iterator[None]:
    """Another run may take the port that was free a moment ago. Dask then finds one, and need not warn."""
    # Not `catch_warnings`, which from a job's thread would undo what the user's thread sets meanwhile.
    warnings.filterwarnings("ignore", r"Port \d+ is already in use", UserWarning, r"distributed\.node")
    filters, ours = cast(list[Any], warnings.filters), warnings.filters[0]
    try:
        yield
    finally:
        with suppress(ValueError):
            filters.remove(ours)


class _MainWithoutSource(types.ModuleType):
    """Stands in for `__main__`, with nothing for `multiprocessing` to run again in a child."""

    def __init__(self, main: types.ModuleType) -> None:
        super().__init__("__main__")
        self._main = main

    def __getattr__(self, name: str) -> Any:
        if name == "__file__":
            raise AttributeError(name)
        return getattr(self._main, name)


def _restore_process(main: types.ModuleType, environment: dict[str, str | None]) -> None:
    sys.modules["__main__"] = main
    for name, value in environment.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value


@contextmanager
def _spawning_cleanly(variables: list[str]) -> Iterator[None]:
    """Hide the user's script while workers start, and undo the nanny's changes to our environment."""
    global _spawning
    with _lock:
        if not _spawning:
            main = sys.modules["__main__"]
            _restore.callback(_restore_process, main, {name: os.environ.get(name) for name in variables})
            sys.modules["__main__"] = _MainWithoutSource(main)
        _spawning += 1
    try:
        yield
    finally:
        with _lock:
            _spawning -= 1
            if not _spawning:
                _restore.close()


class _Worker(Worker):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        # Ctrl-C reaches the whole process group; the driver decides what happens.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        import pcg_dask.workflow.execution.fitting  # noqa: F401  (loads while the driver runs its pilot)

        super().__init__(*args, **kwargs)


class _Nanny(Nanny):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        kwargs["worker_class"] = _Worker
        super().__init__(*args, **kwargs)
        # Apple's BLAS is missing from Dask's own list.
        self.pre_spawn_env.setdefault("VECLIB_MAXIMUM_THREADS", "1")
        # Dask's setting makes every p × p temporary a fresh mapping, paid for in page faults.
        if "MALLOC_TRIM_THRESHOLD_" not in os.environ:
            self.pre_spawn_env.pop("MALLOC_TRIM_THRESHOLD_", None)

    async def instantiate(self) -> Status:
        with _spawning_cleanly(list(self.pre_spawn_env)):
            try:
                return await super().instantiate()
            except asyncio.CancelledError:
                # The run ended while a dead worker's replacement was starting; Dask would log a traceback.
                if self.status not in (Status.closing, Status.closed):
                    raise
                return self.status

    async def kill(self, *args: Any, **kwargs: Any) -> None:
        # A polite stop would wait for the running task. Writes are atomic, so none is needed.
        if self.status == Status.closing and self.process is not None and self.process.process is not None:
            with suppress(Exception):
                await self.process.process.kill()
                await self.process.stopped.wait()
        await super().kill(*args, **kwargs)


@_without_port_warning()
def local_cluster(n_workers: int, memory_limit: int) -> LocalCluster:
    # Sampling stacks a hundred times a second takes the GIL from the solver's Python.
    quiet = {"distributed": {"worker": {"profile": {"enabled": False}}}}
    return LocalCluster(
        n_workers=n_workers,
        threads_per_worker=1,
        memory_limit=memory_limit,
        host=LOOPBACK,
        dashboard_address=dashboard_address(),
        worker_class=_Nanny,
        silence_logs=logging.ERROR,
        config=dask.config.merge(dask.config.config, quiet),
    )
