"""`pcg-dask report`: one HTML file about a stored sweep and its network."""

from __future__ import annotations

from typing import Any

import click

from pcg_dask._errors import InputError
from pcg_dask._messages import Message, Remedy
from pcg_dask._options import Options
from pcg_dask.cli import outputs
from pcg_dask.cli.flags import OptionsCommand


@click.command("report", OptionsCommand, options="pcg_dask.selection.select_options:SelectOptions")
@click.argument("store")
@click.option(
    "-o", "--output", metavar="FILE", default="report.html", show_default=True, help="The file to write."
)
@outputs.annotations_flag
@outputs.layout_flag
@click.option(
    "--case-dropping/--no-case-dropping",
    default=None,
    help="Add one network's case-dropping coefficients.  [default: up to 30 variables]",
)
@click.option("--force", is_flag=True, help="Replace FILE even if it is not an earlier report.")
def command(
    store: str,
    output: str,
    annotations: str | None,
    layout: str | None,
    force: bool,
    case_dropping: bool | None = None,
    **options: Any,
) -> None:
    """Write a report on the sweep in STORE and the network selected from it, on a comparison or on many networks.

    The report is one HTML file that works offline: warnings, what was run, plots, tables of the edges and
    the variables, and a slider that redraws the network at other thresholds.
    """
    from pcg_dask._api import open_networks, open_sweep
    from pcg_dask.results.comparison import compare_groups, is_comparison
    from pcg_dask.results.selecting import select_network
    from pcg_dask.selection.select_options import SelectOptions
    from pcg_dask.store.hierarchy import is_hierarchy
    from pcg_dask.store.location import Location
    from pcg_dask.views.html_report import destination, write_report

    path, chosen = destination(output, force).path, SelectOptions.checked(**options)
    if is_hierarchy(Location(store)):
        _refuse_rule(chosen, f"{store} holds many networks, whose rule `pcg-dask networks` sets.")
        open_networks(store).report(path, groups=annotations, pos=layout, force=force)
    else:
        if is_comparison(sweep := open_sweep(store)):
            _refuse_rule(chosen, f"{store} compares groups, and no rule applies.")
        result = compare_groups(sweep) if is_comparison(sweep) else select_network(sweep, chosen)
        write_report(result, path, groups=annotations, pos=layout, force=force, case_dropping=case_dropping)
    click.echo(f"Wrote {path}", err=True)


def _refuse_rule(chosen: Options, problem: str) -> None:
    if given := list(chosen.changed()):
        remedy = Remedy(" and ".join(f"--{name.replace('_', '-')}" for name in given), **dict.fromkeys(given))
        raise InputError(Message("rule_for_comparison", problem, "Drop {}.", remedy))
