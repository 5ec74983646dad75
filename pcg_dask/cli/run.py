"""`pcg-dask run`: a sweep from a table or a config."""

from __future__ import annotations

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pcg_dask._errors import InputError, warn
from pcg_dask.cli import summary
from pcg_dask.cli.table_options import table_options

if TYPE_CHECKING:
    import xarray as xr

    from pcg_dask.cli.sources import Edges
    from pcg_dask.store.location import Location
    from pcg_dask.workflow.plan import Plan

EXIT_FAILED_PATHS = 3
EXIT_INTERRUPTED = 130


def _joined(_: click.Context, __: click.Parameter, values: tuple[str, ...]) -> str | None:
    return ",".join(values) if values else None


@click.command("run")
@click.argument("source", metavar="INPUT")
@click.option("-o", "--output", "store", metavar="STORE", help="The Zarr store to write: a path or a URL.")
@click.option(
    "--rho", metavar="A,B", multiple=True, callback=_joined, help="The penalties [from a pilot path]."
)
@click.option(
    "--c",
    metavar="A,B",
    multiple=True,
    callback=_joined,
    help="The diagonal parameters [1 - 4/n, or half the limit].",
)
@click.option("--resampling", metavar="NAME", help="bootstrap, pairs, subsample, block or kfold [bootstrap].")
@click.option("--resamples", type=int, metavar="N", help="Paths for each c [100]; for kfold, the folds [5].")
@click.option("--seed", type=int, metavar="N", help="The seed of the resamples [0].")
@click.option("--workers", type=int, metavar="N", help="Local worker processes; 0 for none [one a core].")
@click.option("--scheduler", metavar="ADDRESS", help="Use this running Dask scheduler.")
@click.option("--dry-run", is_flag=True, help="Estimate fits, time, memory and disk, and write nothing.")
@click.option("--progress/--no-progress", default=None, help="Show a progress bar [in a terminal].")
@click.option("--n-rho", type=int, metavar="N", help="The size of the default grid [20].")
@click.option("--edge-budget", type=int, metavar="N", help="Edges at its dense end [5p to 20p].")
@click.option("--tol", type=float, metavar="X", help="The residual at which a fit has converged [1e-4].")
@click.option("--solver", metavar="NAME", help="auto, or splitting for the paper's algorithm [auto].")
@click.option("--max-iter", type=int, metavar="N", help="The most iterations for one fit.")
@click.option("--keep", metavar="NAME", help="precision, or frequencies for a small store [precision].")
@click.option(
    "--subsample-size", type=float, metavar="X", help="subsample: rows, or a fraction [StARS' size]."
)
@click.option("--block-length", type=int, metavar="N", help="block: rows in a block [cube root of n].")
@click.option("--repeats", type=int, metavar="N", help="kfold: times to shuffle and split [1].")
@click.option("--contiguous/--no-contiguous", default=None, help="kfold: folds of consecutive rows.")
@table_options
def command(source: str, dry_run: bool, progress: bool | None, **flags: Any) -> None:
    """Fit every penalty on every resample of INPUT, a table or a YAML config.

    Flags override the config. The same command resumes an interrupted run, and a larger --resamples
    extends a finished one. Exit status 3 means that the run finished without some paths, which failed.
    """
    started = time.monotonic()
    options = _gather_options(source, flags)
    store = options.pop("store", None)
    if store is None and not dry_run:
        raise click.UsageError("Say where to keep the results, such as: -o run.zarr")
    if str(store).lower().endswith((".csv", ".graphml", ".html")):
        raise click.UsageError(
            f"run writes a store, such as -o run.zarr. `select` or `report` then makes {store} from it."
        )

    from pcg_dask.cli.config import SOURCES
    from pcg_dask.cli.sources import load_source
    from pcg_dask.selection import check_options
    from pcg_dask.store.location import Location
    from pcg_dask.workflow.jobqueue import JobQueue
    from pcg_dask.workflow.run import plan_sweep

    workers, client = options.pop("workers", None), options.pop("scheduler", None)
    if "cluster" in options:
        client = JobQueue.from_mapping(options.pop("cluster"))
    selection = options.pop("select", {})
    from_file = "data" in options
    data, truth = load_source({key: options.pop(key) for key in SOURCES if key in options})
    location = Location(store)
    plan = plan_sweep(data, options, location)
    rule_options = {name: value for name, value in selection.items() if name != "rule"}
    check_options(selection.get("rule"), rule_options, plan.settings.resampling)
    for note in plan.table.notes:
        click.echo(note if from_file else note.replace("a DataFrame", "the config's table", 1), err=True)
    if dry_run:
        click.echo(_estimate(plan, location, client, workers))
        return

    sweep = _run(plan, location, client, workers, progress)
    click.echo(summary.describe_sweep(sweep, time.monotonic() - started))
    _show_network(sweep, selection, truth)
    click.echo(f"\n{summary.next_steps(store, selection)}")
    if sweep.attrs["failures"]:
        raise click.exceptions.Exit(EXIT_FAILED_PATHS)


def _gather_options(source: str, flags: dict[str, Any]) -> dict[str, Any]:
    from pcg_dask.cli.config import CLUSTERS, SUFFIXES, read_config

    given = {name: value for name, value in flags.items() if value is not None}
    config = read_config(Path(source)) if source.lower().endswith(SUFFIXES) else {"data": source}
    # A flag also overrides the keys that it excludes.
    excluded: tuple[str, ...] = CLUSTERS if given.keys() & set(CLUSTERS) else ()
    if "rho" in given:
        excluded += ("n_rho", "edge_budget")
    return {name: value for name, value in config.items() if name not in excluded} | given


def _estimate(plan: Plan, location: Location, client: Any, workers: int | None) -> str:
    from pcg_dask.workflow.clusters import choose_target
    from pcg_dask.workflow.estimate import estimate
    from pcg_dask.workflow.plan import with_grid

    target = choose_target(client, workers, plan)
    return estimate(with_grid(plan)).describe(None if isinstance(target, str) else target.count)


def _run(plan: Plan, location: Location, client: Any, workers: Any, progress: bool | None) -> xr.Dataset:
    from pcg_dask._api import run_to_end

    try:
        with _termination_as_interrupt():
            return run_to_end(plan, location, client, workers, progress)
    except KeyboardInterrupt:
        click.echo(
            f"\nStopped. Finished paths are kept in {location}; the same command resumes the run.", err=True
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


def _show_network(sweep: xr.Dataset, selection: dict[str, Any], truth: Edges | None) -> None:
    from pcg_dask.selection import select

    try:
        network = select(sweep, **selection)
    except InputError as error:
        warn(f"The sweep is stored, but no network was selected. {error}")
        return
    click.echo(f"\n{network!r}")
    if truth is not None:
        click.echo(summary.compare_with_truth(network, truth))
