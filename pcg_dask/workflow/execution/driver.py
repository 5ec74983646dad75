"""The driver's loop: fit what is unfinished, count the edges, average over graphs, and mark the store complete."""

from __future__ import annotations

import errno
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from pcg_dask._errors import RunError
from pcg_dask._status import Status
from pcg_dask.inference.averaging.chains import Chain
from pcg_dask.store.handle import DamagedStore, SweepStore
from pcg_dask.store.ledger import Ledger
from pcg_dask.store.location import ClaimLost
from pcg_dask.store.schema import FULL
from pcg_dask.store.scratch import countable_status, remove_scratch
from pcg_dask.store.stored_paths import discard_batch, read_batch, write_paths
from pcg_dask.store.stored_probabilities import has_probabilities, write_probabilities
from pcg_dask.workflow.clusters.pools import InlinePool, Pool
from pcg_dask.workflow.execution.chain_stage import chain_graph, pool_with_frequencies
from pcg_dask.workflow.execution.counting import frequency_graph
from pcg_dask.workflow.execution.preview import Preview
from pcg_dask.workflow.execution.progress import Reporter
from pcg_dask.workflow.execution.tasks import Context, Outcome, describe_error
from pcg_dask.workflow.execution.watched_edges import Watch
from pcg_dask.workflow.planning.plan import Plan

# Dask's own retries skip tasks that it blames for dead workers, most of which were bystanders.
ATTEMPTS = 3
# The most finished work that a killed driver loses.
_CHECKPOINT_SECONDS = 0.5
# An object store takes one write a second to an object, and each is several requests.
_OBJECT_STORE_SLOWDOWN = 4
_FAILURES_KEPT = 20
_MOST_VARIABLES_SENT = 700
_DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EFBIG)


def raise_if_disk_error(result: object) -> None:
    if isinstance(result, OSError) and result.errno in _DISK_ERRORS:
        raise result


