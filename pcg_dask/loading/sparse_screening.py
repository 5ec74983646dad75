"""The column filters, applied to a sparse matrix so that only the columns that pass are made dense."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from pcg_dask._errors import InputError
from pcg_dask._messages import Message, Remedy, message_of
from pcg_dask._wording import plural
from pcg_dask.io.column_reading import Columns, read_columns
from pcg_dask.io.size_limits import check_shape
from pcg_dask.io.sparse_matrix import SparseMatrix
from pcg_dask.preprocessing.table_options import TableOptions

# Columns whose variance is this close to the last one kept stay too: the dense filter then decides among them.
_TIE = 1e-9


def read_screened(data: Any, options: TableOptions) -> Columns:
    """Read any input. Of a sparse one, only the columns that the filters could keep are made dense."""
    return read_columns(data, options, partial(_screen, options=options))


def _screen(matrix: SparseMatrix, left_out: list[str], options: TableOptions) -> np.ndarray:
    """Return the positions of the columns that max_missing, min_prevalence and most_variable could keep."""
    n, p = len(matrix.rows), len(matrix.columns)
    # The variance of a log-ratio or a difference is not that of one column's cells.
    by_cell = options.transform in ("none", "rank", "log")
    most = options.most_variable if by_cell else None
    kept = np.arange(p)
    if most or options.max_missing is not None or options.min_prevalence is not None:
        observed, nonzero, variance = _column_statistics(matrix, options)
        passes = (n - observed) / n <= (1 if options.max_missing is None else options.max_missing)
        passes &= nonzero / np.maximum(observed, 1) >= (options.min_prevalence or 0)
        # With fewer than two, the dense filter must see a failing column, to say which option is too strict.
        passes[np.flatnonzero(~passes)[: 2 if passes.sum() < 2 else 0]] = True
        kept = np.flatnonzero(passes)
        if len(kept) < p:
            left_out.append(f"{plural(p - len(kept), 'column')} too often zero or missing")
        if most and most < len(kept):
            order = kept[np.argsort(-variance[kept], kind="stable")]
            count = max(most, int(np.sum(variance[kept] > variance[order[most - 1]] * (1 - _TIE))))
            if count < len(kept):
                left_out.append(f"{plural(len(kept) - count, 'column')} of lower variance")
            kept = np.sort(order[:count])
    try:
        check_shape(n, len(kept))
    except InputError as error:
        remedy = Remedy(most_variable="N") if by_cell else Remedy(min_prevalence="N")
        advice = "Choose the columns with {}, or the rows with where."
        raise InputError(Message("too_large_when_dense", message_of(error).problem, advice, remedy)) from None
    return kept


def _column_statistics(matrix: SparseMatrix, options: TableOptions) -> tuple[np.ndarray, ...]:
    """Return each column's count of observed cells, that of nonzero ones, and their variance after any log.

    The variance is infinite where a logarithm does not exist, so that the column stays and is refused by name.
    """

    def transformed(values: np.ndarray) -> np.ndarray:
        return np.log(values + (options.pseudocount or 0)) if options.transform == "log" else values

    p = len(matrix.columns)
    stored, nonzero, total, squares = np.zeros((4, p))
    origin = np.full(p, np.nan)  # one of the column's values: sums about it do not cancel
    for _, j, values in matrix.entries():
        stored += np.bincount(j, minlength=p)
        if (missing := np.isnan(values)).any():
            j, values = j[~missing], values[~missing]
        values, unset = transformed(values), np.isnan(origin)[j]
        origin[j[unset]] = values[unset]
        values = values - origin[j]
        nonzero += np.bincount(j, minlength=p)
        total += np.bincount(j, values, p)
        squares += np.bincount(j, values * values, p)
    zeros = np.zeros(p) if np.isnan(matrix.zero) else len(matrix.rows) - stored
    zero = transformed(np.zeros(p))
    offset = np.where(zeros > 0, zero - np.where(nonzero > 0, origin, zero), 0)
    count = np.maximum(nonzero + zeros, 1)
    variance = (squares + zeros * offset**2) / count - ((total + zeros * offset) / count) ** 2
    return nonzero + zeros, nonzero, np.where(np.isfinite(variance), np.maximum(variance, 0), np.inf)
