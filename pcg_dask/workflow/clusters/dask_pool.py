"""Running a sweep's tasks on a Dask client, and streaming their results to the driver.

Dask chooses each task's worker, with two exceptions. A task that failed is tried on another worker,
which shows whose fault it was. And while a worker is set aside, tasks are dealt to the others, a few at
a time, since Dask cannot be told to avoid one.
"""

from __future__ import annotations

import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import groupby
from typing import TYPE_CHECKING, Any

import dask
import numpy as np

from pcg_dask._errors import RunError
from pcg_dask.preprocessing.table import Table
from pcg_dask.store.schema import Layout
from pcg_dask.workflow.clusters.pools import Results
from pcg_dask.workflow.clusters.roster import Roster
from pcg_dask.workflow.execution.fitting import BACKLOG, Cutter, Fitted
from pcg_dask.workflow.execution.task_graph import Graph, table_pieces, whole_table
from pcg_dask.workflow.execution.tasks import Context, describe_error, make_context

if TYPE_CHECKING:
    from distributed import Client, Future

_ON_SHOW = 1024
_AT_ONCE = 256
_DEALT_PER_THREAD = 2
_WORKERS_TRIED = 3
_POLL_SECONDS = 0.002, 0.05
_FETCH_SECONDS = 5.0


@dataclass(eq=False)
class _Flight:
    """A graph on its way. With no `workers`, Dask chooses."""

    graph: Graph
    workers: list[str] = field(default_factory=list)
    futures: list[Future] = field(default_factory=list)
    failed_on: dict[str, str] = field(default_factory=dict)


