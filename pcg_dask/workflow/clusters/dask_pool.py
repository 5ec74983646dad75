"""Running a sweep's tasks on a Dask client, and streaming their results to the driver.

Dask chooses each task's worker, with two exceptions. A task that failed is tried on another worker,
which shows whose fault it was. And while a worker is set aside, tasks are assigned to the others, a few at
a time, since Dask cannot be told to avoid one.
"""

from __future__ import annotations

import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain, groupby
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

_KEPT_FINISHED = 1024
_KEPT_BYTES = 2**26
_TABLES_AHEAD = 16
_SUBMITTED_AT_ONCE = 256
_ASSIGNED_PER_THREAD = 2
_WORKERS_TRIED = 3
_POLL_SECONDS = 0.002, 0.05
_FETCH_SECONDS = 5.0


@dataclass(eq=False)
class _Submission:
    """A graph that is queued here or submitted to Dask. With no `workers`, Dask chooses."""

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
        self._running: list[_Submission] = []
        self._waiting: deque[_Submission] = deque()
        self._finished: list[Future] = []
        self._fetch_seconds = _FETCH_SECONDS

    def share(self, context: Context, table: Table) -> tuple[Any, Any]:
        settings = self._submit_shared(Graph.single("load-settings", make_context, context))
        return settings, self.share_table(table)

    def share_table(self, table: Table) -> Any:
        if self._table is None or self._table[0] is not table:
            # The tasks of an earlier table are over.
            earlier = [] if self._table is None else [self._table[1]]
            self._shared = [future for future in self._shared if future not in earlier]
            _release(earlier)
            pieces = [self._submit_shared(piece, keep=False) for piece in table_pieces(table)]
            self._table = table, self._submit_shared(whole_table(table, pieces))
        return self._table[1]

    def fit(self, context: Any, table: Any, layout: Layout, unfinished: np.ndarray) -> Results:
        cutter = Cutter(context, table, layout, unfinished)
        for done in self._stream(cutter.cut, cutter.window):
            results = []
            for graph, (result,) in done:
                if isinstance(result, Fitted):
                    cutter.note(result)
                    results += result.results
                else:
                    (units,) = graph.outputs.values()
                    results += [((unit.resamples, unit.c), result) for unit in units]
            yield results

    def run(self, graphs: Iterable[Graph]) -> Results:
        waiting = iter(graphs)
        if (first := next(waiting, None)) is None:
            return
        waiting = chain([first], waiting)
        # The scheduler keeps a task's arguments for as long as it knows the task.
        backlog = _TABLES_AHEAD if first.nbytes else BACKLOG
        kept = min(_KEPT_FINISHED, _KEPT_BYTES // max(first.nbytes, 1))
        for done in self._stream(
            lambda _: next(waiting, None), lambda threads: max(backlog, 3 * threads), kept
        ):
            yield [
                pair for graph, results in done for pair in zip(graph.outputs.values(), results, strict=True)
            ]

    def stop(self) -> None:
        # Not `Client.cancel`: on tasks with unwanted dependents it fails, and drops the client's connection.
        running = [future for sent in list(self._running) for future in sent.futures]
        _release([*running, *self._finished, *self._shared])

    def _submit_shared(self, graph: Graph, keep: bool = True) -> Future:
        # Only a preference: what all tasks need must be rebuilt wherever workers are left.
        preferred = {"workers": list(self.roster.usable), "allow_other_workers": True}
        use_ours = self.roster.has_aside and "workers" not in self._annotations
        (future,) = self._submit([graph], **(preferred if use_ours else {}))
        if keep:
            self._shared.append(future)
        return future

    def _stream(
        self, cut: Callable[[int], Graph | None], window: Callable[[int], int], kept: int = _KEPT_FINISHED
    ) -> Results:
        """Run the graphs that `cut` gives, and yield lists of them, each with its outputs' results."""
        started, exhausted = time.monotonic(), False
        while self._running or self._waiting or not exhausted:
            if self._client.status in ("closing", "closed"):
                raise _cluster_lost("the client was closed")
            if self.roster.due and self._client.status == "running":
                self.roster.refresh()
                self._resubmit_stranded()
            threads = sum(self.roster.usable.values())
            most = _ASSIGNED_PER_THREAD * threads if self.roster.has_aside else window(threads)
            room = most - len(self._running) - len(self._waiting)
            # Sending many tasks costs little more than sending one.
            if self.roster.has_aside or room >= min(most // 8, _SUBMITTED_AT_ONCE // 2):
                for _ in range(min(room, _SUBMITTED_AT_ONCE)):
                    if exhausted := (graph := cut(threads)) is None:
                        break
                    self._waiting.append(_Submission(graph))
                    if graph.nbytes:
                        self._launch()  # several together would make a graph too large for Dask
            self._launch()
            done = self._collect()
            has_more = self._running or self._waiting or not exhausted
            self._release_finished(keep=kept if has_more else 0)
            yield done
            if has_more:
                time.sleep(np.clip((time.monotonic() - started) / 50, *_POLL_SECONDS))

    def _launch(self) -> None:
        threads, has_aside = self.roster.usable, self.roster.has_aside
        load = Counter(sent.workers[0] for sent in self._running if len(sent.workers) == 1)
        ready = []
        while self._waiting:
            sent = self._waiting[0]
            if has_aside or sent.failed_on:
                sent.workers = self.roster.others(sent.failed_on) or list(threads)
                if not sent.workers:
                    sent.failed_on.clear()  # so that Dask sees the task, and may start a worker for it
                    break
                if len(sent.graph.tasks) == 1:
                    freest = min(sent.workers, key=lambda address: load[address] / threads[address])
                    if load[freest] >= _ASSIGNED_PER_THREAD * threads[freest]:
                        break
                    sent.workers = [freest]
                    load[freest] += 1
            else:
                sent.workers = []
            ready.append(self._waiting.popleft())
        for (is_assigned, _), group in groupby(ready, lambda each: (bool(each.workers), each.graph.priority)):
            batch = list(group)
            workers = {key: sent.workers for sent in batch for key in sent.graph.tasks}
            assigned = {"workers": workers.get, "allow_other_workers": False} if is_assigned else {}
            futures = iter(self._submit([sent.graph for sent in batch], **assigned))
            for sent in batch:
                sent.futures = [next(futures) for _ in sent.graph.outputs]
            self._running += batch

    def _submit(self, graphs: list[Graph], **annotations: Any) -> list[Future]:
        from distributed import span

        tasks = {key: task for graph in graphs for key, task in graph.tasks.items()}
        outputs = [key for graph in graphs for key in graph.outputs]
        if not callable(priority := self._annotations.get("priority", 0)):
            annotations["priority"] = priority + graphs[0].priority
        with dask.annotate(**self._annotations | annotations), span("pcg-dask"):
            return self._client.get(tasks, outputs, sync=False, fifo_timeout=0)

    def _resubmit_stranded(self) -> None:
        """Take back the tasks that Dask would leave for ever: with a paused worker, or for one that is gone."""
        usable, stuck = self.roster.usable, list(self.roster.stuck)
        processing = self._client.processing() if stuck else {}
        held = {key: address for address in stuck for key in processing.get(address, ())}
        for future in self._shared:
            if future.key in held:
                raise RunError(self.roster.complaint(held[future.key]))
        for sent in list(self._running):
            is_orphan = sent.workers and usable.keys().isdisjoint(sent.workers)
            if is_orphan or not held.keys().isdisjoint(sent.graph.tasks):
                self._try_again(sent)

    def _try_again(self, sent: _Submission) -> None:
        self._running.remove(sent)
        _release(sent.futures)
        self._waiting.append(_Submission(sent.graph.again(), failed_on=sent.failed_on))

    def _collect(self) -> list[tuple[Graph, list[Any]]]:
        ended = [sent for sent in self._running if all(future.done() for future in sent.futures)]
        found = self._fetch([future for sent in ended for future in sent.futures])
        done = []
        for sent in ended:
            if not all(future.key in found for future in sent.futures):
                continue
            results = [found[future.key] for future in sent.futures]
            if self._should_retry_elsewhere(sent, results):
                self._try_again(sent)
            else:
                self._running.remove(sent)
                self._finished += sent.futures
                done.append((sent.graph, results))
        return done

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

    def _should_retry_elsewhere(self, sent: _Submission, results: list[Any]) -> bool:
        for result in results:
            worker, cause = getattr(result, "worker", None), _failure(result)
            if cause is not None:
                if worker is None:  # Dask's own verdict, after several workers died under the task
                    return False
                self.roster.failed(worker)
                sent.failed_on[worker] = cause
                return len(sent.failed_on) < _WORKERS_TRIED and bool(self.roster.others(sent.failed_on))
        self.roster.succeeded(worker, sent.failed_on)
        return False

    def _release_finished(self, keep: int) -> None:
        """Keep the latest futures, which Dask's progress bars count. Release lost ones, or they would run again."""
        held = [future for future in self._finished if future.status == "finished"]
        kept = held[max(0, len(held) - keep) :]
        if len(kept) < len(self._finished):
            _release(set(self._finished).difference(kept))
            self._finished = kept


def _failure(result: Any) -> str | None:
    if isinstance(result, BaseException):
        return describe_error(result)
    return result.trouble() if isinstance(result, Fitted) else None


def _release(futures: Iterable[Future]) -> None:
    for future in futures:
        with suppress(RuntimeError):  # a client that is closed has nothing left to release
            future.release()


def _cluster_lost(cause: str) -> RunError:
    return RunError(f"The Dask scheduler was lost or restarted ({cause}).")
