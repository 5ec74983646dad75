"""Checks of a cluster before any work goes to it: versions, memory, and a store that all can see."""

from __future__ import annotations

import time
import uuid
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from pcg_dask._errors import InputError
from pcg_dask._version import __version__
from pcg_dask.store.handle import TRANSIENT_PREFIX
from pcg_dask.store.location import Location
from pcg_dask.workflow.estimate import check_memory
from pcg_dask.workflow.plan import Plan

if TYPE_CHECKING:
    from distributed import Client

# Network file systems show a new file to other machines after a delay.
_VISIBLE_SECONDS = 5.0


def check_cluster(
    client: Client, plan: Plan, location: Location, claim: str, wait: Callable[[], None]
) -> None:
    """Wait for a first worker, calling `wait` meanwhile, then check all that are there."""
    report_version = _version_reporter()
    _check_version("The scheduler", client.run_on_scheduler(report_version))
    # A task, so that an adaptive cluster starts a worker for it.
    first = client.submit(report_version, key=f"check-worker-{uuid.uuid4().hex}")
    while not first.done():
        wait()
    for address, version in _on_workers(client, report_version).items():
        _check_version(f"The worker at {address}", version)
    for address, worker in client.scheduler_info(n_workers=-1)["workers"].items():
        if worker["memory_limit"]:
            check_memory(plan, worker["memory_limit"], worker["nthreads"], f"the worker at {address}")
    if not location.in_memory:
        _check_store_is_shared(client, location, claim)


def _version_reporter() -> Callable[[], str | None]:
    # A local function is pickled by value, so it also runs where this package is missing.
    def report_version() -> str | None:
        try:
            import pcg_dask
        except ImportError:
            return None
        return pcg_dask.__version__

    return report_version


def _on_workers(client: Client, function: Callable[..., Any], *args: Any) -> dict[str, Any]:
    """Run on every worker. One that dies meanwhile is Dask's to replace, and is left out."""
    answers = client.run(function, *args, on_error="return")
    return {address: answer for address, answer in answers.items() if not isinstance(answer, OSError)}


def _check_version(holder: str, version: object) -> None:
    if version != __version__:
        has = "does not have pcg-dask" if version is None else f"has pcg-dask {version}"
        raise InputError(
            f"{holder} {has}, and this client has version {__version__}. "
            "Install that version for the scheduler and every worker, and restart them."
        )


def _check_store_is_shared(client: Client, location: Location, claim: str) -> None:
    answers = _on_workers(client, _probe, location, claim)
    written = {address: answer[0] for address, answer in answers.items() if isinstance(answer, tuple)}
    try:
        problems = {address: answer for address, answer in answers.items() if address not in written}
        for address, name in written.items():
            if not problems and not _appears(location, name):
                problems[address] = "what it writes there does not reach the client"
    finally:
        for name in written.values():
            location.delete(name)
    if problems:
        address, problem = next(iter(problems.items()))
        raise InputError(
            f"The worker at {address} cannot write to {location}: {problem}. Put the store on a file system "
            "or an object store that the client and all workers share, under the same path."
        )


def _probe(location: Location, claim: str) -> tuple[str] | str:
    """Write a file into the store and return its name in a tuple; or say what is wrong."""
    name = f"{TRANSIENT_PREFIX}probe-{uuid.uuid4().hex}"
    try:
        if not _appears(location, claim):
            return "it does not see the client's files there"
        location.write_json(name, {})
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    return (name,)


def _appears(location: Location, name: str) -> bool:
    deadline = time.monotonic() + _VISIBLE_SECONDS
    while location.read_json(name) is None:
        if time.monotonic() > deadline:
            return False
        time.sleep(0.2)
    return True
