"""From any input to a checked table: the one path that every entry point takes."""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pcg_dask._errors import InputError, warn
from pcg_dask.tables.checks import caveats, describe_missing, faults
from pcg_dask.tables.correlation import mean_and_scale, pair_counts
from pcg_dask.tables.grid import Grid, unique_names
from pcg_dask.tables.limits import MAX_VARIABLES
from pcg_dask.tables.options import TableOptions, spell
from pcg_dask.tables.readers import read_grid
from pcg_dask.tables.reshaping import transpose, trim_totals
from pcg_dask.tables.table import Table
from pcg_dask.tables.transforms import normal_scores, take_logs
from pcg_dask.tables.variables import choose_variables, design_codes
from pcg_dask.tables.wording import plural


def read_table(path: str | os.PathLike[str], **options: Any) -> pd.DataFrame:
    """Read the variables of a file, as `sweep` and ``pcg-dask run`` would.

    Titles, comments, row labels, text columns and totals are left out. Missing values stay, as NaN,
    unless `missing` says otherwise; the checks that refuse a table for fitting are not made here.

    Parameters
    ----------
    path : path
        Delimited text (also gzip, bzip2, xz or zip), xlsx, Parquet, npy, NetCDF or Zarr.
    columns, drop : list of str, optional
        Use only these columns, or leave these out. ``*`` matches any text.
    most_variable : int, optional
        Keep this many columns: those of highest variance, after a log or clr transform.
    groups, strata : str, optional
        A column that guides resampling, and so is not a variable.
    missing : {"error", "listwise", "pairwise"}
        "listwise" keeps the complete rows only.
    transform : {"none", "log", "rank", "clr"}
        Natural logarithm, rank-Gaussian scores, or centred log-ratio.
    pseudocount : float, optional
        Added before "log" or "clr". By default 1 for "clr" on counts with zeros, otherwise 0.
    transpose : bool, optional
        The variables are in rows.
    sheet : str or int, optional
        A workbook's sheet, by name or counted from 1.
    variable : str, optional
        The array to read from NetCDF or Zarr.
    header, row_names : bool, optional
        Whether the first row names the columns, and whether the first column labels the rows.
        ``row_names=False`` keeps every column of numbers. Detected by default, like the options below.
    skip_rows, skip_footer : int, optional
        The lines above the header, and the non-empty rows below the data.
    separator, decimal, encoding : str, optional
    na_values : list, optional
        Further codes for a missing value, such as -99.

    Returns
    -------
    DataFrame
        float64, one row per sample, indexed by position among the file's rows of data.
        ``attrs["notes"]`` says how the file was read and what was left out.

    Raises
    ------
    InputError
        If the file cannot be read, or could be read in two ways. The message names the option that settles it.
    """
    table = prepare_table(path, TableOptions.from_mapping(options))
    values = normal_scores(table.values) if table.transform == "rank" else table.values
    complete = len(values) == 0 or table.source_rows[-1] == len(values) - 1
    frame = pd.DataFrame(values, None if complete else table.source_rows, list(table.names), copy=False)
    frame.attrs["notes"] = list(table.notes)
    return frame


def load_table(data: Any, options: TableOptions) -> Table:
    """Read any input, refuse it if no c could fit it, and warn of what may mislead."""
    table = prepare_table(data, options)
    for fault in faults(table):
        raise InputError(fault)
    table = replace(table, caveats=tuple(caveats(table)))
    for caveat in table.caveats:
        warn(caveat)
    return table