class DaskPool:
    """Keeps a window of tasks on the scheduler: those to come, and the latest that are done."""

    def __init__(self, client: Client, annotations: Mapping[str, Any] | None = None) -> None:
        self._client, self._annotations = client, dict(annotations or {})
        self.roster = Roster(client, self._annotations)
        self._table: tuple[Table, Future] | None = None
        self._shared: list[Future] = []
        self._flying: list[_Flight] = []
        self._waiting: deque[_Flight] = deque()
        self._on_show: list[Future] = []
        self._fetch_seconds = _FETCH_SECONDS

    def share(self, context: Context, table: Table) -> tuple[Any, Any]:
        return self._hold(Graph.single("load-settings", make_context, context)), self.share_table(table)

    def share_table(self, table: Table) -> Any:
        if self._table is None or self._table[0] is not table:
            pieces = [self._hold(piece, keep=False) for piece in table_pieces(table)]
            self._table = table, self._hold(whole_table(table, pieces))
        return self._table[1]

    def fit(self, context: Any, table: Any, layout: Layout, unfinished: np.ndarray) -> Results:
        cutter = Cutter(context, table, layout, unfinished)
        for landed in self._stream(cutter.cut, cutter.window):
            results = []
            for graph, (result,) in landed:
                if isinstance(result, Fitted):
                    cutter.note(result)
                    results += result.results
                else:
                    (units,) = graph.outputs.values()
                    results += [((unit.resamples, unit.c), result) for unit in units]
            yield results

    def run(self, graphs: Iterable[Graph]) -> Results:
        waiting = iter(graphs)
        for landed in self._stream(lambda _: next(waiting, None), lambda threads: max(BACKLOG, 3 * threads)):
            yield [
                pair
                for graph, results in landed
                for pair in zip(graph.outputs.values(), results, strict=True)
            ]

    def stop(self) -> None:
        # Not `Client.cancel`: on tasks with unwanted dependents it fails, and drops the client's connection.
        flying = [future for flight in list(self._flying) for future in flight.futures]
        _release([*flying, *self._on_show, *self._shared])

    def _hold(self, graph: Graph, keep: bool = True) -> Future:
        # Only a preference: what all tasks need must be rebuilt wherever workers are left.
        preferred = {"workers": list(self.roster.usable), "allow_other_workers": True}
        use_ours = self.roster.has_aside and "workers" not in self._annotations
        (future,) = self._submit([graph], **(preferred if use_ours else {}))
        self._shared += [future] * keep
        return future

    def _stream(self, cut: Callable[[int], Graph | None], window: Callable[[int], int]) -> Results:
        """Run the graphs that `cut` gives, and yield lists of them, each with its outputs' results."""
        started, exhausted = time.monotonic(), False
        while self._flying or self._waiting or not exhausted:
            if self._client.status in ("closing", "closed"):
                raise _cluster_lost("the client was closed")
            if self.roster.due and self._client.status == "running":
                self.roster.refresh()
                self._recall_stranded()
            threads = sum(self.roster.usable.values())
            most = _DEALT_PER_THREAD * threads if self.roster.has_aside else window(threads)
            room = most - len(self._flying) - len(self._waiting)
            # Sending many tasks costs little more than sending one.
            if self.roster.has_aside or room >= min(most // 8, _AT_ONCE // 2):
                for _ in range(min(room, _AT_ONCE)):
                    if exhausted := (graph := cut(threads)) is None:
                        break
                    self._waiting.append(_Flight(graph))
            self._launch()
            landed = self._collect()
            self._release_finished(keep=_ON_SHOW if self._flying or self._waiting or not exhausted else 0)
            yield landed
            if self._flying or self._waiting or not exhausted:
                time.sleep(np.clip((time.monotonic() - started) / 50, *_POLL_SECONDS))

    def _launch(self) -> None:
        threads, has_aside = self.roster.usable, self.roster.has_aside
        load = Counter(flight.workers[0] for flight in self._flying if len(flight.workers) == 1)
        ready = []
        while self._waiting:
            flight = self._waiting[0]
            if has_aside or flight.failed_on:
                flight.workers = self.roster.others(flight.failed_on) or list(threads)
                if not flight.workers:
                    flight.failed_on.clear()  # so that Dask sees the task, and may start a worker for it
                    break
                if len(flight.graph.tasks) == 1:
                    freest = min(flight.workers, key=lambda address: load[address] / threads[address])
                    if load[freest] >= _DEALT_PER_THREAD * threads[freest]:
                        break
                    flight.workers = [freest]
                    load[freest] += 1
            else:
                flight.workers = []
            ready.append(self._waiting.popleft())
        for (is_dealt, _), group in groupby(ready, lambda each: (bool(each.workers), each.graph.priority)):
            flights = list(group)
            workers = {key: flight.workers for flight in flights for key in flight.graph.tasks}
            dealt = {"workers": workers.get, "allow_other_workers": False} if is_dealt else {}
            futures = iter(self._submit([flight.graph for flight in flights], **dealt))
            for flight in flights:
                flight.futures = [next(futures) for _ in flight.graph.outputs]
            self._flying += flights

    def _submit(self, graphs: list[Graph], **annotations: Any) -> list[Future]:
        from distributed import span

        tasks = {key: task for graph in graphs for key, task in graph.tasks.items()}
        outputs = [key for graph in graphs for key in graph.outputs]
        if not callable(priority := self._annotations.get("priority", 0)):
            annotations["priority"] = priority + graphs[0].priority
        with dask.annotate(**self._annotations | annotations), span("pcg-dask"):
            return self._client.get(tasks, outputs, sync=False, fifo_timeout=0)

    def _recall_stranded(self) -> None:
        """Take back the tasks that Dask would leave for ever: with a paused worker, or for one that is gone."""
        usable, stuck = self.roster.usable, list(self.roster.stuck)
        processing = self._client.processing() if stuck else {}
        held = {key: address for address in stuck for key in processing.get(address, ())}
        for future in self._shared:
            if future.key in held:
                raise RunError(self.roster.complaint(held[future.key]))
        for flight in list(self._flying):
            is_orphan = flight.workers and usable.keys().isdisjoint(flight.workers)
            if is_orphan or not held.keys().isdisjoint(flight.graph.tasks):
                self._try_again(flight)

    def _try_again(self, flight: _Flight) -> None:
        self._flying.remove(flight)
        _release(flight.futures)
        self._waiting.append(_Flight(flight.graph.again(), failed_on=flight.failed_on))

    def _collect(self) -> list[tuple[Graph, list[Any]]]:
        ended = [flight for flight in self._flying if all(future.done() for future in flight.futures)]
        found = self._fetch([future for flight in ended for future in flight.futures])
        landed = []
        for flight in ended:
            if not all(future.key in found for future in flight.futures):
                continue
            results = [found[future.key] for future in flight.futures]
            if self._deserves_another_worker(flight, results):
                self._try_again(flight)
            else:
                self._flying.remove(flight)
                self._on_show += flight.futures
                landed.append((flight.graph, results))
        return landed

    def _fetch(self, futures: list[Future]) -> dict[Any, Any]:
        """Get results and errors by key. One that is lost with its worker is left out, and computed again."""
        if any(future.status == "cancelled" for future in futures):
            raise _cluster_lost("its tasks were cancelled")
        found = {future.key: future.exception() for future in futures if future.status == "error"}
        if ready := {future.key: future for future in futures if future.status == "finished"}:
            try:
                # Left to itself, `gather` would wait for a lost result, while the task may be stranded.
                found |= self._client.sync(self._client.gather, ready, callback_timeout=self._fetch_seconds)
            except Exception as error:
                if all(future.status == "finished" for future in ready.values()):
                    if not isinstance(error, TimeoutError):
                        raise _cluster_lost(repr(error)) from error
                    self._fetch_seconds *= 2
        return found

    def _deserves_another_worker(self, flight: _Flight, results: list[Any]) -> bool:
        for result in results:
            worker, cause = getattr(result, "worker", None), _trouble(result)
            if cause is not None:
                if worker is None:  # Dask's own verdict, after several workers died under the task
                    return False
                self.roster.failed(worker)
                flight.failed_on[worker] = cause
                return len(flight.failed_on) < _WORKERS_TRIED and bool(self.roster.others(flight.failed_on))
        self.roster.succeeded(worker, flight.failed_on)
        return False

    def _release_finished(self, keep: int) -> None:
        """Dask's progress bars count only tasks that someone holds. One that is lost must not run again."""
        held = [future for future in self._on_show if future.status == "finished"]
        shown = held[max(0, len(held) - keep) :]
        if len(shown) < len(self._on_show):
            _release(set(self._on_show).difference(shown))
            self._on_show = shown


def _trouble(result: Any) -> str | None:
    if isinstance(result, BaseException):
        return describe_error(result)
    return result.trouble() if isinstance(result, Fitted) else None


def _release(futures: Iterable[Future]) -> None:
    for future in futures:
        with suppress(RuntimeError):  # a client that is closed has nothing left to release
            future.release()


def _cluster_lost(cause: str) -> RunError:
    return RunError(f"The Dask scheduler was lost or restarted ({cause}).")
