"""`pcg-dask compare`: test whether the networks of several groups differ."""

from typing import Any

import click

from pcg_dask._errors import InputError
from pcg_dask.cli import figure_flags
from pcg_dask.cli.flags import OptionsCommand
from pcg_dask.cli.request import EXIT_FAILED_PATHS, Request, job_arguments


@click.command("compare", OptionsCommand, options="pcg_dask.workflow.planning.permutation:CompareOptions")
@job_arguments
@click.option("--edges", metavar="FILE", help="Write each edge's difference to this .csv file.")
@click.option("--nodes", metavar="FILE", help="Write the differences in centrality to this .csv file.")
@click.option(
    "--figure", metavar="FILE", help="Draw the networks and their differences, as .pdf, .svg or .png."
)
@figure_flags.annotations
@figure_flags.layout
@click.option("--describe", is_flag=True, help="Also print a paragraph for a methods section.")
@click.option("--force", is_flag=True, help="Replace a FILE even if it is not an earlier output of its kind.")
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
    from pcg_dask.views import figure_file
    from pcg_dask.workflow.planning.comparison_plan import plan_comparison
    from pcg_dask.workflow.planning.permutation import CompareOptions

    # A file that cannot be written is refused before the run, not after it.
    tables = {table: path for table, path in {"edges": edges, "nodes": nodes}.items() if path is not None}
    files = {table: table_destination(path, table, force) for table, path in tables.items()}
    if figure is not None:
        files["figure"] = figure_file.destination(figure, force)
    elif annotations or layout:
        raise InputError("--annotations and --layout say how to draw the figure. Add --figure FILE.")
    if len({file.path.resolve() for file in files.values()}) < len(files):
        raise InputError("Two of the outputs have the same path. Give each its own.")
    request = Request.gather(source, flags, CompareOptions, needs_store=False)
    sweep = request.run(request.plan(plan_comparison)[0], progress)
    result = compare_groups(sweep)
    click.echo(repr(result))
    if describe:
        click.echo(f"\n{result.describe()}")
    for table, path in tables.items():
        result.save(path, table=table, force=force)
    if figure is not None:
        figure_file.write_figure(result, files["figure"], groups=annotations, pos=layout)
    for file in files.values():
        click.echo(f"Wrote {file.path}", err=True)
    if sweep.attrs["failures"]:
        raise click.exceptions.Exit(EXIT_FAILED_PATHS)
