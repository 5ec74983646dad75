"""`pcg-dask select`: turn a stored sweep into a network."""

from __future__ import annotations

from typing import Any

import click

from pcg_dask._errors import InputError
from pcg_dask.cli import outputs
from pcg_dask.cli.flags import OptionsCommand


@click.command("select", OptionsCommand, options="pcg_dask.selection.select_options:SelectOptions")
@click.argument("store")
@click.option("-o", "--output", metavar="FILE", help="A .csv or .graphml file.  [default: CSV on stdout]")
@click.option("--nodes", metavar="FILE", help="Also write the table of variables, as CSV.")
@click.option("--intervals", metavar="FILE", help="Also write the intervals of the centralities, as CSV.")
@click.option("--matrix", metavar="FILE", help="Also write the square table of unshrunk weights, as CSV.")
@click.option("--figure", metavar="FILE", help="Also draw the network, as .pdf, .svg or .png.")
@outputs.annotations_flag
@outputs.layout_flag
@click.option("--save-layout", metavar="FILE", help="Also write the variables' positions, for --layout.")
@click.option("--case-dropping", is_flag=True, help="Also print how many rows the centralities can lose.")
@outputs.describe_flag
@outputs.force_flag
def command(
    store: str,
    output: str | None,
    nodes: str | None,
    intervals: str | None,
    matrix: str | None,
    figure: str | None,
    annotations: str | None,
    layout: str | None,
    save_layout: str | None,
    case_dropping: bool,
    describe: bool,
    force: bool,
    **options: Any,
) -> None:
    """Select a network from the sweep in STORE and write its edges.

    Nothing is fitted again, so other rules and thresholds are quick to try.
    """
    from pcg_dask.results import export
    from pcg_dask.results.case_dropping import centrality_stability
    from pcg_dask.results.network import parts_of, table_lines
    from pcg_dask.results.selecting import select_network
    from pcg_dask.selection.select_options import SelectOptions
    from pcg_dask.store.opening import open_sweep

    output = None if output == "-" else output
    paths = {"edges": output, "nodes": nodes, "intervals": intervals, "matrix": matrix, "layout": save_layout}
    tables = {
        table: export.destination(path, table, force) for table, path in paths.items() if path is not None
    }
    is_graphml = output is not None and tables["edges"].suffix == ".graphml"
    # A GraphML file holds the annotations too, so with one they need no figure.
    drawn_groups = None if is_graphml and figure is None else annotations
    written = outputs.Outputs(tables, figure, force, groups=drawn_groups, pos=layout)
    if layout and save_layout:
        raise InputError("With --layout the positions are already in a file. Drop --save-layout.")

    network = select_network(open_sweep(store), SelectOptions.checked(**options))
    # What may be refused comes first, so that a refusal leaves no file behind.
    if intervals is not None and (reason := parts_of(network).why_no_intervals):
        raise InputError(reason)
    stability = centrality_stability(network) if case_dropping else None
    written.draw(network)
    for table, file in tables.items():
        groups = annotations if table == "edges" and is_graphml else None
        network.save(file.path, table=table, groups=groups, force=force)
    if output is None:
        click.echo("".join(table_lines(network, "edges")).encode(errors="backslashreplace"), nl=False)
    # The summary must not end up inside a redirected CSV.
    click.echo(repr(network), err=output is None)
    if stability is not None:
        click.echo(f"\n{stability!r}", err=output is None)
    if describe:
        click.echo(f"\n{network.describe()}", err=output is None)
    written.list_files()
