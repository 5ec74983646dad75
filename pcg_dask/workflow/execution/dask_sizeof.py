"""Tell Dask the size of our tasks' results, so that it can place them and spill them to disk."""

from __future__ import annotations

import sys
from dataclasses import fields, is_dataclass
from typing import Any

from dask.sizeof import sizeof

from pcg_dask.preprocessing.table import Table
from pcg_dask.store.counts import EdgeCounts
from pcg_dask.workflow.execution.resample_fit import Sample
from pcg_dask.workflow.execution.tasks import Outcome


def register() -> None:
    sizeof.register((Table, Sample, Outcome, EdgeCounts), size_of_parts)


def size_of_parts(value: Any) -> int:
    if is_dataclass(value):
        return sys.getsizeof(value) + sum(size_of_parts(getattr(value, each.name)) for each in fields(value))
    # Dask samples a long run of numbers, and does not look inside our other classes.
    if isinstance(value, list | tuple) and not (value and isinstance(value[-1], int)):
        return sys.getsizeof(value) + sum(map(size_of_parts, value))
    return sizeof(value)
