"""`pcg-dask run`: a sweep from a table or a config."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING, Any

import click

from pcg_dask._errors import InputError, warn
from pcg_dask.cli import summary
from pcg_dask.cli.flags import OptionsCommand
from pcg_dask.cli.request import EXIT_FAILED_PATHS, Request, job_arguments

if TYPE_CHECKING:
    import xarray as xr

    from pcg_dask.cli.sources import Edges
    from pcg_dask.selection.select_options import SelectOptions
    from pcg_dask.workflow.planning.plan import Plan


@click.command("run", OptionsCommand, options="pcg_dask.workflow.planning.spec:Spec")
@job_arguments
@click.option("--dry-run", is_flag=True, help="Estimate fits, time, memory and disk, and write nothing.")
def command(source: str, dry_run: bool, progress: bool | None, **flags: Any) -> None:
    """Fit every penalty on every resample of INPUT, a table or a YAML config.

    Flags override the config. The same command resumes an interrupted run, and a larger --resamples
    or --edge-budget extends a finished one. Exit status 3 means that the run finished without some paths, which failed.
    """
    started = time.monotonic()

    from pcg_dask.selection.rules import rule_for
    from pcg_dask.selection.select_options import SelectOptions
    from pcg_dask.workflow.execution.compiling import watch_compilation
    from pcg_dask.workflow.execution.job import plan_sweep
    from pcg_dask.workflow.planning.spec import Spec

    request = Request.gather(source, flags, Spec, needs_store=not dry_run)
    selection = SelectOptions.checked(**{str(name): value for name, value in request.select.items()})
    rule_for(selection, request.options)
    plan, truth = request.plan(plan_sweep)
    if dry_run:
        click.echo(_estimate(plan, request.client, request.workers))
        return

    with watch_compilation() as compilation:
        sweep = request.run(plan, progress)
    click.echo(summary.describe_sweep(sweep, time.monotonic() - started - compilation.seconds))
    _show_network(sweep, selection, truth)
    click.echo(f"\n{summary.next_steps(str(request.store), selection.changed())}")
    if sweep.attrs["failures"]:
        raise click.exceptions.Exit(EXIT_FAILED_PATHS)


def _estimate(plan: Plan, client: Any, workers: int | None) -> str:
    from pcg_dask.workflow.clusters.targets import choose_target
    from pcg_dask.workflow.planning.cost import estimate
    from pcg_dask.workflow.planning.plan import with_grid

    target = choose_target(client, workers, plan)
    return estimate(with_grid(plan)).describe(None if isinstance(target, str) else target.count)


def _show_network(sweep: xr.Dataset, selection: SelectOptions, truth: Edges | None) -> None:
    from pcg_dask.results.selecting import select_network

    try:
        network = select_network(sweep, selection)
    except InputError as error:
        warn(f"The sweep is stored, but no network was selected. {error}")
        return
    click.echo(f"\n{network!r}")
    if truth is not None:
        click.echo(summary.compare_with_truth(network, truth))
