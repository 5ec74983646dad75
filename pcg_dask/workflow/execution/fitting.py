"""The fits of a sweep, cut into tasks whose length suits the cluster.

A task correlates its own resamples, so it waits for no other, and Dask's adaptive scaling counts it.
Tasks consist of whole batches of the store, so how they are cut changes no byte there.
"""

from __future__ import annotations

import pickle
import statistics
import time
import uuid
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from dask.sizeof import sizeof

from pcg_dask.preprocessing.table import Table
from pcg_dask.store.schema import FULL, Layout
from pcg_dask.workflow.execution import tasks
from pcg_dask.workflow.execution.task_graph import Graph, size_of_parts, worker_address

# The tasks that the scheduler knows of. They hold the work that adaptive scaling can see.
BACKLOG = 1024
# A task costs the scheduler about 2 ms (benchmarks/scale/scheduler.py), and it should be mostly idle.
_SECONDS_PER_THREAD = 0.008
_SHORTEST_SECONDS = 0.3
# Dask asks for a worker for each 5 s of work, so longer tasks would show it no more.
_ADAPTIVE_SECONDS = 5.0
_FIRST_TASKS = 64
_TIMINGS_KEPT = 32


class Unit(NamedTuple):
    """The unfinished paths of one batch of the store, at one c."""

    batch: int
    resamples: tuple[int, ...]
    c: int


@dataclass
class Fitted:
    """A task's result: outcomes or errors, each with its (resamples, c)."""

    worker: str | None = None
    results: list[tuple[Any, Any]] = field(default_factory=list)
    correlating_seconds: float = 0.0
    fitting_seconds: float = 0.0

    def trouble(self) -> str | None:
        """Describe the first error, if there is any."""
        for _, result in self.results:
            if isinstance(result, BaseException):
                return tasks.describe_error(result)
            if result.errors:
                return next(iter(result.errors.values()))
        return None


sizeof.register(Fitted, size_of_parts)


def unfinished_units(layout: Layout, unfinished: np.ndarray) -> Iterator[Unit]:
    # All rows come first: no network can be selected from a partial sweep without their fit.
    for batch in (FULL, *range(layout.n_batches)):
        resamples = np.array(layout.batch(batch))
        for c, todo in enumerate(unfinished[resamples].T):
            if wanted := resamples[todo].tolist():
                yield Unit(batch, tuple(wanted), c)


def fit_each(context: tasks.Context, table: Table, units: Iterable[Unit]) -> Iterator[Fitted]:
    """Fit one unit after another. Those of a batch share its correlation matrices."""
    for _, group in groupby(units, lambda unit: unit.batch):
        alike, samples = list(group), None
        for _, resamples, c in alike:
            started = correlated = time.perf_counter()
            result: Any
            try:
                if samples is None:
                    needed = sorted({resample for unit in alike for resample in unit.resamples})
                    samples = tasks.correlate(context, table, tuple(needed))
                    correlated = time.perf_counter()
                result = tasks.fit_paths(context, [each for each in samples if each.resample in resamples], c)
            except Exception as error:
                result = error
            yield Fitted(
                None, [((resamples, c), result)], correlated - started, time.perf_counter() - correlated
            )


def fit_all(context: tasks.Context, table: Table, units: list[Unit]) -> Fitted:
    whole = Fitted(worker_address())
    for part in fit_each(context, table, units):
        whole.results += [(label, _picklable(result)) for label, result in part.results]
        whole.correlating_seconds += part.correlating_seconds
        whole.fitting_seconds += part.fitting_seconds
    return replace(whole, results=_joined_by_c(whole.results))


def _joined_by_c(results: list[tuple[Any, Any]]) -> list[tuple[Any, Any]]:
    """Join the outcomes of written paths, so that the driver's work grows with the tasks and not the batches."""
    written, others = defaultdict(list), []
    for label, result in results:
        if isinstance(result, tasks.Outcome) and not result.unwritten:
            written[result.c].append(result)
        else:
            others.append((label, result))
    return [((each.resamples, each.c), each) for each in map(tasks.Outcome.joined, written.values())] + others


def _picklable(result: Any) -> Any:
    if not isinstance(result, Exception):
        return result
    try:
        return pickle.loads(pickle.dumps(result))
    except Exception:
        return RuntimeError(tasks.describe_error(result))


class Cutter:
    """Groups the unfinished paths into tasks, sized by the cluster's threads and the measured time of a path."""

    def __init__(self, context: Any, table: Any, layout: Layout, unfinished: np.ndarray) -> None:
        self._shared, self._token = (context, table), uuid.uuid4().hex
        self._units = unfinished_units(layout, unfinished)
        self._next = next(self._units, None)
        self._paths = self._paths_left = int(unfinished.sum())
        self._timings: deque[tuple[float, float]] = deque(maxlen=_TIMINGS_KEPT)
        self._correlating = self._fitting = 0.0  # seconds for a path

    def window(self, threads: int) -> int:
        """Say how many tasks may be under way. The first are single units, which measure the rest."""
        first = max(_FIRST_TASKS, threads)
        return min(first + len(self._timings) * BACKLOG // 4, max(BACKLOG, 3 * threads))

    def note(self, fitted: Fitted) -> None:
        if fitted.trouble() is None:
            labels = [label for label, _ in fitted.results]
            correlated = {resample for resamples, _ in labels for resample in resamples}
            paths = sum(len(resamples) for resamples, _ in labels)
            self._timings.append(
                (fitted.correlating_seconds / len(correlated), fitted.fitting_seconds / paths)
            )
            # Medians, since a worker's first task also loads the solver.
            self._correlating, self._fitting = map(statistics.median_low, zip(*self._timings, strict=True))

    def cut(self, threads: int) -> Graph | None:
        if (first := self._next) is None:
            return None
        wanted = self._task_seconds(max(threads, 1)) if self._timings and first.batch != FULL else 0.0
        units: list[Unit] = []
        seconds = on_batch = 0.0
        while (unit := self._next) is not None:
            if units and unit.batch == units[-1].batch:
                # Another task would correlate the batch again.
                if seconds >= wanted and on_batch >= 10 * self._correlating * len(unit.resamples):
                    break
            elif units and seconds >= wanted:
                break
            else:
                seconds, on_batch = seconds + self._correlating * len(unit.resamples), 0.0
            units.append(unit)
            seconds += self._fitting * len(unit.resamples)
            on_batch += self._fitting * len(unit.resamples)
            self._paths_left -= len(unit.resamples)
            self._next = next(self._units, None)
        graph = Graph(token=self._token, priority=int(first.batch == FULL))
        stage = "fit-all-rows" if first.batch == FULL else "fit-path"
        graph.outputs[graph.add(stage, (first.batch, first.c), fit_all, *self._shared, units).key] = units
        return graph

    def _task_seconds(self, threads: int) -> float:
        path = self._correlating + self._fitting
        shown = min(_ADAPTIVE_SECONDS, self._paths * path / BACKLOG)
        full = max(_SHORTEST_SECONDS, threads * _SECONDS_PER_THREAD, shown)
        # Shorter towards the end, so that the workers finish together.
        return min(full, max(full / 4, self._paths_left * path / (2 * threads)))
