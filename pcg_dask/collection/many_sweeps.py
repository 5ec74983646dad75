"""The work of a job with many tables: which network goes where, and the root that lists them.

    fit-network (one task for each table: its whole sweep, its rule, and its group of the store)

A large table is swept by all the workers together instead, as a single sweep is. The bytes are the same.
"""

from __future__ import annotations

import hashlib
import json
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from pcg_dask._errors import InputError, RunError, collected_warnings
from pcg_dask._messages import Message, Remedy
from pcg_dask._wording import listing, plural, quote
from pcg_dask.collection.division import Division
from pcg_dask.collection.networks_options import FEWEST_ROWS
from pcg_dask.collection.networks_result import Networks, load_networks
from pcg_dask.collection.one_network import COUNTS, Assignment, Done, complete_network, fit_network
from pcg_dask.loading.auto_options import resolve_auto
from pcg_dask.loading.load import judged
from pcg_dask.loading.table_steps import table_of
from pcg_dask.selection.rules import rule_for
from pcg_dask.selection.select_options import SelectOptions
from pcg_dask.store.hierarchy import find_hierarchy, with_group_names, write_hierarchy
from pcg_dask.store.location import Location
from pcg_dask.workflow.clusters.pools import Pool
from pcg_dask.workflow.clusters.worker_memory import check_variables
from pcg_dask.workflow.execution.driver import ATTEMPTS, raise_if_disk_error
from pcg_dask.workflow.execution.progress import Observer, Progress, Reporter
from pcg_dask.workflow.execution.task_graph import PIECE_BYTES, Graph
from pcg_dask.workflow.execution.tasks import Context, describe_error
from pcg_dask.workflow.execution.work import Sweep
from pcg_dask.workflow.planning.cost import check_space
from pcg_dask.workflow.planning.plan import Plan, make_plan

# A sweep of fewer batches takes seconds, and is not worth spreading over the workers.
_FEWEST_BATCHES_TO_SPREAD = 32
# Each network keeps dense matrices, which then take 400 MB in memory.
_MOST_VARIABLES = 5000
_MAY_GROW = ("resamples", "rho", "n_rho", "edge_budget")


