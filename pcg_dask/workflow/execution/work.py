"""What a job brings to completion, and its simplest case: the sweep of one table."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol, TypeVar

import xarray as xr

from pcg_dask._errors import warn
from pcg_dask._status import Status
from pcg_dask.inference.averaging.chains import Chain
from pcg_dask.resampling.schemes import AUTO_RESAMPLES
from pcg_dask.store.handle import SweepStore
from pcg_dask.store.ledger import Ledger
from pcg_dask.store.location import Location
from pcg_dask.store.opening import load_dataset
from pcg_dask.store.schema import FULL
from pcg_dask.workflow.clusters.dask_pool import DaskPool
from pcg_dask.workflow.clusters.pools import InlinePool, Pool
from pcg_dask.workflow.execution.driver import Driver
from pcg_dask.workflow.execution.grid_search import has_long_search, with_grid_from_workers
from pcg_dask.workflow.execution.progress import Reporter
from pcg_dask.workflow.execution.resample_fit import scheme_for
from pcg_dask.workflow.execution.sweep_warnings import sweep_warnings
from pcg_dask.workflow.execution.watched_edges import Watch
from pcg_dask.workflow.planning.plan import Plan, with_grid
from pcg_dask.workflow.planning.resume import adopt_store, ready_store

Result = TypeVar("Result", covariant=True)

# `resamples="auto"` stops once a rerun would be expected to replace at most this share of the network's edges.
AUTO_ERROR = 0.02


class Work(Protocol[Result]):
    """The job claims `location`, finds workers for `n_tables` like that of `plan`, and calls these in order."""

    plan: Plan
    location: Location
    # Set once there is something to resume.
    has_store: threading.Event
    # The finished paths that `adopt` found.
    paths_stored: int

    @property
    def n_tables(self) -> int: ...

    def adopt(self) -> None:
        """Refuse a store that holds other work, and change nothing."""

    def prepare(self) -> None:
        """Do what can be done here while a cluster starts."""

    def complete(self, pool: Pool, reporter: Reporter, check: Callable[[], None]) -> None:
        """Do all that the store lacks. `check` raises when the run must stop."""

    def result(self) -> Result:
        """Return the result, and give its warnings."""


class Sweep:
    """The `Work` of one table."""

    n_tables = 1

    def __init__(self, plan: Plan, location: Location) -> None:
        self.plan, self.location, self.has_store = plan, location, threading.Event()
        self._store: SweepStore | None = None
        self.paths_stored = 0
        self._is_auto = plan.asked.resamples == "auto"

    def adopt(self) -> None:
        self._store = SweepStore.find(self.location)
        if self._is_auto:
            stored = 0 if self._store is None else self._store.layout.n_resamples
            self.plan = _with_resamples(self.plan, max(stored, AUTO_RESAMPLES[0]))
        if self._store is not None:
            self.plan = adopt_store(self.plan, self._store)
            # Added penalties leave no path finished.
            if len(self.plan.rho or ()) == self._store.layout.n_rho:
                self.paths_stored = int((Ledger(self._store).status[:FULL] < Status.FAILED).all(axis=2).sum())

    def prepare(self) -> None:
        if not has_long_search(self.plan):
            self.plan = with_grid(self.plan)

    def complete(self, pool: Pool, reporter: Reporter, check: Callable[[], None]) -> None:
        def tick() -> None:
            check()
            if reporter.due:
                reporter.report(stage="starting")

        plan = self.plan
        if isinstance(pool, DaskPool) and has_long_search(plan):
            plan = with_grid_from_workers(plan, pool, tick)
        plan = with_grid(plan)
        # Only a cluster has a page to show it.
        is_alone = isinstance(pool, InlinePool)
        watch = None if is_alone else Watch.choose(plan.whole.correlation, plan.rho or (), plan.c)
        check()
        store = ready_store(plan, self.location, self._store)
        self.has_store.set()
        chains: list[Chain] = []
        Driver(plan, store, pool, watch, reporter, check, chains).complete()
        # Each round is an extension of a complete store, so where it stops depends on the data and the seed alone.
        while self._is_auto and (more := _next_round(store)):
            plan = _with_resamples(replace(plan, rho=store.grid("rho")), more)
            store = ready_store(plan, self.location, store)
            reporter.report(paths_total=more * len(plan.c))
            Driver(plan, store, pool, watch, reporter, check, chains).complete()
        if self._is_auto:
            stopping = {"resamples": store.layout.n_resamples, "target": AUTO_ERROR}
            store.commit(stopping=stopping | {"error": store.attrs["averaging"]["unsettled"]})

    def result(self) -> xr.Dataset:
        sweep = load_dataset(self.location)
        for message in sweep_warnings(sweep):
            warn(message)
        return sweep


def _next_round(store: SweepStore) -> int | None:
    """Return the next number of resamples; None if the network is settled, or more would not help."""
    larger = [count for count in AUTO_RESAMPLES if count > store.layout.n_resamples]
    return larger[0] if larger and store.attrs["averaging"]["unsettled"] > AUTO_ERROR else None


def _with_resamples(plan: Plan, count: int) -> Plan:
    spec = replace(plan.spec, resamples=count)
    return replace(
        plan, spec=spec, asked=replace(plan.asked, resamples=count), scheme=scheme_for(spec, plan.table)
    )
