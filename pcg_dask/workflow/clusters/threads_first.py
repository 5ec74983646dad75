"""The default place to work: threads of this process at once, and worker processes once they would pay.

The solver releases the GIL, so threads share most of the work with no start-up at all.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import AbstractContextManager, ExitStack
from functools import partial
from itertools import groupby, islice
from operator import length_hint
from queue import SimpleQueue
from typing import Any

import numpy as np

from pcg_dask._errors import RunError, warn
from pcg_dask.preprocessing.table import Table
from pcg_dask.store.schema import Layout
from pcg_dask.workflow.clusters.pools import Pool, Results
from pcg_dask.workflow.execution.compiling import watch_compilation
from pcg_dask.workflow.execution.fitting import Fitted, fit_all, unfinished_units
from pcg_dask.workflow.execution.task_graph import Graph
from pcg_dask.workflow.execution.tasks import Context, describe_error

# More would mostly wait for the GIL.
_MOST_THREADS = 4
# What starting and stopping local workers adds to a run.
START_SECONDS = 3.0
# Workers are credited with this share of the time left even if they are no faster, for their dashboard.
_LEAST_GAIN = 0.1
# The first tasks also load the solver, so the pace is not judged sooner.
_MEASURING_SECONDS = 1.0
_POLL_SECONDS = 0.05


def workers_would_pay(seconds_left: float, busy_cores: float, workers: int) -> bool:
    """Say whether that many processes would save more time than they take to start."""
    saved = seconds_left * max(1 - busy_cores / workers, _LEAST_GAIN)
    # On a machine that gives us less than a core, they are slow to start too.
    return saved * np.clip(busy_cores, 0.25, 1).item() > START_SECONDS


class ThreadsFirstPool:
    """Runs tasks on threads until the cluster that `connect` opens is ready, and from then on in `adopt(client)`.

    It is a context manager, which closes the cluster if there came to be one.
    """

    def __init__(
        self, workers: int, connect: Callable[[], AbstractContextManager[Any]], adopt: Callable[[Any], Pool]
    ) -> None:
        self._workers, self._connect, self._adopt = workers, connect, adopt
        self._n_threads = min(workers, _MOST_THREADS)
        self._queue: SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = SimpleQueue()
        self._stack, self._stopped = ExitStack(), False
        self._client: Future[Any] | None = None
        self._cluster: Pool | None = None
        self._is_starting = False

    def __enter__(self) -> ThreadsFirstPool:
        self._compilation = self._stack.enter_context(watch_compilation())
        # Daemons, unlike a ThreadPoolExecutor's threads: Ctrl-C must not wait for a fit.
        for _ in range(self._n_threads):
            threading.Thread(target=self._serve, name="pcg-dask-task", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        for _thread in range(self._n_threads):
            self._queue.put(None)
        if self._client is not None:
            wait([self._client])
        self._stack.close()

    def share(self, context: Context, table: Table) -> tuple[Any, Any]:
        return context, table

    def fit(self, context: Any, table: Any, layout: Layout, unfinished: np.ndarray) -> Results:
        left = unfinished.copy()

        def graphs() -> Iterator[Graph]:
            for _, group in groupby(unfinished_units(layout, unfinished), lambda unit: unit.batch):
                units = list(group)
                for unit in units:
                    left[list(unit.resamples), unit.c] = False
                yield Graph.single("fit-path", fit_all, context, table, units)

        n_batches = unfinished.any(axis=1).sum() / layout.batch_size
        for results in self._on_threads(graphs(), n_batches):
            for _, fitted in results:
                if not isinstance(fitted, Fitted):
                    raise fitted
            yield [each for _, fitted in results for each in fitted.results]
        if self._cluster is not None and left.any():
            yield from self._cluster.fit(*self._cluster.share(context, table), layout, left)

    def run(self, graphs: Iterable[Graph]) -> Results:
        waiting = iter(graphs)
        yield from self._on_threads(waiting, length_hint(graphs))
        if self._cluster is not None:
            yield from self._cluster.run(waiting)

    def stop(self) -> None:
        self._stopped = True
        if self._cluster is not None:
            self._cluster.stop()

    def _on_threads(self, graphs: Iterator[Graph], count: float) -> Results:
        """Run graphs, of which there are about `count`, until they are done or the cluster can take the rest."""
        running: dict[Future[Any], Any] = {}
        pace = _Pace(count)
        while True:
            self._adopt_cluster_if_ready()
            if self._cluster is None:
                # One is kept in reserve, so that no thread waits while the driver records a result.
                for graph in islice(graphs, max(0, self._n_threads + 1 - len(running))):
                    running |= self._submit(graph)
            if not running:
                return
            done = wait(running, _POLL_SECONDS, FIRST_COMPLETED).done
            yield [(running[future][0], future.result()) for future in done]
            pace.note(sum(running.pop(future)[1] for future in done))
            if self._compilation.is_running:
                pace.restart()
            if self._client is None and pace.calls_for(self._workers, self._n_threads):
                self._client, self._is_starting = Future(), True
                starting = self._client, lambda: self._stack.enter_context(self._connect())
                threading.Thread(target=_resolve, args=starting, name="pcg-dask-start", daemon=True).start()

    def _submit(self, graph: Graph) -> dict[Future[Any], tuple[Any, float]]:
        """Queue a graph's tasks, which follow their inputs. Return each output's label and share of the graph."""
        futures: dict[Any, Future[Any]] = {}
        for key, task in graph.tasks.items():
            inputs = {name: futures[name] for name in task.dependencies}
            futures[key] = Future()
            self._queue.put((futures[key], partial(self._run_task, task, inputs)))
        return {futures[key]: (label, 1 / len(graph.outputs)) for key, label in graph.outputs.items()}

    def _run_task(self, task: Any, inputs: dict[Any, Future[Any]]) -> Any:
        values = {name: future.result() for name, future in inputs.items()}
        errors = [value for value in values.values() if isinstance(value, BaseException)]
        if self._stopped:
            return RunError("The run was stopped.")
        return errors[0] if errors else task(values)

    def _serve(self) -> None:
        while (item := self._queue.get()) is not None:
            _resolve(*item)

    def _adopt_cluster_if_ready(self) -> None:
        if self._is_starting and self._client is not None and self._client.done():
            self._is_starting = False
            if isinstance(client := self._client.result(), BaseException):
                warn(f"Local workers could not start ({describe_error(client)}). The run goes on here.")
            else:
                self._cluster = self._adopt(client)


def _resolve(future: Future[Any], work: Callable[[], Any]) -> None:
    """Give the future the work's result; as in every pool, an error is a result too."""
    try:
        future.set_result(work())
    except BaseException as error:
        future.set_result(error)


class _Pace:
    """Measures how fast some graphs get done, and how many cores that keeps busy."""

    def __init__(self, count: float) -> None:
        self._left = count
        self.restart()

    def restart(self) -> None:
        self._done, self._started, self._cpu = 0.0, time.monotonic(), time.process_time()

    def note(self, done: float) -> None:
        self._left, self._done = self._left - done, self._done + done

    def calls_for(self, workers: int, running: int) -> bool:
        if (elapsed := time.monotonic() - self._started) < _MEASURING_SECONDS:
            return False
        # Those that are running count as done, so a long first task gives a lower bound.
        seconds_left = elapsed * (self._left - running) / (self._done + running)
        return workers_would_pay(seconds_left, (time.process_time() - self._cpu) / elapsed, workers)