def prepare_table(data: Any, options: TableOptions) -> Table:
    """Read any input and apply the options, without judging whether it can be fitted."""
    _check_label_order(data, options)
    grid, gone = read_grid(data, options), set[str]()
    if not grid.numbers.size:
        n, p = grid.numbers.shape
        raise InputError(f"The table is empty: it has {plural(n, 'sample')} and {plural(p, 'column')}.")
    trim_totals(grid, options)
    if options.transpose:
        grid, gone = transpose(grid, options)
        if not grid.numbers.size:
            raise InputError("The table has no columns of numbers to use as samples.")
        trim_totals(grid, options)
    all_names = unique_names(grid.names)
    _blank_codes(grid, options)
    chosen = choose_variables(grid, all_names, options, gone)
    names = [all_names[j] for j in chosen]
    values = grid.numbers if chosen == list(range(len(all_names))) else grid.numbers.take(chosen, axis=1)

    values, names = _transform(values, names, grid, options)
    rows = _usable_rows(values, names, grid, options)
    values = np.ascontiguousarray(values if len(rows) == len(values) else values[rows])
    effective_n = len(rows)
    if options.missing == "pairwise" and 1 < len(names) <= MAX_VARIABLES:
        # A correlation's variance goes with 1/n, so the harmonic mean is the n of the average noise.
        counts = pair_counts(values)[np.tri(len(names), k=-1, dtype=bool)]
        effective_n = round(1 / np.mean(1 / np.maximum(counts, 1)))
        grid.notes.append(f"pairwise deletion (effective n = {effective_n})")

    source, *how = grid.notes
    notes = [f"Read {source} as {plural(len(rows), 'sample')} × {plural(len(names), 'variable')}"]
    notes[0] += f": {', '.join(how)}." if how else "."
    if grid.left_out:
        notes.append(f"Left out: {'; '.join(grid.left_out)}.")
    return Table(
        values=values,
        names=tuple(names),
        source_rows=rows,
        groups=design_codes(grid, all_names, "groups", options.groups, rows),
        strata=design_codes(grid, all_names, "strata", options.strata, rows),
        transform=options.transform,
        missing=options.missing,
        effective_n=effective_n,
        notes=tuple(notes),
        most_variable=options.most_variable,
    )


def _check_label_order(data: Any, options: TableOptions) -> None:
    """Labels go by position, which a Series in another order than its DataFrame would belie."""
    if not isinstance(data, pd.DataFrame):
        return
    rows = data.columns if options.transpose else data.index
    for option, labels in ("groups", options.groups), ("strata", options.strata):
        if isinstance(labels, pd.Series) and not labels.index.equals(rows) and set(labels.index) == set(rows):
            raise InputError(
                f"The index of {option} is in another order than the table's. Pass {option}.loc[table.index] "
                f"to match them by index, or {option}.to_numpy() to match them by position."
            )


def _blank_codes(grid: Grid, options: TableOptions) -> None:
    """Treat numeric codes such as -99 as missing, however they are written."""
    codes = []
    for code in options.na_values or ():
        with suppress(ValueError):
            codes.append(float(code))
    if codes:
        grid.numbers = np.where(np.isin(grid.numbers, codes), np.nan, grid.numbers)


def _transform(
    values: np.ndarray, names: list[str], grid: Grid, options: TableOptions
) -> tuple[np.ndarray, list[str]]:
    if (
        options.transform == "clr"
        and options.missing != "listwise"
        and (gaps := describe_missing(values, names))
    ):
        raise InputError(f"{gaps} The clr transform needs whole rows: give {spell('missing', 'listwise')}.")
    if options.transform in ("log", "clr"):
        values, note = take_logs(values, names, options)
        grid.notes.append(note)
    elif options.transform == "rank":
        grid.notes.append("rank-Gaussian transform")
    if options.most_variable is not None and options.most_variable < len(names):
        with np.errstate(all="ignore"):
            spread = np.nan_to_num(mean_and_scale(values, None)[1], nan=np.inf)
        kept = np.sort(np.argsort(-spread, kind="stable")[: options.most_variable])
        grid.left_out.append(f"{plural(len(names) - len(kept), 'column')} of lower variance")
        values, names = values.take(kept, axis=1), [names[j] for j in kept]
    return values, names


def _usable_rows(values: np.ndarray, names: list[str], grid: Grid, options: TableOptions) -> np.ndarray:
    if options.missing == "error":
        return np.arange(len(values))
    gaps = np.isnan(values)
    unusable = gaps.any(axis=1) if options.missing == "listwise" else gaps.all(axis=1)
    if unusable.all():
        raise InputError(
            f"{describe_missing(values, names)} Leave out the emptiest columns with {spell('drop', 'NAME')}, "
            f"or try {spell('missing', 'pairwise')}."
        )
    if unusable.any():
        kind = "with missing values (listwise)" if options.missing == "listwise" else "without any value"
        grid.left_out.append(f"{plural(int(unusable.sum()), 'row')} {kind}")
    return np.flatnonzero(~unusable)
