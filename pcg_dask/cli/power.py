"""`pcg-dask power`: how many rows a study needs."""

from typing import Any

import click

from pcg_dask.cli import outputs
from pcg_dask.cli.flags import OptionsCommand
from pcg_dask.cli.request import Request, job_arguments


@click.command("power", OptionsCommand, options="pcg_dask.studies.power_options:PowerOptions")
@job_arguments
@click.option("--summary", metavar="FILE", help="Write the table of sizes to this .csv file.")
@click.option("--figure", metavar="FILE", help="Draw it, as .pdf, .svg or .png.")
@outputs.describe_flag
@outputs.force_flag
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

    tables = {} if summary is None else {"summary": summary_destination(summary, force)}
    written = outputs.Outputs(tables, figure, force)
    request = Request.gather(source, flags, PowerOptions, needs_store=False)
    if request.select or "data" not in request.source:
        raise click.UsageError(
            "In a config of power, data names a store or a precision matrix, and the rule's keys are in no section."
        )
    studies = SimulatedStudies(request.source["data"], request.options, request.location)
    analysis = request.complete(studies, progress)
    outputs.print_result(analysis, describe)
    if summary is not None:
        analysis.save(summary, force=force)
    written.draw(analysis)
    written.list_files()
