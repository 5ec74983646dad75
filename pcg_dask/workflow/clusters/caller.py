"""Where a sweep is called from: a program with a Dask client, an event loop, or another workflow's task."""

from __future__ import annotations

import multiprocessing
import sys
import traceback
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from pcg_dask.workflow.execution.task_graph import worker_address

if TYPE_CHECKING:
    from distributed import Client


def current_client(blocking: bool = True) -> Client | None:
    """Return the client that a sweep uses unasked. A worker's task gets none: its workflow is parallel."""
    if "distributed" not in sys.modules or worker_address() is not None:
        return None
    from distributed import Client

    try:
        client = Client.current()
    except ValueError:
        return None
    return None if blocking and in_event_loop(client) else client


def inside_task() -> bool:
    """Say whether this is a task of any of Dask's schedulers, or a process that may not have children."""
    modules = (frame.f_globals.get("__name__") for frame, _ in traceback.walk_stack(sys._getframe()))
    return worker_address() is not None or multiprocessing.current_process().daemon or "dask.local" in modules


def in_event_loop(target: Any) -> bool:
    """Say whether this thread runs the event loop of that client or cluster."""
    return bool(getattr(target, "asynchronous", False))


def give_up_thread() -> None:
    """In a worker's task, free its place: the sweep's own tasks may have no other."""
    if worker_address() is not None:
        from distributed import secede

        with suppress(KeyError, AttributeError):  # it has done so already, or this is not the task's thread
            secede()
