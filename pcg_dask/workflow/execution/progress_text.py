"""A run's progress in words, the same in a terminal, in a notebook and on the dashboard."""

from __future__ import annotations

from pcg_dask.workflow.execution.progress import Progress, format_duration

ENDINGS = ("finished", "cancelled", "failed")


def paths(progress: Progress) -> str:
    return f"{progress.paths_done:,} of {progress.paths_total:,} paths"


def figures(progress: Progress) -> list[str]:
    """List the time left, the speed and any trouble, as far as they are known."""
    found = []
    if progress.stage == "fitting" and progress.seconds_left is not None:
        found.append(f"{format_duration(progress.seconds_left)} left")
    if progress.fits_per_second is not None:
        found.append(f"{rate(progress.fits_per_second)} fits/s")
    if progress.fits_unconverged:
        found.append(f"{progress.fits_unconverged:,} not converged")
    if progress.paths_failed:
        found.append(f"{progress.paths_failed:,} failed")
    return found


def rate(per_second: float) -> str:
    return f"{per_second:,.0f}" if per_second >= 10 else f"{per_second:.2g}"


def sentence(progress: Progress) -> str:
    return f"{progress.stage}: {', '.join([paths(progress), *figures(progress)])}"
