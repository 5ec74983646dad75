"""What `run` and `compare` share: a table or a config, flags that override it, a store and a cluster."""

from __future__ import annotations

import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    import xarray as xr

    from pcg_dask._options import Options
    from pcg_dask.cli.sources import Edges
    from pcg_dask.store.location import Location
    from pcg_dask.workflow.execution.work import Result, Work
    from pcg_dask.workflow.planning.plan import Plan

EXIT_FAILED_PATHS = 3
EXIT_INTERRUPTED = 130

_ARGUMENTS = (
    click.argument("source", metavar="INPUT"),
    click.option(
        "-o", "--output", "store", metavar="STORE", help="The Zarr store to write: a path or a URL."
    ),
    click.option("--workers", type=int, metavar="N", help="Local worker processes; 0 for none [one a core]."),
    click.option("--scheduler", metavar="ADDRESS", help="Use this running Dask scheduler."),
    click.option("--progress/--no-progress", default=None, help="Show a progress bar [in a terminal]."),
)


def job_arguments(command: Callable[..., Any]) -> Callable[..., Any]:
    for argument in reversed(_ARGUMENTS):
        command = argument(command)
    return command


@dataclass(frozen=True)
class Request:
    source: dict[str, Any]
    options: Any
    select: dict[Any, Any]
    store: str | None
    client: Any
    workers: int | None

    @classmethod
    def gather(cls, source: str, flags: dict[str, Any], kind: type[Options], *, needs_store: bool) -> Request:
        from pcg_dask.cli.config import CLUSTERS, SOURCES, SUFFIXES, read_config

        given = {name: value for name, value in flags.items() if value is not None}
        config = read_config(Path(source), kind) if source.lower().endswith(SUFFIXES) else {"data": source}
        # A flag also overrides the keys that it excludes.
        excluded: tuple[str, ...] = CLUSTERS if given.keys() & set(CLUSTERS) else ()
        if "rho" in given:
            excluded += ("n_rho", "edge_budget")
        keys: dict[str, Any] = {name: value for name, value in config.items() if name not in excluded} | given
        store, workers, client = (keys.pop(name, None) for name in ("store", "workers", "scheduler"))
        if store is None and needs_store:
            raise click.UsageError("Say where to keep the results, such as: -o run.zarr")
        if str(store).lower().endswith((".csv", ".graphml", ".html")):
            raise click.UsageError(
                f"{click.get_current_context().info_name} writes a store, such as -o run.zarr. "
                f"`select` or `report` then makes {store} from it."
            )
        if "cluster" in keys:
            from pcg_dask.workflow.clusters.jobqueue import JobQueue

            client = JobQueue.from_mapping(keys.pop("cluster"))
        data, select = {key: keys.pop(key) for key in SOURCES if key in keys}, keys.pop("select", {})
        return cls(data, kind.checked(**keys), select, store, client, workers)

    @cached_property
    def location(self) -> Location:
        from pcg_dask.store.location import Location

        return Location(self.store)

    def plan(self, planner: Callable[..., Plan]) -> tuple[Plan, Edges | None]:
        """Read the table and say how; return the plan, and the true edges where they are known."""
        from pcg_dask.cli.sources import load_source

        data, truth = load_source(self.source)
        plan = planner(data, self.options, self.location)
        for note in plan.table.notes:
            click.echo(note, err=True)
        if plan.table.sides is None and (
            sizes := plan.sample_sizes.describe(len(plan.table.values), plan.table.names)
        ):
            click.echo(sizes, err=True)
        return plan, truth

    def run(self, plan: Plan, progress: bool | None) -> xr.Dataset:
        from pcg_dask.workflow.execution.work import Sweep

        return self.complete(Sweep(plan, self.location), progress)

    def complete(self, work: Work[Result], progress: bool | None) -> Result:
        from tqdm import tqdm

        from pcg_dask._api import run_to_end
        from pcg_dask.workflow.execution.compiling import COMPILING

        say_compiling = partial(tqdm.write, COMPILING, sys.stderr)
        try:
            with _termination_as_interrupt():
                return run_to_end(work, self.client, self.workers, progress, say_compiling)
        except KeyboardInterrupt:
            click.echo(
                f"\nStopped. Finished paths are kept in {self.location}; the same command resumes the run.",
                err=True,
            )
            raise click.exceptions.Exit(EXIT_INTERRUPTED) from None


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """Stop cleanly on the signal that queues send at the wall time, so that queued workers are cancelled too."""
    previous = None
    with suppress(ValueError):  # only the main thread may handle signals
        previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        if previous is not None:
            signal.signal(signal.SIGTERM, previous)
