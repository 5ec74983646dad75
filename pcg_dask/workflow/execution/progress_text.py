"""A run's progress in words, the same in a terminal, in a notebook and on the dashboard."""

from __future__ import annotations

from pcg_dask._wording import plural
from pcg_dask.workflow.execution.progress import Progress, format_duration

ENDINGS = ("finished", "cancelled", "failed")


def paths(progress: Progress) -> str:
    return f"{progress.paths_done:,} of {progress.paths_total:,} paths"


def figures(progress: Progress) -> list[str]:
    """List the time left, the speed and any trouble, as far as they are known."""
    found = []
    if progress.stalled:
        found.append("stalled")
    if progress.seconds_left is not None:
        found.append(f"{format_duration(progress.seconds_left)} left")
    if progress.fits_per_second is not None:
        found.append(f"{rate(progress.fits_per_second)} fits/s")
    if progress.fits_unconverged:
        found.append(f"{progress.fits_unconverged:,} not converged")
    if progress.paths_failed:
        found.append(f"{progress.paths_failed:,} failed")
    return found


def how_to_resume(progress: Progress) -> str:
    if progress.store == "memory":
        return "The run had no store, so it cannot be resumed. Give one next time."
    return f"The store keeps {plural(progress.paths_done, 'finished path')}. Run the same command again to resume."


def rate(per_second: float) -> str:
    return f"{per_second:,.0f}" if per_second >= 10 else f"{per_second:.2g}"


def sentence(progress: Progress) -> str:
    return f"{progress.stage}: {', '.join([paths(progress), *figures(progress)])}"
