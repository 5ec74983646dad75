"""A sweep in flight: checked in the caller's thread, then driven from a thread of its own."""

from __future__ import annotations

import asyncio
import math
import threading
import time
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import Any

import dask
import xarray as xr

from pcg_dask._errors import InputError, RunError, warn
from pcg_dask.loading.load import load_table
from pcg_dask.store.claim import Claim
from pcg_dask.store.handle import SweepStore
from pcg_dask.store.location import Location
from pcg_dask.store.opening import load_dataset
from pcg_dask.workflow.clusters.caller import give_up_thread, in_event_loop
from pcg_dask.workflow.clusters.dask_pool import DaskPool
from pcg_dask.workflow.clusters.jobqueue import JobQueue
from pcg_dask.workflow.clusters.pools import InlinePool, Pool
from pcg_dask.workflow.clusters.preflight import check_cluster
from pcg_dask.workflow.clusters.targets import LocalWorkers, choose_target, connect
from pcg_dask.workflow.clusters.threads_first import ThreadsFirstPool
from pcg_dask.workflow.clusters.worker_memory import check_variables
from pcg_dask.workflow.execution import progress_text
from pcg_dask.workflow.execution.progress import Observer, Progress, Reporter
from pcg_dask.workflow.execution.work import Work
from pcg_dask.workflow.planning.cost import check_space
from pcg_dask.workflow.planning.forecast import with_forecast
from pcg_dask.workflow.planning.plan import Plan, make_plan
from pcg_dask.workflow.planning.spec import Spec

_STOP_SECONDS = 5.0
# On Windows, Ctrl-C is noticed only between waits.
_WAKE_SECONDS = 0.2


class _Cancelled(Exception):
    pass


def plan_sweep(data: Any, spec: Spec, location: Location) -> Plan:
    """Check the place of the store and then the data, which takes longer."""
    store = SweepStore.find(location)
    table = load_table(data, spec)
    check_variables(table, spec)
    plan, warning = with_forecast(make_plan(table, spec))
    # The forecast is of the whole sweep, so it would mislead about one that is resumed.
    if warning and (store is None or len(plan.rho or ()) > store.layout.n_rho):
        warn(warning)
    if store is None:
        check_space(plan, location)
    return plan


