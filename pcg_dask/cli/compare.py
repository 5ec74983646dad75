"""`pcg-dask compare`: test whether the networks of several groups differ."""

from typing import Any

import click

from pcg_dask.cli import outputs
from pcg_dask.cli.flags import OptionsCommand
from pcg_dask.cli.request import EXIT_FAILED_PATHS, Request, job_arguments


@click.command("compare", OptionsCommand, options="pcg_dask.workflow.planning.permutation:CompareOptions")
@job_arguments
@click.option("--edges", metavar="FILE", help="Write each edge's difference to this .csv file.")
@click.option("--nodes", metavar="FILE", help="Write the differences in centrality to this .csv file.")
@click.option(
    "--figure", metavar="FILE", help="Draw the networks and their differences, as .pdf, .svg or .png."
)
@outputs.annotations_flag
@outputs.layout_flag
@outputs.describe_flag
@outputs.force_flag
def command(
    source: str,
    progress: bool | None,
    edges: str | None,
    nodes: str | None,
    figure: str | None,
    annotations: str | None,
    layout: str | None,
    describe: bool,
    force: bool,
    **flags: Any,
) -> None:
    """Test whether the groups in INPUT, a table or a YAML config, have different networks.

    The same command resumes an interrupted run, or shows a finished one again; more --permutations extend it.
    """
    from pcg_dask.results.comparison import compare_groups, table_destination
    from pcg_dask.workflow.planning.comparison_plan import plan_comparison
    from pcg_dask.workflow.planning.permutation import CompareOptions

    paths = {table: path for table, path in {"edges": edges, "nodes": nodes}.items() if path is not None}
    tables = {table: table_destination(path, table, force) for table, path in paths.items()}
    written = outputs.Outputs(tables, figure, force, groups=annotations, pos=layout)
    request = Request.gather(source, flags, CompareOptions, needs_store=False)
    sweep = request.run(request.plan(plan_comparison)[0], progress)
    result = compare_groups(sweep)
    outputs.print_result(result, describe)
    for table, path in paths.items():
        result.save(path, table=table, force=force)
    written.draw(result)
    written.list_files()
    if sweep.attrs["failures"]:
        raise click.exceptions.Exit(EXIT_FAILED_PATHS)