class ManySweeps:
    """The `Work` of `networks`. Tables are read and planned as their turn comes, so few are in memory at once."""

    def __init__(
        self,
        division: Division,
        selection: SelectOptions,
        location: Location,
        about: Mapping[str, Any] | None = None,
    ) -> None:
        self.location, self.has_store = location, threading.Event()
        self._division, self._selection = division, selection
        self._how = {**division.how, **(about or {})}
        self._left_out: dict[str, str] = {}
        self._first_refusal: InputError | None = None
        is_new = find_hierarchy(location) is None
        planned = next(filter(None, map(self._planned, division.labels)), None)
        if planned is None:
            raise self._nothing_left()
        # The first table stands for all, wherever a run is sized.
        self.plan = planned[0]
        rule_for(selection, self.plan.spec)
        if is_new:
            check_space(self.plan, location, len(division.labels))
        asked = json.dumps(
            [{name: getattr(self.plan.asked, name) for name in _MAY_GROW}, selection.changed()]
        )
        self._asked = hashlib.sha256(asked.encode()).hexdigest()[:16]
        self._paths_each = self.plan.spec.n_resamples * len(self.plan.c)
        self._groups: dict[str, str] = {}
        self._done = dict.fromkeys(COUNTS, 0)
        self.paths_stored = self._n_done = 0
        # What earlier runs did of the networks that this one has yet to finish.
        self._stored_paths: dict[str, int] = {}
        self._started = time.monotonic()

    @property
    def notes(self) -> tuple[str, ...]:
        return self._division.notes or self.plan.table.notes

    @property
    def n_tables(self) -> int:
        return len(self._division.labels) - len(self._left_out)

    def adopt(self) -> None:
        """Refuse a store of other networks, before anything is written."""
        stored = find_hierarchy(self.location) or {"groups": {}, "how": self._how, "options": self._options()}
        known = [label for label in self._division.labels if label in stored["groups"]]
        # With a table in common, its own sweep says more exactly what differs.
        there = stored["how"] | ({} if known else stored["options"])
        here = self._how | ({} if known else self._options())
        if differing := [name for name in there | here if there.get(name) != here.get(name)]:
            found = (
                f"{name} is {there.get(name)!r:.80} there and {here.get(name)!r:.80} here"
                for name in differing
            )
            problem = f"{self.location} holds other networks: {'; '.join(found)}."
            advice = "Nothing was changed. Repeat its settings to resume or extend it, or choose a new path."
            raise InputError(Message("different_networks", problem, advice))
        self._groups = with_group_names(stored["groups"], self._division.labels)
        for label in known:
            if planned := self._planned(label):
                sweep = Sweep(planned[0], self._place(label))
                with collected_warnings():
                    sweep.adopt()
                self._stored_paths[label] = sweep.paths_stored
        self.paths_stored = sum(self._stored_paths.values())

    def prepare(self) -> None:
        """Each sweep searches for its own grid."""

    def complete(self, pool: Pool, reporter: Reporter, check: Callable[[], None]) -> None:
        self._commit(complete=False)
        self.has_store.set()
        self._started = time.monotonic()
        self._report(reporter)
        waiting, errors = self._division.labels, dict[str, BaseException]()
        for _ in range(ATTEMPTS):
            large: list[str] = []
            errors = {}
            for results in pool.run(_Counted(self._graphs(waiting, large, check), len(waiting))):
                check()
                for label, result in results:
                    raise_if_disk_error(result)
                    if isinstance(result, BaseException):
                        errors[label] = result
                    else:
                        self._record(label, result)
                if reporter.due:
                    self._report(reporter)
            for label in large:
                if assignment := self._assignment(label):
                    part = Reporter(Progress(), [_Part(partial(self._report, reporter, label))])
                    self._record(label, complete_network(assignment, pool, part, check))
            if not (waiting := list(errors)):
                break
        self._report(reporter)
        if errors:
            error = errors[waiting[0]]
            raise RunError(f"The sweep of {listing(waiting)} failed. {describe_error(error)}.") from error
        self._commit(complete=True)

    def result(self) -> Networks:
        if not self.n_tables:
            raise self._nothing_left()
        return load_networks(self.location)

    def _planned(self, label: str) -> tuple[Plan, list[str]] | None:
        """Return a table's plan and its warnings; or leave the table out, if a sweep would refuse it."""
        if label in self._left_out:
            return None
        try:
            with collected_warnings() as warnings:
                return self._plan(label), warnings
        except InputError as error:
            self._left_out[label], self._first_refusal = str(error), self._first_refusal or error
            return None

    def _plan(self, label: str) -> Plan:
        columns, spec = self._division.read(label)
        _check_rows(len(columns.values))
        table = table_of(columns, spec)
        if table.fault is None:
            _check_rows(len(table.values))
        if len(table.names) > _MOST_VARIABLES:
            problem = f"Every pair's weight is kept, and {len(table.names):,} variables have too many pairs."
            advice = "Keep fewer with {}, or sweep each table on its own."
            raise InputError(
                Message("too_many_pairs", problem, advice, Remedy(most_variable=_MOST_VARIABLES // 2))
            )
        table = replace(judged(resolve_auto(table)), side=None)
        check_variables(table, spec)
        # Labels and tables that were passed as such are in the table by now, and need not travel.
        applied = {name: getattr(table.options, name) for name in ("groups", "strata", "covariates")}
        return make_plan(table, replace(spec, **applied))

    def _nothing_left(self) -> InputError:
        label, reason = next((each, self._left_out[each]) for each in self._division.labels)
        count = plural(len(self._left_out), "table")
        message = Message("no_network", f"None of the {count} gives a network. For {quote(label)}: {reason}")
        if self._first_refusal is not None and isinstance(first := self._first_refusal.args[0], Message):
            message.code, message.remedies = first.code, first.remedies
        return InputError(message)

    def _place(self, label: str) -> Location:
        return self.location.child(self._groups[label])

    def _assignment(self, label: str) -> Assignment | None:
        planned = self._planned(label)
        return planned and Assignment(
            planned[0], self._selection, self._place(label), tuple(planned[1]), self._asked
        )

    def _graphs(self, labels: list[str], large: list[str], check: Callable[[], None]) -> Iterator[Graph]:
        """Yield a task for each small table, and add the labels of the others to `large`."""
        token = Graph().token
        for index, label in enumerate(labels):
            check()
            if (assignment := self._assignment(label)) is None:
                continue
            plan = assignment.plan
            # The work is cut along whichever gives more tasks: the tables, or one table's batches.
            has_more_batches = plan.layout.n_batches * plan.layout.n_c >= max(
                self.n_tables, _FEWEST_BATCHES_TO_SPREAD
            )
            n, p = plan.table.values.shape
            nbytes = 8 * p * (n + min(n, p))
            if has_more_batches or nbytes > PIECE_BYTES:
                large.append(label)
                continue
            graph = Graph(token=token, nbytes=nbytes)
            task = graph.add("fit-network", (index,), fit_network, Context(plan.spec, (), ()), assignment)
            graph.outputs[task.key] = label
            yield graph

    def _record(self, label: str, done: Done) -> None:
        for key, data in done.files.items():
            self._place(label).write(key, data or b"")
        self._stored_paths.pop(label, None)
        if done.refusal is not None:
            self._left_out[label] = done.refusal
            return
        self._n_done += 1
        for name in COUNTS:
            self._done[name] += getattr(done.progress, name)

    def _report(self, reporter: Reporter, label: str = "", running: Progress | None = None) -> None:
        """Report the sum over the networks. That of `label` is `running` on all the workers."""
        counts = {name: done + getattr(running, name, 0) for name, done in self._done.items()}
        # A running sweep counts its stored paths itself, once it has begun.
        counted_twice = min(self._stored_paths.get(label, 0), getattr(running, "paths_done", 0))
        counts["paths_done"] += sum(self._stored_paths.values()) - counted_twice
        # With resamples="auto", a network's number of paths is known only when it is done.
        tried = self._done["paths_done"] + self._done["paths_failed"]
        total = self.n_tables * tried // self._n_done if self._n_done else self.n_tables * self._paths_each
        fits = (counts["paths_done"] - self.paths_stored) * self.plan.layout.n_rho
        reporter.report(
            stage="fitting",
            paths_total=max(total, counts["paths_done"]),
            paths_resumed=self.paths_stored,
            fits_per_second=fits / (time.monotonic() - self._started) if fits > 0 else None,
            **counts,
        )

    def _options(self) -> dict[str, str]:
        """Return the options that were given and that all sweeps of a store must share."""
        declared, given = self.plan.asked.declared(), self.plan.asked.changed()
        if "penalty_weights" in given:
            given["penalty_weights"] = self.plan.spec.penalty_weights
        shared = [name for name in given if name not in _MAY_GROW and not declared[name].in_fingerprint]
        return {name: str(given[name]) for name in shared}

    def _commit(self, complete: bool) -> None:
        division = self._division
        attrs = {
            "complete": complete,
            "asked": self._asked,
            "how": self._how,
            "options": self._options(),
            "selection": self._selection.changed(),
            "groups": self._groups,
            "paths_each": self._paths_each,
            "labels": division.labels,
            "left_out": self._left_out,
            "descriptors": list(division.descriptors.items()),
            "notes": list(division.notes),
        }
        write_hierarchy(self.location, attrs)


@dataclass(frozen=True)
class _Counted:
    """Graphs that are made on demand, with their number, from which a pool judges the time left."""

    graphs: Iterator[Graph]
    count: int

    def __iter__(self) -> Iterator[Graph]:
        return self.graphs

    def __length_hint__(self) -> int:
        return self.count


class _Part(Observer):
    """Passes on the progress of a sweep that has all the workers to itself."""

    def __init__(self, report: Callable[[Progress], None]) -> None:
        self._report = report

    def update(self, progress: Progress) -> None:
        self._report(progress)


def _check_rows(n: int) -> None:
    if n < FEWEST_ROWS:
        raise InputError(f"It has {plural(n, 'row')} to use, and a network needs at least {FEWEST_ROWS}.")