class Job:
    """A sweep that runs in the background. As the output of a notebook's cell, it shows live progress.

    `submit` makes one, and raises the mistakes that need no cluster to find. In asynchronous code,
    `await job` gives its result.
    """

    def __init__(
        self,
        work: Work[Any],
        client: Any = None,
        workers: Any = None,
        observers: Sequence[Observer] = (),
        blocking: bool = True,
    ) -> None:
        location = work.location
        self._work, self._location, self._has_store = work, location, work.has_store
        self._target = choose_target(client, workers, work.plan, blocking, work.n_tables)
        self._annotations = dask.get_annotations()
        self._pool: Pool = InlinePool()
        self._error: BaseException | None = None
        self._stop, self._ended = threading.Event(), threading.Event()
        try:
            self._claim = Claim(location)
        except OSError as error:
            raise InputError(f"Cannot write a store at {location}: {error}. Choose another path.") from error
        try:
            work.adopt()
        except BaseException:
            self._claim.release()
            raise
        progress = Progress(
            paths_total=work.n_tables * work.plan.spec.n_resamples * len(work.plan.c),
            paths_done=work.paths_stored,
            paths_resumed=work.paths_stored,
            store=str(location),
            own_cluster=isinstance(self._target, LocalWorkers | JobQueue),
        )
        self._reporter = Reporter(progress, [*observers, _ClaimNote(self._claim)])
        if not isinstance(self._target, LocalWorkers):
            give_up_thread()
        threading.Thread(target=self._run, name="pcg-dask-driver", daemon=True).start()

    @property
    def progress(self) -> Progress:
        """A snapshot of the stage, the paths done, convergence, the time left and the dashboard's address."""
        return self._reporter.progress

    def done(self) -> bool:
        """Say whether the sweep has finished, failed or been cancelled."""
        return self._ended.is_set()

    def result(self, timeout: float | None = None) -> xr.Dataset:
        """Wait for the sweep and return it, or raise what stopped it.

        Raises
        ------
        TimeoutError
            If it is still running after `timeout` seconds. It goes on running.
        """
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        while not self.done():
            if (left := deadline - time.monotonic()) <= 0:
                raise TimeoutError(f"The sweep is still running after {timeout} s.")
            self._refuse_to_stop_client()
            self._ended.wait(min(left, _WAKE_SECONDS))
        if self._error is not None:
            raise self._error
        return self._work.result()

    def __await__(self) -> Generator[Any, None, xr.Dataset]:
        while not self.done():
            yield from asyncio.sleep(0.02).__await__()
        return self.result()

    def partial(self) -> xr.Dataset:
        """Return the sweep so far: its frequencies count the finished paths, and `select` accepts it."""
        while not self._has_store.wait(0.05):
            if self.done() and not self._has_store.is_set():
                return self.result()
            self._refuse_to_stop_client()
        return load_dataset(self._location)

    def cancel(self) -> None:
        """Stop the sweep. Its store stays valid, and the same call resumes it."""
        self._stop.set()
        if in_event_loop(self._target):
            return
        # Only briefly: a compiled kernel running in this process cannot be interrupted.
        if not self._ended.wait(0.5):
            self._pool.stop()  # the driver may be waiting for a result from a worker that is gone
            self._ended.wait(_STOP_SECONDS)

    def __repr__(self) -> str:
        return f"<Job {progress_text.sentence(self.progress)}>"

    def _ipython_display_(self) -> None:
        if not self._reporter.display():
            print(repr(self))

    def _refuse_to_stop_client(self) -> None:
        if in_event_loop(self._target):
            raise InputError(
                "The Dask client is asynchronous, and waiting here would stop it. Use `await job`."
            )

    def _check(self) -> None:
        if self._stop.is_set():
            raise _Cancelled
        self._claim.check()
        if isinstance(self._target, JobQueue):
            self._target.raise_if_failed()

    def _wait_for_workers(self) -> None:
        self._check()
        time.sleep(0.02)
        if self._reporter.due:
            self._reporter.report(stage="waiting for workers")

    def _run(self) -> None:
        try:
            with ExitStack() as stack:
                stack.callback(self._claim.release)
                try:
                    self._drive(stack)
                except BaseException as error:
                    self._error = self._explain(error)
                self._pool.stop()
                ending = "failed" if not self._stop.is_set() else "cancelled"
                self._reporter.report(stage="finished" if self._error is None else ending)
        except Exception as error:
            # The store's state is settled by now; a cluster that closes badly does not change it.
            if self._error is None:
                warn(f"The cluster did not close cleanly: {error}")
        finally:
            self._ended.set()

    def _drive(self, stack: ExitStack) -> None:
        self._reporter.report()
        target = self._target
        in_process = isinstance(target, LocalWorkers) and not target.count
        if isinstance(target, LocalWorkers) and target.on_demand:
            self._pool = stack.enter_context(
                ThreadsFirstPool(target.count, partial(connect, target), self._checked_pool)
            )
        elif not in_process:
            # A small table's pilot runs while the cluster starts.
            with ThreadPoolExecutor(1) as starter:
                connecting = starter.submit(stack.enter_context, connect(target))
                self._work.prepare()
            self._check()
            self._pool = self._checked_pool(connecting.result())
        self._work.complete(self._pool, self._reporter, self._check)

    def _checked_pool(self, client: Any) -> Pool:
        self._reporter.connected(client)
        pool = DaskPool(client, self._annotations)
        with dask.annotate(**self._annotations):
            check_cluster(
                client, pool.roster, self._work.plan, self._location, self._claim.name, self._wait_for_workers
            )
        return pool

    def _explain(self, error: BaseException) -> BaseException:
        kept = self._has_store.is_set() and not self._location.in_memory
        resume = (
            f" Finished paths are kept in {self._location}: run the same sweep again to resume."
            if kept
            else ""
        )
        if self._stop.is_set():
            return RunError(f"The sweep was cancelled.{resume}")
        if isinstance(error, RunError):
            explained = RunError(f"{error}{resume}")
        elif isinstance(error, OSError):
            cause = error.strerror or error
            explained = RunError(f"The sweep stopped while working on {self._location}: {cause}.{resume}")
        else:
            return error
        explained.__cause__ = error
        return explained


class _ClaimNote(Observer):
    """Puts the run's pace into its claim, for `pcg-dask status`."""

    def __init__(self, claim: Claim) -> None:
        self._claim = claim

    def update(self, progress: Progress) -> None:
        names = "stage", "fits_per_second", "seconds_left", "dashboard"
        self._claim.progress = {name: getattr(progress, name) for name in names}
