"""Choosing where a sweep runs, and connecting to it."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import dask
from dask.system import CPU_COUNT

from pcg_dask._checks import whole
from pcg_dask._errors import InputError
from pcg_dask._memory import machine_memory
from pcg_dask.workflow.clusters.caller import current_client, in_event_loop, inside_task
from pcg_dask.workflow.clusters.jobqueue import JobQueue
from pcg_dask.workflow.clusters.open_files import allow_open_files
from pcg_dask.workflow.clusters.worker_memory import check_memory, worker_memory, working_fraction
from pcg_dask.workflow.planning.plan import Plan

if TYPE_CHECKING:
    from distributed import Client

_ADDRESS_TIMEOUT = "10s"
# With this many variables, the search for the grid alone outlasts the workers' start.
_SURELY_LONG = 700


@dataclass(frozen=True)
class LocalWorkers:
    """Processes that the run starts and stops; with none, it works in the driver's own.

    `on_demand`, it works on threads, and starts them only if its pace shows that they would help.
    """

    count: int
    memory_limit: int
    on_demand: bool = False


def choose_target(client: Any, workers: Any, plan: Plan, blocking: bool = True, n_tables: int = 1) -> Any:
    """Return a client, a cluster, an address, a `JobQueue` or `LocalWorkers`. Call it in the user's thread.

    `blocking` says that this thread will wait for the run.
    """
    if client is not None and workers is not None:
        raise InputError(
            "workers starts local processes, and a cluster was given too. Give only one of them."
        )
    if isinstance(client, JobQueue):
        client.check(plan)
        return client
    if client is None and workers is None:
        client = current_client(blocking)
    if client is None:
        return _local_workers(workers, plan, blocking, n_tables)
    if not (isinstance(client, str) or hasattr(client, "gather") or hasattr(client, "scheduler_address")):
        raise InputError(
            f"client must be a Dask Client, a cluster or a scheduler's address, not {client!r:.60}."
        )
    if blocking and in_event_loop(client):
        raise InputError(
            "The Dask client is asynchronous, and waiting here would stop it. Use `await pcg_dask.submit(...)`."
        )
    # A client's status is text, and a cluster's an enum.
    status = getattr(client, "status", None)
    if getattr(status, "name", status) in ("closing", "closed"):
        raise InputError("The Dask client is closed. Start a new one, or omit it to use local workers.")
    if getattr(status, "name", status) in ("newly-created", "created", "starting"):
        raise InputError("The asynchronous Dask client or cluster has not started. Await it first.")
    if status == "connecting":
        raise InputError("The Dask client has lost its scheduler. Start a new client.")
    if isinstance(client, str) and not client.strip():
        raise InputError("The scheduler's address is empty. Give one such as tcp://127.0.0.1:8786.")
    return client


def _local_workers(workers: Any, plan: Plan, blocking: bool, n_tables: int) -> LocalWorkers:
    memory, fraction = machine_memory(), working_fraction()
    if workers is not None:
        count = whole(0)("workers", workers)
    elif inside_task():
        count = 0
    else:
        layout = plan.layout
        # Batches of several resamples are short, so one of them is not worth starting a cluster for.
        n_units = (layout.n_batches + (layout.batch_size == 1)) * layout.n_c * n_tables
        count = min(CPU_COUNT, n_units, int(0.9 * fraction * memory) // worker_memory(plan))
        count = 0 if count == 1 else count
    holder = f"each of {count} workers here" if count > 1 else "this machine"
    check_memory(plan, memory // max(count, 1), 1, holder, fraction if count else 1.0)
    # A job in the background leaves this process to the user, and has its dashboard from the start.
    on_demand = workers is None and count > 0 and blocking and len(plan.table.names) < _SURELY_LONG
    return LocalWorkers(count, memory // max(count, 1), on_demand)


@contextmanager
def connect(target: Any) -> Iterator[Client | None]:
    """Yield a client, or None to work in this process. Close only what was opened here."""
    if isinstance(target, LocalWorkers) and not target.count:
        yield None
        return
    from distributed import Client

    if isinstance(target, LocalWorkers):
        allow_open_files(target.count, local=True)
    elif isinstance(target, JobQueue):
        allow_open_files(target.jobs * target.processes)
    elif not isinstance(target, str):
        allow_open_files()  # the user's cluster may have its scheduler in this process
    if isinstance(target, Client):
        yield target
        return
    with ExitStack() as stack:
        if isinstance(target, LocalWorkers):
            from pcg_dask.workflow.clusters.local_cluster import local_cluster

            target = stack.enter_context(local_cluster(target.count, target.memory_limit))
        elif isinstance(target, JobQueue):
            target = stack.enter_context(target.start())
        try:
            client = Client(target, set_as_default=False, timeout=_connect_timeout(target))
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise _unreachable(getattr(target, "scheduler_address", target), error) from error
        # Not `with client`, which would make it the user's default client.
        stack.callback(_close, client)
        yield client


def _connect_timeout(target: Any) -> Any:
    """Report a mistyped address sooner than Dask would, unless the user has set its time limit."""
    key = "distributed.comm.timeouts.connect"
    limit = dask.config.get(key)
    is_default = limit == dask.config.get(key, None, config=dask.config.merge(*dask.config.defaults))
    return _ADDRESS_TIMEOUT if isinstance(target, str) and is_default else limit


def _close(client: Client) -> None:
    """Close it without the traceback that Dask logs if it was trying to find a lost scheduler again."""

    def is_not_cancellation(record: logging.LogRecord) -> bool:
        return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError))

    logger = logging.getLogger("distributed.client")
    logger.addFilter(is_not_cancellation)
    try:
        client.close()
    finally:
        logger.removeFilter(is_not_cancellation)


def _unreachable(address: str, error: BaseException) -> InputError:
    # Dask retries until its time is up; the reason is in the last attempt.
    cause = str(error.__cause__ or error).rpartition(">: ")[2].rstrip(".") or "no answer"
    if address.startswith("tls://"):
        remedy = "and the certificates under distributed.comm.tls in Dask's configuration"
    else:
        remedy = "and whether it needs tls://"
    if "TLS expects a `ssl_context`" in cause:
        cause = "this client has no certificates"
    return InputError(
        f"Cannot reach a Dask scheduler at {address}: {cause}. "
        f"Check the address, that the scheduler is running, {remedy}."
    )
