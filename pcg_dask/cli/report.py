"""`pcg-dask report`: one HTML file about a stored sweep and its network."""

from __future__ import annotations

from typing import Any

import click

from pcg_dask.cli.selection_options import selection_options


@click.command("report")
@click.argument("store")
@click.option(
    "-o", "--output", metavar="FILE", default="report.html", show_default=True, help="The file to write."
)
@selection_options
@click.option("--force", is_flag=True, help="Replace FILE even if it is not an earlier report.")
def command(store: str, output: str, force: bool, rule: str | None, **options: Any) -> None:
    """Write a report on the sweep in STORE and the network selected from it.

    The report is one HTML file that works offline: warnings, what was run, plots, a table of the edges,
    and a slider that redraws the network at other thresholds.
    """
    from pcg_dask.selection import select
    from pcg_dask.store import open_sweep
    from pcg_dask.views.report import check_destination, write_report

    destination = check_destination(output, force=force)
    write_report(select(open_sweep(store), rule, **options), destination, force=force)
    click.echo(f"Wrote {destination}", err=True)
