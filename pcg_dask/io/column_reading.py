"""Read any input and choose its variables. Their values are not yet transformed or checked."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pcg_dask._errors import InputError
from pcg_dask._wording import plural
from pcg_dask.io.input_options import InputOptions
from pcg_dask.io.matrices.matrix_detection import find_matrix
from pcg_dask.io.matrices.synthetic_rows import complete_matrix, describe_need_of_n, synthetic_rows
from pcg_dask.io.raw_table import RawTable, unique_names
from pcg_dask.io.readers import read_raw
from pcg_dask.io.side_columns import joined_covariates, named_covariates, own_table, side_table
from pcg_dask.io.summary_rows import trim_totals
from pcg_dask.io.survey_answers import code_answers
from pcg_dask.io.transposing import transpose
from pcg_dask.io.variable_choice import choose_variables


@dataclass(frozen=True, eq=False)
class Columns:
    """The variables, and the input that they were chosen from."""

    values: np.ndarray  # (n, p) float64; NaN is missing
    names: list[str]
    raw: RawTable
    all_names: list[str]  # of the columns of `raw`
    # What describes the rows (text, ids, dates, groups), as floats or objects, indexed by any row labels.
    side: pd.DataFrame
    covariates: pd.DataFrame | None = None  # n rows; numbers are floats and categories are objects
    # The input, if it is a correlation or covariance matrix. Given `n`, `values` are rows simulated from it.
    matrix: pd.DataFrame | None = None
    fault: str | None = None  # the error to raise before a fit, if `values` are a matrix and `n` is unknown


def read_columns(data: Any, options: InputOptions) -> Columns:
    """Read a file or an object, transpose it if need be, and separate variables, covariates and labels."""
    _check_label_order(data, options)
    raw, already_dropped = read_raw(data, options), set[str]()
    options = replace(options, **raw.implied)
    n, p = raw.numbers.shape
    if not raw.numbers.size:
        raise InputError(f"The table is empty: it has {plural(n, 'sample')} and {plural(p, 'column')}.")
    if (matrix := find_matrix(raw)) is not None:
        return _of_matrix(complete_matrix(matrix, raw, options), raw, options)
    if options.n is not None:
        raise InputError(
            f"n goes with a correlation or covariance matrix, but this table ({n:,} rows × {p:,} columns) looks "
            "like samples. Remove n; or, for a matrix, keep only its square of numbers and their names."
        )
    trim_totals(raw, options)
    if options.transpose:
        raw, already_dropped = transpose(raw, options)
        if not raw.numbers.size:
            raise InputError("The table has no columns of numbers to use as samples.")
        trim_totals(raw, options)
    all_names = unique_names(raw.names)
    raw.blank_codes(options.na_values)
    if options.levels:
        code_answers(raw, all_names, options)
    covariates = None
    if (source := own_table(raw, all_names, options.covariates)) is not None:
        options = replace(options, covariates=None)
    elif options.covariates is not None:
        covariates = named_covariates(raw, all_names, options)
    chosen, side = choose_variables(raw, all_names, options, already_dropped)
    if source is not None:
        covariates = joined_covariates(source, data, raw, side, options)
    values = raw.numbers if chosen == list(range(len(all_names))) else raw.numbers.take(chosen, axis=1)
    names = [all_names[j] for j in chosen]
    return Columns(values, names, raw, all_names, side_table(raw, all_names, side, options), covariates)


def _of_matrix(matrix: pd.DataFrame, raw: RawTable, options: InputOptions) -> Columns:
    names = list(matrix)
    if options.n is None:
        values, fault = matrix.to_numpy(), describe_need_of_n(matrix, raw)
    else:
        values, fault = synthetic_rows(matrix, options.n, raw, options), None
    rows = RawTable(names, values, notes=raw.notes, left_out=raw.left_out)
    return Columns(values, names, rows, names, pd.DataFrame(index=range(len(values))), None, matrix, fault)


def _check_label_order(data: Any, options: InputOptions) -> None:
    """Refuse a Series of labels in another order than the DataFrame, since labels are matched by position."""
    if not isinstance(data, pd.DataFrame):
        return
    rows = data.columns if options.transpose else data.index
    for option, labels in ("groups", options.groups), ("strata", options.strata):
        if isinstance(labels, pd.Series) and not labels.index.equals(rows) and set(labels.index) == set(rows):
            raise InputError(
                f"The index of {option} is in another order than the table's. Pass {option}.loc[table.index] "
                f"to match them by index, or {option}.to_numpy() to match them by position."
            )
