"""How busy one run keeps many workers, with a real scheduler and driver, and fits that only sleep.

The tasks, their results' sizes, the driver's bookkeeping and its checkpoints are the real ones. A batch of
4 paths of 20 penalties takes 0.15 s, as on a table of about 100 variables. "Busy" is the time spent in
fits over the workers' time, from the first fit's start to the last one's end. The workers share one
process, whose own limits count against the result.
"""

from __future__ import annotations

import argparse
import asyncio
import gc
import logging
import multiprocessing
import time
from collections.abc import Sequence
from contextlib import AsyncExitStack, ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import dask
import numpy as np
import pandas as pd
from distributed import Client, Scheduler, Worker

import pcg_dask as pcg
from benchmarks.support import add_save_option, duration, note, print_table, save_results
from pcg_dask.store.ledger import blank_summaries
from pcg_dask.workflow.clusters.open_files import allow_open_files
from pcg_dask.workflow.execution import fitting, tasks
from pcg_dask.workflow.planning import plan

LOOPBACK = "127.0.0.1"
_BATCH, _BATCH_SECONDS = 4, 0.15
# All workers share one process here, so its size and its pauses say nothing about any of them.
_QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.interval": "60s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "60s",
    "distributed.admin.tick.cycle": "60s",
}
_fits: list[tuple[float, float]] = []


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("workers", nargs="*", type=int, default=(16, 128, 500))
    parser.add_argument("--seconds", type=float, default=70, help="of work for each worker")
    parser.add_argument("--threads", type=int, default=1, help="of each worker")
    add_save_option(parser)
    options = parser.parse_args(arguments)
    runs = pd.DataFrame([_measure(workers, options.threads, options.seconds) for workers in options.workers])
    save_results(runs, "scheduler", options)
    print_table(
        ["Workers", "Paths", "Time", "Busy", "Busy in the middle half", "Scheduler CPU", "Driver CPU"],
        [
            (
                *(
                    run.workers,
                    f"{run.paths:,}",
                    duration(run.seconds),
                    f"{run.busy:.0%}",
                    f"{run.middle:.0%}",
                ),
                *map(duration, (run.scheduler_cpu, run.driver_cpu)),
            )
            for run in runs.itertuples()
        ],
    )


def _measure(n_workers: int, threads: int, seconds: float) -> dict[str, Any]:
    context = multiprocessing.get_context("spawn")
    plan._MAX_BATCH = _BATCH
    paths = min(_BATCH * round(n_workers * threads * seconds / _BATCH_SECONDS), plan.MAX_FITS // 20)
    with ExitStack() as stack:

        def start(serve: Any, *args: Any) -> None:
            process = context.Process(target=_run, args=(serve, *args), daemon=True)
            process.start()
            stack.callback(process.kill)

        folder = Path(stack.enter_context(TemporaryDirectory(ignore_cleanup_errors=True)))
        addresses = context.Queue()
        start(_serve_scheduler, addresses)
        address = addresses.get()
        start(_serve_workers, address, n_workers, threads, folder)
        client = stack.enter_context(Client(address, set_as_default=False))
        note(f"Starting {n_workers} workers")
        # Not `wait_for_workers`, which fetches every worker's record ten times a second.
        while len(client.nthreads()) < n_workers:
            time.sleep(0.5)
        note("Sweeping")
        data, rho = pcg.simulate("hub", 10, 200)[0], np.geomspace(0.02, 0.5, 20)
        before = client.run_on_scheduler(time.process_time), time.process_time()
        job = pcg.submit(data, rho, resamples=paths, store=folder / "run.zarr", client=client, progress=False)
        while job.progress.paths_done < paths:
            if job.done():
                job.result()
            time.sleep(0.01)
        after = client.run_on_scheduler(time.process_time), time.process_time()
        job.cancel()  # stand-ins leave no edges to count
        (fits,) = client.run(_fit_times, workers=[next(iter(client.nthreads()))]).values()
    first, length = fits.min(), np.ptp(fits)
    middle = fits.clip(first + length / 4, first + 3 * length / 4)
    return {
        "workers": n_workers,
        "threads": threads,
        "paths": paths,
        "seconds": length,
        "busy": np.diff(fits).sum() / (n_workers * threads * length),
        "middle": np.diff(middle).sum() / (n_workers * threads * length / 2),
        "scheduler_cpu": after[0] - before[0],
        "driver_cpu": after[1] - before[1],
    }


def _run(serve: Any, *args: Any) -> None:
    logging.disable(logging.WARNING)
    allow_open_files()
    asyncio.run(serve(*args))


async def _serve_scheduler(addresses: Any) -> None:
    async with Scheduler(host=LOOPBACK, port=0, dashboard_address=f"{LOOPBACK}:0") as scheduler:
        addresses.put(scheduler.address)
        await scheduler.finished()


async def _serve_workers(address: str, count: int, threads: int, folder: Path) -> None:
    fitting.fit_all = _no_fits
    gc.disable()  # A collection here would stop every worker at once, for as long as all their objects take.
    options = {"host": LOOPBACK, "dashboard_address": f"{LOOPBACK}:0", "local_directory": folder}
    async with AsyncExitStack() as stack:
        stack.enter_context(dask.config.set(_QUIET))
        for _ in range(count):
            worker = await stack.enter_async_context(
                Worker(address, nthreads=threads, memory_limit=0, **options)
            )
            worker.fit_times = _fits
        await worker.finished()


def _fit_times(dask_worker: Worker) -> np.ndarray:
    return np.array(dask_worker.fit_times)


def _no_fits(context: tasks.Context, table: Any, units: list[fitting.Unit]) -> fitting.Fitted:
    """Sleep once for the whole task: hundreds of threads that wake often would fight over the interpreter."""
    seconds = _BATCH_SECONDS * len(units)
    # Only the time asked for counts as busy, and not the wait for the interpreter after it.
    _fits.append((now := time.time(), now + seconds))
    time.sleep(seconds)
    resamples = tuple(resample for unit in units for resample in unit.resamples)
    outcome = tasks.Outcome(resamples, 0, blank_summaries(len(resamples), len(context.rho)))
    outcome.summaries["status"][:] = 0
    return fitting.Fitted(results=[((resamples, 0), outcome)], fitting_seconds=seconds)


if __name__ == "__main__":
    main()
