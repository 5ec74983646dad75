"""`pcg-dask power`: how many rows a study needs."""

from typing import Any

import click

from pcg_dask.cli.flags import OptionsCommand
from pcg_dask.cli.request import Request, job_arguments


@click.command("power", OptionsCommand, options="pcg_dask.studies.power_options:PowerOptions")
@job_arguments
@click.option("--summary", metavar="FILE", help="Write the table of sizes to this .csv file.")
@click.option("--figure", metavar="FILE", help="Draw it, as .pdf, .svg or .png.")
@click.option("--describe", is_flag=True, help="Also print a paragraph for a methods section.")
@click.option("--force", is_flag=True, help="Replace a FILE even if it is not an earlier output of its kind.")
def command(
    source: str,
    progress: bool | None,
    summary: str | None,
    figure: str | None,
    describe: bool,
    force: bool,
    **flags: Any,
) -> None:
    """Simulate studies of several sizes, and say how much of a network each would find.

    INPUT is the store of a sweep, whose selected network is the truth; a precision matrix in a .csv file; or
    a YAML config whose `data` is one of these. The same command resumes a run, and more sizes or --repeats
    extend it.
    """
    from pcg_dask.studies.power_analysis import SimulatedStudies, summary_destination
    from pcg_dask.studies.power_options import PowerOptions
    from pcg_dask.views import figure_file

    # A file that cannot be written is refused before the run, not after it.
    if summary is not None:
        summary_destination(summary, force)
    figure_target = None if figure is None else figure_file.destination(figure, force)
    request = Request.gather(source, flags, PowerOptions, needs_store=False)
    if request.select or "data" not in request.source:
        raise click.UsageError(
            "In a config of power, data names a store or a precision matrix, and the rule's keys are in no section."
        )
    plan = request.complete(
        SimulatedStudies(request.source["data"], request.options, request.location), progress
    )
    click.echo(repr(plan))
    if describe:
        click.echo(f"\n{plan.describe()}")
    if summary is not None:
        plan.save(summary, force=force)
    if figure_target is not None:
        figure_file.write_figure(plan, figure_target)
    for path in filter(None, (summary, figure)):
        click.echo(f"Wrote {path}", err=True)
