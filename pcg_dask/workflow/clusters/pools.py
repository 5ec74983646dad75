"""The interface through which the driver runs tasks, and its implementation without workers."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, Protocol

import numpy as np

from pcg_dask.preprocessing.table import Table
from pcg_dask.store.schema import Layout
from pcg_dask.workflow.execution.fitting import fit_each, unfinished_units
from pcg_dask.workflow.execution.task_graph import Graph
from pcg_dask.workflow.execution.tasks import Context

# Each a label and that task's result or exception; an empty list is a chance to report progress.
Results = Iterator[list[tuple[Any, Any]]]


class Pool(Protocol):
    def share(self, context: Context, table: Table) -> tuple[Any, Any]:
        """Make both available to tasks, and return what to pass as their arguments."""

    def fit(self, context: Any, table: Any, layout: Layout, unfinished: np.ndarray) -> Results:
        """Fit the unfinished (resample, c) paths. A result's label is its (resamples, c)."""

    def run(self, graphs: Iterable[Graph]) -> Results: ...

    def stop(self) -> None:
        """Drop all work. Safe to call from any thread."""


class InlinePool:
    """Runs tasks one by one in the calling thread."""

    def share(self, context: Context, table: Table) -> tuple[Any, Any]:
        return context, table

    def fit(self, context: Any, table: Any, layout: Layout, unfinished: np.ndarray) -> Results:
        return (fitted.results for fitted in fit_each(context, table, unfinished_units(layout, unfinished)))

    def run(self, graphs: Iterable[Graph]) -> Results:
        for graph in graphs:
            results: dict[Any, Any] = {}
            for key, task in graph.tasks.items():
                inputs = {name: results[name] for name in task.dependencies}
                try:
                    errors = [value for value in inputs.values() if isinstance(value, Exception)]
                    results[key] = errors[0] if errors else task(inputs)
                except Exception as error:
                    results[key] = error
                yield [(graph.outputs[key], results.pop(key))] if key in graph.outputs else []

    def stop(self) -> None:
        """Nothing runs unless the driver asks for the next result."""
