"""`pcg-dask compare`: test whether the networks of two groups differ."""

from typing import Any

import click

from pcg_dask.cli.flags import OptionsCommand
from pcg_dask.cli.request import EXIT_FAILED_PATHS, Request, job_arguments


@click.command("compare", OptionsCommand, options="pcg_dask.workflow.planning.permutation:CompareOptions")
@job_arguments
@click.option("--edges", metavar="FILE", help="Write each edge's difference to this .csv file.")
@click.option("--describe", is_flag=True, help="Also print a paragraph for a methods section.")
@click.option("--force", is_flag=True, help="Replace FILE even if it is not an earlier export.")
def command(
    source: str, progress: bool | None, edges: str | None, describe: bool, force: bool, **flags: Any
) -> None:
    """Test whether two groups in INPUT, a table or a YAML config, have different networks.

    The same command resumes an interrupted run, or shows a finished one again; more --permutations extend it.
    """
    from pcg_dask.results.comparison import COLUMNS, compare_groups
    from pcg_dask.results.export import table_destination
    from pcg_dask.workflow.planning.permutation import CompareOptions
    from pcg_dask.workflow.planning.two_groups import plan_comparison

    if edges is not None:
        table_destination(edges, COLUMNS, force)  # refused before the run, not after it
    request = Request.gather(source, flags, CompareOptions, needs_store=False)
    sweep = request.run(request.plan(plan_comparison)[0], progress)
    result = compare_groups(sweep)
    click.echo(repr(result))
    if describe:
        click.echo(f"\n{result.describe()}")
    if edges is not None:
        result.save(edges, force=force)
        click.echo(f"Wrote {edges}", err=True)
    if sweep.attrs["failures"]:
        raise click.exceptions.Exit(EXIT_FAILED_PATHS)
