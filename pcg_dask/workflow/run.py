"""A sweep in flight: checked in the caller's thread, then driven from a thread of its own."""

from __future__ import annotations

import threading
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any

import xarray as xr

from pcg_dask._errors import InputError, RunError, unknown_choice, warn
from pcg_dask.store.claim import Claim
from pcg_dask.store.handle import SweepStore
from pcg_dask.store.location import Location
from pcg_dask.store.reading import load_dataset
from pcg_dask.tables import TableOptions, load_table
from pcg_dask.workflow.caveats import caveats
from pcg_dask.workflow.clusters import LocalWorkers, choose_target, connect
from pcg_dask.workflow.driver import Driver
from pcg_dask.workflow.estimate import check_space
from pcg_dask.workflow.jobqueue import JobQueue
from pcg_dask.workflow.plan import Plan, make_plan, with_grid
from pcg_dask.workflow.pools import DaskPool, InlinePool, Pool
from pcg_dask.workflow.preflight import check_cluster
from pcg_dask.workflow.progress import Observer, Progress, Reporter
from pcg_dask.workflow.resume import adopt_store, ready_store
from pcg_dask.workflow.settings import SETTING_NAMES, Settings
from pcg_dask.workflow.watch import Watch

OPTION_NAMES = (*SETTING_NAMES, *TableOptions.__dataclass_fields__)
_STOP_SECONDS = 5.0


class _Cancelled(Exception):
    pass


def plan_sweep(data: Any, options: Mapping[str, Any], location: Location) -> Plan:
    """Check the options, the place of the store and the data, the quickest first."""
    for name in options:
        if name not in OPTION_NAMES:
            raise unknown_choice("option", name, [*OPTION_NAMES, "store", "client", "workers", "progress"])
    settings = Settings.checked({name: value for name, value in options.items() if name in SETTING_NAMES})
    reading = TableOptions.from_mapping(
        {name: options[name] for name in options if name not in SETTING_NAMES}
    )
    is_new = SweepStore.find(location) is None
    plan = make_plan(load_table(data, reading), settings)
    if is_new:
        check_space(plan, location)
    return plan


class Run:
    """Starts on construction. Mistakes that need no cluster to find are raised there."""

    def __init__(
        self,
        plan: Plan,
        location: Location,
        client: Any = None,
        workers: Any = None,
        observers: Sequence[Observer] = (),
    ) -> None:
        self.location = location
        self._target = choose_target(client, workers, plan)
        self._pool: Pool = InlinePool()
        self._error: BaseException | None = None
        self._stop, self._has_store, self._ended = threading.Event(), threading.Event(), threading.Event()
        try:
            self._claim = Claim(location)
        except OSError as error:
            raise InputError(f"Cannot write a store at {location}: {error}. Choose another path.") from error
        try:
            self._store = SweepStore.find(location)
            self._plan = plan if self._store is None else adopt_store(plan, self._store)
        except BaseException:
            self._claim.release()
            raise
        progress = Progress(
            paths_total=plan.settings.n_resamples * len(self._plan.c),
            store=str(location),
            own_cluster=isinstance(self._target, LocalWorkers | JobQueue),
        )
        self._reporter = Reporter(progress, [*observers, _ClaimNote(self._claim)])
        threading.Thread(target=self._work, name="pcg-dask-driver", daemon=True).start()

    @property
    def progress(self) -> Progress:
        return self._reporter.progress

    def done(self) -> bool:
        return self._ended.is_set()

    def result(self, timeout: float | None = None) -> xr.Dataset:
        if not self._ended.wait(timeout):
            raise TimeoutError(f"The sweep is still running after {timeout} s.")
        if self._error is not None:
            raise self._error
        sweep = load_dataset(self.location)
        for caveat in caveats(sweep):
            warn(caveat)
        return sweep

    def partial(self) -> xr.Dataset:
        """Return the sweep as it stands, once its store exists."""
        while not self._has_store.wait(0.05):
            if self.done() and not self._has_store.is_set():
                return self.result()
        return load_dataset(self.location)

    def cancel(self) -> None:
        """Stop, and wait briefly: a compiled kernel running in this process cannot be interrupted."""
        self._stop.set()
        if not self._ended.wait(0.5):
            self._pool.stop()  # the driver may be waiting for a result from a worker that is gone
            self._ended.wait(_STOP_SECONDS)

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

    def _work(self) -> None:
        try:
            with ExitStack() as stack:
                stack.callback(self._claim.release)
                try:
                    self._drive(stack)
                except BaseException as error:
                    self._error = self._explain(error)
                self._pool.stop()
                ending = "failed" if not self._stop.is_set() else "cancelled"
                self._reporter.report(stage="finished" if self._error is None else ending, seconds_left=None)
        except Exception as error:
            # The store's state is settled by now; a cluster that closes badly does not change it.
            if self._error is None:
                warn(f"The cluster did not close cleanly: {error}")
        finally:
            self._ended.set()

    def _drive(self, stack: ExitStack) -> None:
        self._reporter.report()
        # The pilot runs while the cluster starts.
        with ThreadPoolExecutor(1) as starter:
            connecting = starter.submit(stack.enter_context, connect(self._target))
            plan = with_grid(self._plan)
            self._check()
            in_process = isinstance(self._target, LocalWorkers) and not self._target.count
            watch = None if in_process else Watch.choose(plan.whole.correlation, plan.rho or (), plan.c)
            client = connecting.result()
        if client is not None:
            self._reporter.connected(client)
            check_cluster(client, plan, self.location, self._claim.name, self._wait_for_workers)
            self._pool = DaskPool(client)
        self._check()
        store = ready_store(plan, self.location, self._store)
        self._has_store.set()
        Driver(plan, store, self._pool, watch, self._reporter, self._check).complete()

    def _explain(self, error: BaseException) -> BaseException:
        kept = self._has_store.is_set() and not self.location.in_memory
        resume = f" Finished paths are kept in {self.location}: run the same sweep again to resume." * kept
        if self._stop.is_set():
            return RunError(f"The sweep was cancelled.{resume}")
        if isinstance(error, RunError):
            explained = RunError(f"{error}{resume}")
        elif isinstance(error, OSError):
            cause = error.strerror or error
            explained = RunError(f"The sweep stopped while working on {self.location}: {cause}.{resume}")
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
