"""`pcg-dask networks`: a network for each subject, window or file, and the population's."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from pcg_dask.cli import outputs
from pcg_dask.cli.flags import OptionsCommand
from pcg_dask.cli.request import EXIT_FAILED_PATHS, Request, job_arguments

if TYPE_CHECKING:
    from pcg_dask.collection.networks_result import Networks

_SHOWN = 5


@click.command("networks", OptionsCommand, options="pcg_dask.collection.networks_options:NetworksOptions")
@job_arguments
@click.argument("more", nargs=-1, metavar="[FILE]...")
@click.option("--edges", metavar="FILE", help="Write each pair's mean and its test to this .csv file.")
@click.option("--weights", metavar="FILE", help="Write each network's weight of each pair to this .csv file.")
@click.option(
    "--test", "tested", metavar="COLUMN", help="Test this column of the subjects against every pair."
)
@click.option("--adjust", metavar="A,B", help="Adjust that test for these columns of the subjects.")
@click.option("--tests", metavar="FILE", help="Write that test of each pair to this .csv file.")
@click.option(
    "--figure", metavar="FILE", help="Draw the population, or windows over time: .pdf, .svg or .png."
)
@outputs.annotations_flag
@outputs.layout_flag
@outputs.describe_flag
@outputs.force_flag
def command(
    source: str,
    more: tuple[str, ...],
    progress: bool | None,
    edges: str | None,
    weights: str | None,
    tested: str | None,
    adjust: str | None,
    tests: str | None,
    figure: str | None,
    annotations: str | None,
    layout: str | None,
    describe: bool,
    force: bool,
    **flags: Any,
) -> None:
    """Fit a network for each label (--by) or window (--window) of INPUT, a table or a YAML config; or for each FILE.

    The same command resumes an interrupted run, and more subjects or --resamples extend a finished one.
    INPUT may also be the store of an earlier run, to export or test its networks.
    """
    from pcg_dask.collection import descriptor_tests, networks_result
    from pcg_dask.collection.networks_text import LEVEL, as_text
    from pcg_dask.results.export import csv_lines, table_destination

    if tested is None and (adjust or tests):
        raise click.UsageError("--adjust and --tests belong to a test. Name its column with --test.")
    covariates = [name.strip() for name in adjust.split(",")] if adjust else []
    paths = {table: path for table, path in {"edges": edges, "weights": weights}.items() if path}
    tables = {table: networks_result.destination(path, table, force) for table, path in paths.items()}
    if tests:
        tables["tests"] = table_destination(tests, descriptor_tests.COLUMNS, force)
    written = outputs.Outputs(tables, figure, force, groups=annotations, pos=layout)
    each = _run_or_open(source, more, flags, progress, [tested, *covariates] if tested else [])
    outputs.print_result(each, describe)
    for table, path in paths.items():
        each.save(path, table=table, force=force)
    written.draw(each)
    if tested is not None:
        found = each.test(tested, covariates)
        count = (found["q_value"] <= LEVEL).sum()
        click.echo(f"\n{count:,} of {len(found):,} tests of {tested} have a q-value of at most {LEVEL}")
        click.echo(as_text(found.head(_SHOWN)))
        if tests:
            tables["tests"].write(csv_lines(found))
    written.list_files()
    if any(record["progress"]["paths_failed"] for record in networks_result.parts_of(each).records.values()):
        raise click.exceptions.Exit(EXIT_FAILED_PATHS)


def _run_or_open(
    source: str, more: tuple[str, ...], flags: dict[str, Any], progress: bool | None, descriptors: list[str]
) -> Networks:
    from pcg_dask._api import open_networks
    from pcg_dask.cli.sources import load_source
    from pcg_dask.collection.descriptor_tests import NO_TEST_OF_WINDOWS, check_descriptor
    from pcg_dask.collection.division import divide
    from pcg_dask.collection.many_sweeps import ManySweeps
    from pcg_dask.collection.networks_options import NetworksOptions
    from pcg_dask.store.hierarchy import is_hierarchy
    from pcg_dask.store.location import Location

    if not more and is_hierarchy(Location(source)):
        if given := [name for name, value in flags.items() if value is not None]:
            flag = given[0].replace("_", "-")
            raise click.UsageError(
                f"{source} is a store, and --{flag} needs the data. Give them, with -o {source}."
            )
        return open_networks(source)
    request = Request.gather(source, flags, NetworksOptions, needs_store=False)
    if request.select:
        # A flag overrides the config's `select` section too.
        chosen = {str(name): value for name, value in request.select.items()}
        if cell := sorted(chosen.keys() & {"rho", "c"}):
            raise click.UsageError(
                f"Each network has a grid of its own, so select cannot fix {cell[0]}. Drop it."
            )
        request = replace(request, options=NetworksOptions.checked(**chosen | request.options.changed()))
    data = [source, *more] if more else load_source(request.source)[0]
    division = divide(data, request.options)
    if descriptors and "window" in division.how:
        raise click.UsageError(NO_TEST_OF_WINDOWS)
    for name in descriptors:
        check_descriptor(name, list(division.descriptors))
    work = ManySweeps(division, request.options.selection, request.location)
    for note in work.notes:
        click.echo(note, err=True)
    return request.complete(work, progress)
