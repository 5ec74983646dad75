"""Dask graphs, and those that bring the table to the workers. Task names are what the dashboard shows."""

from __future__ import annotations

import inspect
import math
import sys
import uuid
from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any

import numpy as np
from dask.sizeof import sizeof
from dask.task_spec import Task, TaskRef

from pcg_dask.preprocessing.table import Table
from pcg_dask.store.counts import EdgeCounts
from pcg_dask.workflow.execution.resample_fit import Sample
from pcg_dask.workflow.execution.tasks import Outcome

# Dask warns about graphs over 10 MB.
PIECE_BYTES = 8 * 10**6
# Dask has no public way to spread a few tasks that share an input. Without this they start on the one
# worker that holds the table, and the others take them over a second later.
_SPREAD: dict[str, Any] = (
    {"_data_producer": True} if "_data_producer" in inspect.signature(Task).parameters else {}
)


@sizeof.register((Table, Sample, Outcome, EdgeCounts))
def size_of_parts(value: Any) -> int:
    """Tell Dask the bytes in a task's result, so that it can place it and spill it to disk."""
    if is_dataclass(value):
        return sys.getsizeof(value) + sum(size_of_parts(getattr(value, each.name)) for each in fields(value))
    # Dask samples a long run of numbers, and does not look inside our other classes.
    if isinstance(value, list | tuple) and not (value and isinstance(value[-1], int)):
        return sys.getsizeof(value) + sum(map(size_of_parts, value))
    return sizeof(value)


@dataclass
class Graph:
    """Tasks, and the ones whose results the driver wants, each with a label of the driver's."""

    tasks: dict[Any, Task] = field(default_factory=dict)
    outputs: dict[Any, Any] = field(default_factory=dict)
    token: str = field(default_factory=lambda: uuid.uuid4().hex)
    priority: int = 0
    # The size of the tasks' arguments, if they bring a table of their own.
    nbytes: int = 0

    def add(self, stage: str, index: tuple[Hashable, ...], function: Any, *args: Any) -> TaskRef:
        key: Any = (f"{stage}-{self.token}", *index)
        self.tasks[key] = Task(key, _naming_worker, function, *args, **_SPREAD)
        return TaskRef(key)

    @classmethod
    def single(cls, stage: str, function: Any, *args: Any, token: str | None = None, index: int = 0) -> Graph:
        graph = cls() if token is None else cls(token=token)
        graph.outputs[graph.add(stage, (index,), function, *args).key] = None
        return graph

    def again(self) -> Graph:
        """Copy it under new keys, ahead of first tries: Dask would answer the old keys with the old results."""
        keys: dict[Any, Any] = {key: (*key, 0) for key in self.tasks}
        renamed = {keys[key]: task.substitute(keys, key=keys[key]) for key, task in self.tasks.items()}
        outputs = {keys[key]: label for key, label in self.outputs.items()}
        return Graph(renamed, outputs, self.token, priority=1, nbytes=self.nbytes)


def worker_address() -> str | None:
    """Return the address of the Dask worker that runs this task, if any does."""
    if "distributed" in sys.modules:
        from distributed import get_worker

        with suppress(ValueError):
            return get_worker().address
    return None


def _naming_worker(function: Any, *args: Any) -> Any:
    """Run a task. Dask does not tell a client on which worker an error arose, so the error must."""
    try:
        return function(*args)
    except Exception as error:
        vars(error)["worker"] = worker_address()
        raise


def table_pieces(table: Table) -> Iterator[Graph]:
    """Send the rows as the arguments of tasks, which outlive the workers; scattered data would not."""
    n_pieces, token = math.ceil(table.values.nbytes / PIECE_BYTES), uuid.uuid4().hex
    for index, piece in enumerate(np.array_split(table.values, n_pieces)):
        yield Graph.single("send-rows", np.asarray, piece, token=token, index=index)


def whole_table(table: Table, pieces: list[Any]) -> Graph:
    shell = replace(table, values=np.empty((0, 0)), source_rows=np.empty(0, np.int64), side=None)
    return Graph.single("load-table", _join_pieces, shell, *pieces)


def _join_pieces(shell: Table, *pieces: np.ndarray) -> Table:
    return replace(shell, values=np.concatenate(pieces))
