"""From any input to the columns that are variables, before their values are changed or judged."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pcg_dask._errors import InputError
from pcg_dask._wording import plural
from pcg_dask.io.input_options import InputOptions
from pcg_dask.io.matrix_input import completed, describe_need_of_n, synthetic_rows
from pcg_dask.io.raw_table import RawTable, unique_names
from pcg_dask.io.readers import read_raw
from pcg_dask.io.readers.square_matrix import find_matrix
from pcg_dask.io.side_columns import joined_covariates, named_covariates, own_table, side_table
from pcg_dask.io.summary_rows import trim_totals
from pcg_dask.io.survey_answers import code_answers
from pcg_dask.io.transposing import transpose
from pcg_dask.io.variable_choice import choose_variables


@dataclass(frozen=True, eq=False)
class Columns:
    """The variables, and the input that they were chosen from, whose columns are `all_names`.

    Attributes
    ----------
    side : DataFrame
        The columns that describe the rows: text, ids, dates and design columns, as floats or objects.
        Its index holds the row labels, or is a RangeIndex.
    covariates : DataFrame or None
        Row for row with `values`. Numbers are floats and categories are objects; NaN is missing.
    matrix : DataFrame or None
        The input, if it is a correlation or covariance matrix. With `n`, `values` are rows that stand in for it.
    fault : str or None
        Why `values` are no samples: they are a matrix, and `n` was not given.
    """

    values: np.ndarray
    names: list[str]
    raw: RawTable
    all_names: list[str]
    side: pd.DataFrame
    covariates: pd.DataFrame | None = None
    matrix: pd.DataFrame | None = None
    fault: str | None = None


def read_columns(data: Any, options: InputOptions) -> Columns:
    _check_label_order(data, options)
    raw, gone = read_raw(data, options), set[str]()
    options = replace(options, **raw.implied)
    if not raw.numbers.size:
        n, p = raw.numbers.shape
        raise InputError(f"The table is empty: it has {plural(n, 'sample')} and {plural(p, 'column')}.")
    if (matrix := find_matrix(raw)) is not None:
        return _of_matrix(completed(matrix, raw, options), raw, options)
    if options.n is not None:
        raise InputError(
            "n goes with a correlation or covariance matrix, but this table ({:,} rows × {:,} columns) looks like "
            "samples. Remove n; or, for a matrix, keep only its square of numbers and their names.".format(
                *raw.numbers.shape
            )
        )
    trim_totals(raw, options)
    if options.transpose:
        raw, gone = transpose(raw, options)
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
    chosen, side = choose_variables(raw, all_names, options, gone)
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
