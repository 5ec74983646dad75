"""From any input to a checked table: the one path that every entry point takes."""

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pcg_dask._errors import InputError, warn
from pcg_dask._options import takes
from pcg_dask.diagnostics.refusals import faults
from pcg_dask.diagnostics.table_warnings import table_warnings
from pcg_dask.loading.auto_options import resolve_auto
from pcg_dask.loading.sparse_screening import read_screened
from pcg_dask.loading.table_steps import table_of
from pcg_dask.preprocessing.table import Table
from pcg_dask.preprocessing.table_options import TableOptions
from pcg_dask.preprocessing.transforms import normal_scores


@dataclass(frozen=True)
class _ReadTable(TableOptions):
    path: str | os.PathLike[str]


@takes(_ReadTable)
def read_table(call: _ReadTable) -> pd.DataFrame:
    """Read the variables of a file, as `sweep` and ``pcg-dask run`` would.

    Titles, comments, row labels, text columns and totals are left out. Missing values stay, as NaN,
    unless `missing` says otherwise; the checks that refuse a table for fitting are not made here.
    Filters and transforms are applied, but covariates, factors and autocorrelation are left in.

    Parameters
    ----------
    path : path
        Delimited text (also gzip, bzip2, xz or zip), GCT, a GEO series matrix, xlsx, Parquet, npy, NetCDF,
        Zarr, AnnData, BIOM, MatrixMarket, or a file of SPSS, Stata, SAS, R or MATLAB.
    {options}

    Returns
    -------
    DataFrame
        float64, one row per sample, indexed by position among the file's rows of data.
        ``attrs["notes"]`` says how the file was read and what was left out.
        A correlation or covariance matrix is returned as that matrix.

    Raises
    ------
    InputError
        If the file cannot be read, or could be read in two ways. The message names the option that settles it.

    Examples
    --------
    >>> _ = Path("table.csv").write_text("id;height;weight\\na;1,62;58\\nb;1,80;77\\nc;1,75;70\\n")
    >>> pcg.read_table("table.csv").to_dict("list")
    {'height': [1.62, 1.8, 1.75], 'weight': [58.0, 77.0, 70.0]}
    """
    columns = read_screened(call.path, call)
    table = table_of(columns, call, columns.raw.was_sparse)
    if columns.matrix is not None:
        frame = columns.matrix
    else:
        values = normal_scores(table.values) if table.options.transform == "rank" else table.values
        complete = len(values) == 0 or table.source_rows[-1] == len(values) - 1
        frame = pd.DataFrame(values, None if complete else table.source_rows, list(table.names), copy=False)
    frame.attrs["notes"] = list(table.notes)
    return frame


def load_table(data: Any, options: TableOptions) -> Table:
    """Read any input, refuse it if no c could fit it, and warn of what may mislead."""
    return judged(prepare_table(data, options))


def prepare_table(data: Any, options: TableOptions) -> Table:
    """Read any input and apply the options, without judging whether it can be fitted."""
    columns = read_screened(data, options)
    return resolve_auto(table_of(columns, options, columns.raw.was_sparse))


def judged(table: Table) -> Table:
    """Refuse a table that no c could fit, and warn of what may mislead."""
    if fault := next(faults(table), None):
        raise InputError(fault)
    with np.errstate(all="ignore"):  # a check that overflows finds nothing
        table = replace(table, warnings=tuple(table_warnings(table)))
    for message in table.warnings:
        warn(message)
    return table
