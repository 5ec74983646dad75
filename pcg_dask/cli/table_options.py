"""The flags that say how a table is read, shared by `run` and `inspect`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import click

from pcg_dask.tables.options import MISSING, TRANSFORMS

Command = TypeVar("Command", bound=Callable[..., Any])


def _repeatable(flag: str, metavar: str, help: str) -> Callable[[Command], Command]:
    return click.option(flag, metavar=metavar, help=help, multiple=True, callback=lambda _, __, v: v or None)


_FLAGS: tuple[Callable[[Any], Any], ...] = (
    _repeatable("--columns", "A,B", "Use only these columns; * matches any text."),
    _repeatable("--drop", "A,B", "Leave out these columns; * matches any text."),
    click.option("--most-variable", type=int, metavar="K", help="Keep the K columns of highest variance."),
    click.option("--groups", metavar="COLUMN", help="Rows with the same label here are resampled together."),
    click.option("--strata", metavar="COLUMN", help="Resample within each label of this column."),
    click.option("--missing", type=click.Choice(MISSING), help="What to do with missing values [error]."),
    click.option("--transform", type=click.Choice(TRANSFORMS), help="Transform the variables [none]."),
    click.option("--pseudocount", type=float, metavar="X", help="Add X before the log or clr transform."),
    click.option("--transpose/--no-transpose", default=None, help="The variables are in rows."),
    click.option("--sheet", metavar="NAME", help="The workbook's sheet, by name or counted from 1."),
    click.option("--variable", metavar="NAME", help="The array to read from a NetCDF file or Zarr store."),
    click.option("--header/--no-header", default=None, help="The first row holds names [detected]."),
    click.option(
        "--row-names/--no-row-names",
        default=None,
        help="The first column labels the rows, or no column of numbers does [detected].",
    ),
    click.option("--skip-rows", type=int, metavar="N", help="Lines above the header [detected]."),
    click.option("--skip-footer", type=int, metavar="N", help="Non-empty rows below the data [detected]."),
    click.option("--separator", metavar="CHAR", help="A character, or tab or space [detected]."),
    click.option("--decimal", metavar="CHAR", help="The decimal mark, '.' or ',' [detected]."),
    click.option("--encoding", metavar="NAME", help="The text encoding, such as cp1250 [detected]."),
    _repeatable("--na-values", "TEXT", "Another code for a missing value, such as -99. Repeatable."),
)


def table_options(command: Command) -> Command:
    """Add a flag for each field of `TableOptions`. One that is not given is None, so a config's value stands."""
    for flag in reversed(_FLAGS):
        command = flag(command)
    return command
