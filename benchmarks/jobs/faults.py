"""The driver and the workers of the chaos benchmark: real processes, whose store operations it controls."""

from __future__ import annotations

import asyncio
import ctypes
import errno
import os
import threading
import time
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import dask
from distributed import Worker

import pcg_dask as pcg
from pcg_dask.store.location import Location
from pcg_dask.workflow.clusters import preflight
from pcg_dask.workflow.execution import resample_fit
from pcg_dask.workflow.planning import plan

LOOPBACK = "127.0.0.1"
DEFECTS = ("read-only mount", "sees no files", "broken solver")
QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "60s",
}


class Switches(ctypes.Structure):
    """Shared by all processes, with no lock, which a killed one might take with it."""

    _fields_ = [
        (name, ctypes.c_long)
        for name in (
            "operations",  # on the store, so far
            "hold_at",  # from this count on, an operation waits for the next fault
            "failing_reads",
            "failing_writes",
            "io_errors",  # raised so far by those two
            "bad_worker",  # its process id
            "defect",
            "cancel",
            "echo",  # workers keep their writes, and repeat them when this is cleared
        )
    ]


def small_batches() -> None:
    plan._MAX_BATCH = 2


def run_driver(switches: Switches, report: Path, data: Any, options: dict[str, Any]) -> None:
    """Leave the reason in `report`, unless the sweep is whole."""
    _instrument(switches, is_worker=False)
    small_batches()
    warnings.simplefilter("ignore")
    try:
        with dask.config.set(QUIET):
            job = pcg.submit(data, progress=False, **options)
            while not job.done():
                if switches.cancel:
                    job.cancel()
                time.sleep(0.01)
        reason = "; ".join(job.result().attrs["failures"])
    except Exception as error:
        reason = f"{type(error).__name__}: {error}"
    report.write_text(reason)
    os._exit(0)


def run_worker(switches: Switches, scheduler: str, folder: Path) -> None:
    async def serve() -> None:
        options = {"host": LOOPBACK, "dashboard_address": f"{LOOPBACK}:0", "local_directory": folder}
        async with Worker(scheduler, nthreads=1, name=str(os.getpid()), memory_limit=0, **options) as worker:
            await worker.finished()

    _instrument(switches, is_worker=True)
    with dask.config.set(QUIET):
        asyncio.run(serve())


def _instrument(switches: Switches, is_worker: bool) -> None:
    read, write, delete, solve = Location.read, Location.write, Location.delete, resample_fit.solve_path
    preflight._VISIBLE_SECONDS = 0.0

    def has(defect: str) -> bool:
        return switches.bad_worker == os.getpid() and DEFECTS[switches.defect] == defect

    def begin(failing: str) -> None:
        while switches.operations >= switches.hold_at:
            time.sleep(0.01)
        switches.operations += 1
        if getattr(switches, failing) > 0:
            setattr(switches, failing, getattr(switches, failing) - 1)
            switches.io_errors += 1
            raise OSError(errno.EIO, os.strerror(errno.EIO))

    def begin_change() -> None:
        begin("failing_writes")
        for defect, code in (("read-only mount", errno.EROFS), ("sees no files", errno.ENOENT)):
            if has(defect):
                raise OSError(code, os.strerror(code))

    def faulty_read(*args: Any, **kwargs: Any) -> Any:
        begin("failing_reads")
        return None if has("sees no files") else read(*args, **kwargs)

    def faulty_write(*args: Any) -> None:
        begin_change()
        if is_worker and switches.echo:
            threading.Thread(target=echo, args=args, daemon=True).start()
        write(*args)

    def echo(*args: Any) -> None:
        """Write as a lost job would that comes back after the next run has ended."""
        while switches.echo:
            time.sleep(0.05)
        with suppress(Exception):
            write(*args)

    def faulty_delete(*args: Any) -> None:
        begin_change()
        delete(*args)

    def faulty_solve(*args: Any, **kwargs: Any) -> Any:
        if has("broken solver"):
            raise RuntimeError("illegal instruction")
        return solve(*args, **kwargs)

    Location.read, Location.write, Location.delete = faulty_read, faulty_write, faulty_delete
    resample_fit.solve_path = faulty_solve
