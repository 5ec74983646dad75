"""From any input to a checked table."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
import pandas as pd

from pcg_dask._errors import InputError
from pcg_dask.tables.checks import faults
from pcg_dask.tables.options import TableOptions
from pcg_dask.tables.table import Table
from pcg_dask.tables.transforms import take_logs


def read_table(path: str | os.PathLike[str], **options: Any) -> pd.DataFrame:
    """Read the variables of a file."""
    TableOptions.from_mapping(options)
    return pd.read_csv(path, float_precision="round_trip")


def load_table(data: Any, options: TableOptions) -> Table:
    """Read any input and run the checks that do not depend on c."""
    frame = read_table(data) if isinstance(data, str | os.PathLike) else pd.DataFrame(data)
    if isinstance(data, np.ndarray):
        frame.columns = [f"V{j + 1}" for j in range(frame.shape[1])]
    groups, strata = (
        None
        if given is None
        else pd.factorize(frame[given] if isinstance(given, str) else np.asarray(given))[0]
        for given in (options.groups, options.strata)
    )
    frame = frame[list(options.columns or frame.columns)]
    frame = frame.drop(columns=[*(options.drop or ()), *options.design_columns.values()], errors="ignore")
    values, names = np.ascontiguousarray(frame, dtype=float), tuple(map(str, frame.columns))
    rows = np.arange(len(values))
    if options.missing == "listwise":
        rows = rows[~np.isnan(values).any(axis=1)]
        values = values[rows]
        groups, strata = (None if codes is None else codes[rows] for codes in (groups, strata))
    if options.transform in ("log", "clr"):
        values, _ = take_logs(values, names, options)
    table = Table(values, names, rows, groups, strata, options.transform, options.missing, len(rows), ())
    for fault in faults(table):
        raise InputError(fault)
    return table
