"""Checks of a cluster before any work goes to it: versions, memory, and a store that all can see."""

from __future__ import annotations

import math
import time
import uuid
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import dask

from pcg_dask._errors import InputError, RunError, warn
from pcg_dask._memory import machine_memory
from pcg_dask._version import __version__, release
from pcg_dask.store.files import TRANSIENT_PREFIX, random_name
from pcg_dask.store.location import Location
from pcg_dask.workflow.clusters.roster import Roster
from pcg_dask.workflow.clusters.worker_memory import check_memory, working_fraction
from pcg_dask.workflow.planning.plan import Plan

if TYPE_CHECKING:
    from distributed import Client, Future

# Network file systems show a new file to other machines after a delay.
_VISIBLE_SECONDS = 5.0
_QUIET_WAIT_SECONDS = 20.0


def check_cluster(
    client: Client, roster: Roster, plan: Plan, location: Location, claim: str, wait: Callable[[], None]
) -> None:
    """Wait for a first worker, calling `wait` meanwhile. Set aside those that cannot work, unless all are such."""
    if complaint := _version_complaint("The scheduler", client.run_on_scheduler(_version_reporter())):
        raise InputError(complaint)
    checked: set[str] = set()
    complaints: dict[str, str] = {}

    def check_newcomers() -> None:
        roster.refresh()
        new = [address for address in roster.workers if address not in checked]
        checked.update(new)
        for check in (
            _check_versions,
            partial(_check_memory, roster, plan),
            partial(_check_store, location, claim),
        ):
            if left := [address for address in new if address not in complaints]:
                complaints.update(check(client, left))
        if roster.workers and roster.workers.keys() <= complaints.keys():
            raise InputError(complaints[next(iter(roster.workers))])

    def wait_and_watch() -> None:
        wait()
        # A worker that is short of memory pauses, and would never take the first task.
        if roster.due:
            check_newcomers()

    check_newcomers()
    if not checked:
        # Held until the checks are over, so that an adaptive cluster does not take its worker away again.
        first = _first_task(client, wait_and_watch)
        try:
            check_newcomers()
        finally:
            first.release()
    for address, complaint in complaints.items():
        roster.set_aside(address, complaint)


def _check_versions(client: Client, workers: list[str]) -> dict[str, str]:
    answers = _on_workers(client, workers, _version_reporter())
    found = {address: _version_complaint(f"The worker at {address}", has) for address, has in answers.items()}
    return {address: complaint for address, complaint in found.items() if complaint}


def _check_memory(roster: Roster, plan: Plan, client: Client, workers: list[str]) -> dict[str, str]:
    complaints = {}
    for address, limits in _on_workers(client, workers, _memory_limits).items():
        (machine, fraction), worker = limits, roster.workers[address]
        limit = worker["memory_limit"] or math.inf
        if machine < limit * fraction:
            limit, fraction = machine, 1.0
        try:
            check_memory(plan, limit, worker["nthreads"], f"the worker at {address}", fraction)
        except InputError as error:
            complaints[address] = str(error)
    return complaints


def _memory_limits() -> tuple[int, float]:
    return machine_memory(), working_fraction()


def _first_task(client: Client, wait: Callable[[], None]) -> Future:
    """Wait for a worker by giving it a task, which also makes an adaptive cluster start one."""
    first = client.submit(int, key=f"check-worker-{uuid.uuid4().hex}")
    warn_at = time.monotonic() + _QUIET_WAIT_SECONDS
    while not first.done():
        wait()
        if time.monotonic() > warn_at:
            warn_at = math.inf
            kind = "worker that dask.annotate allows" if dask.get_annotations() else "free worker"
            warn(f"The scheduler at {client.scheduler.address} has no {kind} yet. The run waits for one.")
    if first.cancelled():
        raise RunError("The Dask scheduler was lost or restarted while the run waited for workers.")
    return first


def _version_reporter() -> Callable[[], str]:
    expected = __version__

    # A local function is pickled by value, so it also runs where this package is missing.
    def report_version() -> str:
        from importlib import import_module

        try:
            version = import_module("pcg_dask").__version__
            if version == expected:
                # This loads every dependency of the tasks.
                import_module("pcg_dask.workflow.execution.fitting")
                version = import_module("pcg_dask._version").release()
        except Exception as error:
            if isinstance(error, ModuleNotFoundError) and error.name == "pcg_dask":
                return "does not have pcg-dask"
            return f"cannot import pcg-dask ({type(error).__name__}: {error})"
        return f"has pcg-dask {version}"

    return report_version


def _on_workers(
    client: Client, workers: list[str], function: Callable[..., Any], *args: Any
) -> dict[str, Any]:
    """Run on these workers. One that dies meanwhile is Dask's to replace, and is left out."""
    answers = client.run(function, *args, workers=workers, on_error="return")
    return {address: answer for address, answer in answers.items() if not isinstance(answer, Exception)}


def _version_complaint(holder: str, has: object) -> str | None:
    if has == f"has pcg-dask {release()}":
        return None
    return (
        f"{holder} {has}, and this client has version {release()}. "
        "Install the same code for the scheduler and every worker, and restart them."
    )


def _check_store(location: Location, claim: str, client: Client, workers: list[str]) -> dict[str, str]:
    if location.in_memory:
        return {}
    answers = _on_workers(client, workers, _probe, location, claim)
    written = {address: answer[0] for address, answer in answers.items() if isinstance(answer, tuple)}
    problems = {address: answer for address, answer in answers.items() if address not in written}
    deadline = time.monotonic() + _VISIBLE_SECONDS
    try:
        for address, name in written.items():
            if not _appears(location, name, deadline):
                problems[address] = "what it writes there does not reach the client"
    finally:
        for name in written.values():
            location.delete(name)
    return {
        address: f"The worker at {address} cannot write to {location}: {problem}. Put the store on a file "
        "system or an object store that the client and all workers share, under the same path."
        for address, problem in problems.items()
    }


def _probe(location: Location, claim: str) -> tuple[str] | str:
    """Write a file into the store and return its name in a tuple; or say what is wrong."""
    name = f"{TRANSIENT_PREFIX}probe-{random_name()}"
    try:
        if not _appears(location, claim, time.monotonic() + _VISIBLE_SECONDS):
            return "it does not see the client's files there"
        location.write_json(name, {})
    except Exception as error:
        return getattr(error, "strerror", None) or str(error).rstrip(".") or type(error).__name__
    return (name,)


def _appears(location: Location, name: str, deadline: float) -> bool:
    while location.read_json(name) is None:
        if time.monotonic() > deadline:
            return False
        time.sleep(0.2)
        location.names()  # NFS remembers that a file was absent, until its folder is opened again
    return True
