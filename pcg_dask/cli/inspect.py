"""`pcg-dask inspect`: how a file is read, and what a run would make of it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from pcg_dask._errors import InputError
from pcg_dask.cli.flags import OptionsCommand

if TYPE_CHECKING:
    from pcg_dask.preprocessing.table import Table

_MARGIN = 9


@click.command("inspect", OptionsCommand, options="pcg_dask.preprocessing.table_options:TableOptions")
@click.argument("path", metavar="TABLE")
def command(path: str, **flags: Any) -> None:
    """Show how TABLE is read, its rank, the limit on c and the size of a run.

    Nothing is fitted or written. Whatever would stop a run is listed as a problem; the exit status is 0
    whenever the file can be read.
    """
    from pcg_dask.loading.load import prepare_table
    from pcg_dask.preprocessing.table_options import TableOptions

    table = prepare_table(path, TableOptions.checked(**flags))
    click.echo("\n".join([*table.notes, "", *_preview(table), ""]))
    for label, text in _findings(table):
        click.echo(f"{label:<{_MARGIN}}{text}")


def _preview(table: Table) -> Iterator[str]:
    """Show the corners of the table, where a misread shows first."""

    def ends(count: int, first: int, last: int) -> list[int | None]:
        return [*range(count)] if count <= first + last + 1 else [*range(first), None, *range(-last, 0)]

    rows, columns = ends(len(table.values), 3, 1), ends(len(table.names), 4, 2)
    shown = [["row", *("..." if i is None else str(table.source_rows[i] + 1) for i in rows)]]
    for j in columns:
        name = "..." if j is None else repr(table.names[j])[1:-1]
        cells = ["..." if i is None or j is None else f"{table.values[i, j]:.7g}" for i in rows]
        shown.append([name if len(name) <= 20 else f"{name[:5]}...{name[-12:]}", *cells])
    widths = [max(map(len, column)) for column in shown]
    for line in zip(*shown, strict=True):
        yield "  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True))


def _findings(table: Table) -> Iterator[tuple[str, str]]:
    from pcg_dask.correlation.moments import moments
    from pcg_dask.diagnostics import refusals, table_warnings
    from pcg_dask.diagnostics.collinearity import describe_dependence
    from pcg_dask.diagnostics.missing_advice import describe_missing
    from pcg_dask.inference.sample_sizes import sample_sizes
    from pcg_dask.solver import existence
    from pcg_dask.workflow.clusters.worker_memory import check_variables
    from pcg_dask.workflow.planning.cost import describe_default_run
    from pcg_dask.workflow.planning.spec import Spec

    try:
        check_variables(table, Spec())
    except InputError as error:
        yield "Problem", str(error)
        return
    problems = list(refusals.faults(table))
    if "missing_values" not in (getattr(problem, "code", "") for problem in problems):
        yield "Missing", describe_missing(table.values, table.names) or "none"
    if (usable := refusals.usable_part(table) if problems else table) is not None:
        found = existence(
            (estimate := moments(usable)).correlation, len(usable.values) - 1 - usable.lost_rank
        )
        rank, limit, dependence = found.rank, found.c_limit, describe_dependence(usable, found)
        (n, p), whole = usable.values.shape, usable.values.shape == table.values.shape
        yield "Rank", f"{rank:,} of {p:,}" + ("" if whole else f", in the usable {n:,} rows × {p:,} columns")
        yield "c", "any c > 0" if rank == p else f"0 < c < {limit:.4g}"
        if sizes := sample_sizes(usable, estimate, usable.groups).describe(n, usable.names):
            yield "n", sizes
        yield from (("Suspect", message) for message in table_warnings.table_warnings(usable))
        problems += filter(None, [dependence])
    if not problems:
        try:
            yield "Run", describe_default_run(table)
        except InputError as error:
            problems.append(str(error))
    yield from (("Problem", problem) for problem in problems)
