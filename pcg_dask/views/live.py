"""Who watches a run."""

from __future__ import annotations

from pcg_dask.workflow.progress import Observer


def observers(progress: bool | None, *, blocking: bool) -> list[Observer]:
    return []