class Driver:
    """Brings one store to completion. `check` raises when the run must stop.

    `chains` are those that have already run on this table; the driver adds its own to the list.
    """

    def __init__(
        self,
        plan: Plan,
        store: SweepStore,
        pool: Pool,
        watch: Watch | None,
        reporter: Reporter,
        check: Callable[[], None],
        chains: list[Chain],
    ) -> None:
        self._plan, self._store, self._pool, self._watch = plan, store, pool, watch
        self._reporter, self._check, self._chains = reporter, check, chains
        self._ledger = Ledger(store)
        self._rho = store.read("rho")
        # By resample, c and the first of the steps that were tried.
        self._errors: dict[tuple[int, int, int], str | BaseException] = {}
        self._watched: Any = 0
        self._watched_fits = self._fitted = 0
        self._started = self._flushed = time.monotonic()
        self._context = Context.of(plan)
        self._shared: tuple[Any, Any] | None = None
        self._fence: str | None = None

    def complete(self) -> None:
        # A comparison's resamples are permutations, and describe no one network.
        if has_network := self._plan.table.sides is None:
            self._reporter.offer(Preview(self._store, self._ledger, self._plan.table.names))
        try:
            self._renew_fence()
            for _ in range(ATTEMPTS):
                self._fit_unfinished()
                if not self._count_and_discard():
                    break
            else:
                raise RunError(f"Paths written to {self._store.location} do not read back. Check its disk.")
            if has_network and not has_probabilities(self._store):
                self._average()
        except ClaimLost:
            raise
        except BaseException:
            with suppress(OSError, ClaimLost):  # the first error is the one to report
                self._ledger.flush()
            raise
        self._close_fence()
        self._store.overwrite("n_fits", self._ledger.n_fits())
        self._store.remove_leftovers()
        self._store.commit(complete=True, failures=self._failures())
        if not self._errors:
            remove_scratch(self._store)

    def _close_fence(self) -> None:
        """Stop every task sent so far from writing: one that Dask gave up for lost may still be running."""
        if self._fence is not None:
            self._store.location.delete(self._fence)

    def _renew_fence(self) -> None:
        self._close_fence()
        self._fence, self._shared = self._store.location.open_fence(), None
        # Workers cannot reach a store in the driver's memory.
        store = None if self._store.location.in_memory else self._store.behind(self._fence)
        self._context = replace(self._context, store=store)

    def _fit_unfinished(self) -> None:
        # Each extension of the grid is a path of its own, so no fit depends on what earlier runs had done.
        parts = [np.searchsorted(self._rho, part) for part in self._store.rho_parts]
        for _, steps in product(range(ATTEMPTS), parts):
            if (unfinished := self._ledger.unfinished(steps)).any():
                self._fit(tuple(steps.tolist()), unfinished)
        if self._errors and (self._ledger.status[:FULL] == Status.FAILED).all():
            self._store.commit(failures=self._failures())
            raise RunError(f"Every path failed. {self._failures()[0]}")
        # `check_worker` raises these: the cluster is at fault, and the paths are not.
        for error in self._errors.values():
            if type(error) is RunError:
                raise RunError(f"No worker that is left can fit the paths. {error}")

    def _fit(self, steps: tuple[int, ...], unfinished: np.ndarray) -> None:
        if self._store.attrs["complete"]:
            self._store.commit(complete=False)
        if self._shared is None or steps != self._context.steps:
            rho = tuple(self._rho[list(steps)].tolist())
            watch = self._watch and replace(self._watch, rho=len(rho) // 2)
            self._context = replace(self._context, rho=rho, steps=steps, watch=watch)
            self._shared = self._pool.share(self._context, self._plan.table)
            self._watched = self._watched_fits = 0
        self._report("fitting")
        for results in self._pool.fit(*self._shared, self._store.layout, unfinished):
            for (resamples, c), result in results:
                self._record(resamples, c, result)
            self._tick("fitting")
        self._ledger.flush()

    def _record(self, resamples: tuple[int, ...], c: int, result: Outcome | BaseException) -> None:
        steps = self._context.steps
        for resample in resamples if self._errors else ():
            self._errors.pop((resample, c, steps[0]), None)
        raise_if_disk_error(result)
        if isinstance(result, DamagedStore):
            # Floor division maps FULL to itself.
            for batch in sorted({resample // self._store.layout.batch_size for resample in resamples}):
                self._discard_if_damaged(batch, c)
        if isinstance(result, BaseException):
            self._ledger.reset(resamples, c, Status.FAILED, np.array(steps))
            self._errors |= {(resample, c, steps[0]): result for resample in resamples}
            return
        write_paths(self._store, c, result.unwritten, steps)
        for resample, variables in result.constant.items():
            self._ledger.constant[resample, variables] = True
        self._ledger.record(resamples, c, result.summaries, np.array(steps))
        self._errors |= {(resample, c, steps[0]): error for resample, error in result.errors.items()}
        self._fitted += len(resamples) - len(result.errors)
        self._watched += result.watched
        self._watched_fits += result.watched_fits

    def _discard_if_damaged(self, batch: int, c: int) -> bool:
        """Read the batch here first: a worker's view of the store may be at fault, and not the store."""
        resamples = self._store.layout.batch(batch)
        status = countable_status(self._store, self._ledger.status)
        try:
            read_batch(self._store, batch, c, status[resamples, c], self._ledger.n_edges[resamples, c])
        except DamagedStore:
            if self._store.attrs["complete"]:
                self._store.commit(complete=False)
            self._ledger.reset(resamples, c)
            self._ledger.flush()
            discard_batch(self._store, batch, c)
            return True
        return False

    def _count_and_discard(self) -> bool:
        """Write the frequencies; or discard damaged batches, and say so."""
        self._report("counting edges")
        for attempts_left in reversed(range(ATTEMPTS)):
            # What the workers keep failing to read, the driver may be able to.
            on_workers = attempts_left and not self._store.location.in_memory
            found = self._count(self._pool if on_workers else InlinePool())
            errors = [result for result in found if isinstance(result, BaseException)]
            raise_if_disk_error(next(iter(errors), None))
            suspects = [batch for result in found if isinstance(result, frozenset) for batch in result]
            if not errors and not suspects:
                return False
            if sum(self._discard_if_damaged(*batch) for batch in sorted(suspects)):
                return True
        cause = describe_error(errors[0]) if errors else "sound files do not always read back"
        raise RunError(f"The edges could not be counted: {cause}.") from next(iter(errors), None)

    def _count(self, pool: Pool) -> list[Any]:
        """Return, for each c, the (batch, c) whose files could not be read, or an error."""
        self._renew_fence()
        store, ledger, found = self._context.store or self._store, self._ledger, []
        summaries = countable_status(store, ledger.status), ledger.n_fits()
        context = replace(self._context, store=store, watch=None)
        graph = frequency_graph(context, store.layout, *summaries, spread=not isinstance(pool, InlinePool))
        for results in pool.run([graph]):
            self._tick("counting edges")
            found += [result for _, result in results]
        return found

    def _average(self) -> None:
        """Run the chains over graphs, and store each pair's probability."""
        store, ledger = self._store, self._ledger
        self._report("averaging graphs")
        # A store in memory travels inside the graph, which must stay small.
        on_workers = not store.location.in_memory or store.layout.p <= _MOST_VARIABLES_SENT
        for pool in [self._pool if on_workers else InlinePool()] * ATTEMPTS:
            found: dict[int, Any] = {}
            for results in pool.run(
                [chain_graph(replace(self._context, watch=None), store, len(self._chains))]
            ):
                self._tick("averaging graphs")
                found |= dict(results)
            if not (errors := [each for each in found.values() if isinstance(each, BaseException)]):
                break
        else:
            raise RunError(f"The graphs could not be averaged: {describe_error(errors[0])}.") from errors[0]
        pairs, *parts = (found[label] for label in sorted(found))
        n_fits, converged = ledger.n_fits(), ledger.status[:FULL] == Status.CONVERGED
        mean_edges = (ledger.n_edges[:FULL] * converged).sum(axis=0) / n_fits.clip(1)
        self._chains += [chain for part in parts for chain in part]
        write_probabilities(store, pool_with_frequencies(store, pairs, self._chains, mean_edges, n_fits))

    def _failures(self) -> list[str]:
        """Describe each distinct error once, with the paths that it hit."""
        paths = defaultdict(list)
        described = {(*path[:2], describe_error(error)) for path, error in self._errors.items()}
        for resample, c, error in sorted(described):
            sample = "all rows" if resample == FULL else f"resample {resample}"
            paths[error].append(f"{sample} at c = {self._plan.c[c]:.4g}")
        return [
            f"{first} and {len(others)} more: {error}" if others else f"{first}: {error}"
            for error, (first, *others) in list(paths.items())[:_FAILURES_KEPT]
        ]

    def _tick(self, stage: str) -> None:
        self._check()
        slowdown = _OBJECT_STORE_SLOWDOWN if self._store.location.url else 1
        if time.monotonic() - self._flushed >= slowdown * _CHECKPOINT_SECONDS:
            self._ledger.flush()
            self._flushed = time.monotonic()
            # Only now, so that progress never counts a path that a reader of the store cannot see.
            self._report(stage)

    def _report(self, stage: str) -> None:
        status = self._ledger.status[:FULL]
        worst = status.max(axis=2)
        done = int((worst < Status.FAILED).sum())
        fits = done * status.shape[2]
        changes: dict[str, Any] = {}
        if self._fitted and self._reporter.progress.stage == "fitting":
            paths_per_second = self._fitted / (time.monotonic() - self._started)
            changes["fits_per_second"] = paths_per_second * len(self._context.rho)
        if self._context.watch is not None and self._watched_fits:
            changes |= self._watched_edges(self._context.watch)
        self._reporter.report(
            stage=stage,
            paths_done=done,
            paths_failed=int((worst == Status.FAILED).sum()),
            fits_done=fits,
            fits_unconverged=int(np.count_nonzero(status[worst < Status.FAILED])),
            **changes,
        )

    def _watched_edges(self, watch: Watch) -> dict[str, Any]:
        names, frequencies = self._plan.table.names, self._watched / self._watched_fits
        ends = zip(*np.divmod(watch.pairs, len(names)), frequencies.tolist(), strict=True)
        return {
            "watched": tuple((names[row], names[col], frequency) for row, col, frequency in ends),
            "watched_fits": self._watched_fits,
            "watched_cell": (self._context.rho[watch.rho], self._context.c[watch.c]),
        }
