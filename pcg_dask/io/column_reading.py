"""Read any input and choose its rows and variables. Their values are not yet transformed or checked."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from pcg_dask._errors import InputError
from pcg_dask._wording import plural
from pcg_dask.io.input_options import InputOptions
from pcg_dask.io.long_tables import pivot, warn_if_long
from pcg_dask.io.matrices.matrix_detection import find_matrix
from pcg_dask.io.matrices.synthetic_rows import complete_matrix, describe_need_of_n, synthetic_rows
from pcg_dask.io.raw_table import RawTable, unique_names
from pcg_dask.io.readers import read_raw
from pcg_dask.io.readers.reader_support import reading
from pcg_dask.io.row_choice import matching_rows
from pcg_dask.io.side_columns import joined_covariates, named_covariates, own_table, side_table
from pcg_dask.io.sparse_matrix import SparseMatrix
from pcg_dask.io.summary_rows import trim_codes, trim_totals
from pcg_dask.io.survey_answers import code_answers
from pcg_dask.io.transposing import transpose
from pcg_dask.io.variable_choice import choose_variables, find_columns
from pcg_dask.io.variable_kinds import note_codes, warn_of_nested_ranks

# Given a sparse matrix, it returns the positions of the columns that later filters could keep,
# and adds to the list a phrase for those that it leaves out.
Screen = Callable[[SparseMatrix, list[str]], np.ndarray]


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


def read_columns(data: Any, options: InputOptions, screen: Screen | None = None) -> Columns:
    """Read a file or an object, turn it if need be, and separate variables, covariates and labels."""
    _check_label_order(data, options)
    with np.errstate(all="ignore"):  # infinite and huge cells are refused later, by name
        return _read_columns(data, options, screen)


def _read_columns(data: Any, options: InputOptions, screen: Screen | None) -> Columns:
    raw = read_raw(data, options)
    options = replace(options, **raw.implied)
    if raw.sparse is not None:
        with reading(data) if isinstance(data, str | PathLike) else nullcontext():
            options = _make_dense(raw, raw.sparse, options, screen)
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
    raw, options = _with_samples_in_rows(raw, options)
    all_names = unique_names(raw.names)
    rows = matching_rows(raw, all_names, options)
    raw.blank_codes(options.missing_codes)
    if options.levels:
        code_answers(raw, all_names, options)
    source, wanted = own_table(raw, all_names, options.covariates)
    if source is not None:
        options = replace(options, covariates=None)
    # Counters and ids are recognised among all the rows, before `where` puts gaps in them.
    chosen, side = choose_variables(raw, all_names, options, rows)
    if rows is not None:
        raw.keep_rows(rows)
    names = [all_names[j] for j in chosen]
    warn_of_nested_ranks(raw, names, options)
    warn_if_long(raw, all_names, chosen, side, options)
    note_codes(raw, all_names, chosen)
    covariates = None
    if source is not None:
        covariates = joined_covariates(source, wanted, data, raw, side, options)
    elif options.covariates is not None:
        covariates = named_covariates(raw, all_names, options)
    values = raw.numbers if chosen == list(range(len(all_names))) else raw.numbers.take(chosen, axis=1)
    return Columns(values, names, raw, all_names, side_table(raw, all_names, side, options), covariates)


def _with_samples_in_rows(raw: RawTable, options: InputOptions) -> tuple[RawTable, InputOptions]:
    """Leave out rows that are no samples, transpose and pivot. Also return the options that are left to apply."""
    trim_totals(raw, options)
    if options.transpose:
        raw, options = transpose(raw, options)
        if not raw.numbers.size:
            raise InputError("The table has no columns of numbers to use as samples.")
        trim_totals(raw, options)
    trim_codes(raw, options)
    if not options.pivot:
        return raw, options
    names = unique_names(raw.names)
    if (rows := matching_rows(raw, names, options)) is not None:
        raw.keep_rows(rows)
    raw.blank_codes(options.missing_codes)
    if options.levels:
        code_answers(raw, names, options)
    rest = replace(options, where=None, pivot=None, levels=None, row_names=None)
    return pivot(raw, names, options), rest


def _make_dense(
    raw: RawTable, matrix: SparseMatrix, options: InputOptions, screen: Screen | None
) -> InputOptions:
    """Fill `raw.numbers` with only the rows and columns that are wanted. Return the options left to apply."""
    if (rows := matching_rows(raw, [], options)) is not None:
        raw.keep_rows(rows)
    names = unique_names(raw.names)
    chosen = (
        range(len(names)) if options.columns is None else find_columns(options.columns, names, "columns")[0]
    )
    design = options.design_among(names)
    excluded = {*find_columns(options.drop or (), names, "drop")[0], *design}
    kept = np.array([j for j in chosen if j not in excluded], dtype=int)
    if others := len(names) - len(kept) - len(design):
        raw.left_out.append(f"{plural(others, 'column')} not chosen")
    matrix = replace(matrix, rows=raw.source_rows, missing_codes=options.missing_codes)
    if screen is not None and matrix.rows.size and kept.size:
        kept = kept[screen(matrix.take(kept), raw.left_out)]
    kept = np.append(kept, list(design)).astype(int)
    raw.numbers, raw.names = matrix.take(kept).dense(), [names[j] for j in kept]
    raw.sparse, raw.was_sparse = None, True
    return replace(options, where=None, columns=None, drop=None)


def _of_matrix(matrix: pd.DataFrame, raw: RawTable, options: InputOptions) -> Columns:
    names = list(matrix)
    if options.n is None:
        values, fault = matrix.to_numpy(), describe_need_of_n(matrix, raw)
    else:
        values, fault = synthetic_rows(matrix, options.n, raw, options), None
    rows = RawTable(names, values, notes=raw.notes, left_out=raw.left_out)
    return Columns(values, names, rows, names, pd.DataFrame(index=range(len(values))), None, matrix, fault)


def _check_label_order(data: Any, options: InputOptions) -> None:
    """Refuse a Series of labels in another order than the table, since labels are matched by position."""
    if isinstance(data, pd.DataFrame):
        rows = data.columns if options.transpose else data.index
    elif (rows := getattr(data, "var_names" if options.transpose else "obs_names", None)) is None:
        return
    for option, labels in ("groups", options.groups), ("strata", options.strata):
        if isinstance(labels, pd.Series) and not labels.index.equals(rows) and set(labels.index) == set(rows):
            raise InputError(
                f"The index of {option} is in another order than the table's. Pass {option}.loc[table.index] "
                f"to match them by index, or {option}.to_numpy() to match them by position."
            )
