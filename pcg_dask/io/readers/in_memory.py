"""Arrays, DataFrames and DataArrays, eager or on Dask."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pcg_dask._errors import InputError
from pcg_dask._wording import quote
from pcg_dask.io import size_limits
from pcg_dask.io.input_options import InputOptions
from pcg_dask.io.labels import warn_if_variables_in_rows
from pcg_dask.io.number_formats import Cell, detect_number_format
from pcg_dask.io.raw_table import DATES, RawTable
from pcg_dask.io.readers.annotated_matrices import read_anndata, read_biom_table, read_sparse
from pcg_dask.io.readers.reader_support import choose_table


def read_object(data: Any, options: InputOptions) -> RawTable:
    """Wrap data that is already in Python. Libraries are known by name, so that none is imported in vain."""
    library = type(data).__module__.partition(".")[0]
    if library == "xarray":
        return read_xarray(data, options)
    if is_anndata(data):
        return read_anndata(data, options)
    if library == "biom":
        return read_biom_table(data, options)
    if hasattr(data, "tocsr") and len(data.shape) == 2 and not options.row_names:
        return read_sparse(data, options)
    if library in ("dask", "dask_expr") and hasattr(data, "columns"):
        return _read_partitions(data, options)
    if hasattr(data, "to_pandas"):
        data = data.to_pandas()
    elif isinstance(data, Mapping | pd.Series) or _holds_records(data):
        try:
            data = pd.DataFrame(data)
        except ValueError as error:
            raise InputError(f"The data's columns do not form a table: {error}.") from None
    return read_frame(data, options) if isinstance(data, pd.DataFrame) else read_array(data, options)


def is_anndata(data: Any) -> bool:
    return any(kind.__name__ == "AnnData" for kind in type(data).__mro__)


def _holds_records(data: Any) -> bool:
    if isinstance(data, list):
        return bool(data) and all(isinstance(row, Mapping) for row in data)
    return bool(getattr(getattr(data, "dtype", None), "names", None))


def _read_partitions(data: Any, options: InputOptions) -> RawTable:
    """Compute a Dask DataFrame a few partitions at a time; all at once it would be in memory three times."""
    lengths = np.asarray(data.map_partitions(len).compute())
    size_limits.check_shape(int(lengths.sum()), len(data.columns))
    raw = RawTable(_column_names(data), np.empty((lengths.sum(), len(data.columns))))
    design = options.design_among(raw.names)
    # Text must be parsed as a whole column, and labels keep their type, so these few columns are gathered.
    as_objects = [
        j
        for j, dtype in enumerate(data.dtypes)
        if dtype.kind not in "biuf" or j in design or (j == 0 and options.transpose)
    ]
    numeric = sorted(set(range(len(raw.names))) - set(as_objects))
    gathered = []
    for parts, rows in _batches(lengths.tolist(), len(raw.names)):
        frame = data.partitions[parts].compute()
        if len(frame) != rows.stop - rows.start:
            raise InputError(
                "The Dask DataFrame differs each time it is computed. Call persist() on it first."
            )
        block = frame.iloc[:, numeric].to_numpy(dtype=float, na_value=np.nan)
        raw.numbers[rows, numeric if as_objects else slice(None)] = block
        gathered.append(frame.iloc[:, as_objects].copy())
    if gathered:
        rest = pd.concat(gathered)
        for position, j in enumerate(as_objects):
            fill_columns(raw, rest.iloc[:, [position]], j, options)
        set_index(raw, rest.index)
    return raw


def _batches(lengths: Sequence[int], width: int) -> Iterator[tuple[slice, slice]]:
    """Group chunks of rows into batches; yield the slice of chunks and that of rows."""
    first = start = stop = 0
    for last, length in enumerate(lengths, 1):
        stop += length
        if (stop - start) * width >= size_limits.BATCH_CELLS or last == len(lengths):
            yield slice(first, last), slice(start, stop)
            first, start = last, stop


def read_array(data: Any, options: InputOptions) -> RawTable:
    """Wrap a matrix, without a copy if it is float64 in memory."""
    kind = type(data).__name__
    if not hasattr(data, "shape"):
        try:
            data = np.asarray(data)
        except ValueError:
            raise InputError(
                "The data's rows differ in length. Give a table with one row per sample."
            ) from None
    if len(data.shape) != 2 or not hasattr(data, "dtype"):
        raise InputError(
            f"The data must be a table of samples by variables (an array, a DataFrame or a file's path), "
            f"but this {kind} has shape {tuple(data.shape)}."
        )
    if np.isnan(data.shape).any():
        data = data.copy().compute_chunk_sizes()
    size_limits.check_shape(*data.shape)
    if np.dtype(data.dtype).kind not in "biuf":
        raw = read_frame(pd.DataFrame(np.asarray(data)), options)
        raw.names, raw.named = [""] * data.shape[1], False
        return raw
    numbers = _gather(data) if hasattr(data, "dask") else _as_floats(data)
    return RawTable([""] * numbers.shape[1], numbers, named=False, plain_array=True)


def _as_floats(data: Any) -> np.ndarray:
    if np.ma.isMaskedArray(data):
        return np.asarray(np.ma.filled(data.astype(float), np.nan))
    return np.asarray(data.toarray() if hasattr(data, "toarray") else data, dtype=float)


def _gather(data: Any) -> np.ndarray:
    """Compute a Dask array a few chunks at a time; all at once it would be in memory twice."""
    numbers = np.empty(data.shape)
    for _, rows in _batches(data.chunks[0], data.shape[1]):
        numbers[rows] = _as_floats(data[rows].compute())
    return numbers


def _column_names(frame: Any) -> list[str]:
    return [
        " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name) for name in frame.columns
    ]


def read_frame(frame: pd.DataFrame, options: InputOptions) -> RawTable:
    """Wrap a DataFrame, without a copy if it is one block of float64."""
    size_limits.check_shape(*frame.shape)
    names = _column_names(frame)
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in set(frame.dtypes)):
        raw = RawTable(names, frame.to_numpy(dtype=float))
        _keep_labels(raw, frame, 0, options)
    else:
        raw = RawTable(names, np.empty(frame.shape))
        fill_columns(raw, frame, 0, options)
    set_index(raw, frame.index)
    return raw


def set_index(raw: RawTable, index: pd.Index) -> None:
    """Keep a DataFrame's index, for names after transposing and for groups or strata."""
    if not isinstance(index, pd.RangeIndex):
        raw.index = index.to_numpy()
    for level, name in enumerate(index.names):
        if name is not None:
            raw.row_metadata[str(name)] = index.get_level_values(level).to_numpy()


def _keep_labels(raw: RawTable, frame: pd.DataFrame, start: int, options: InputOptions) -> None:
    design = options.design_among(raw.names[start : start + frame.shape[1]])
    for j in {*design, 0} if start == 0 and frame.shape[1] else design:
        raw.labels[start + j] = frame.iloc[:, j].to_numpy()


def fill_columns(raw: RawTable, frame: pd.DataFrame, start: int, options: InputOptions) -> None:
    """Copy a DataFrame into the raw table's columns from `start` on."""
    _keep_labels(raw, frame, start, options)
    numbers = raw.numbers[:, start : start + frame.shape[1]]
    numeric = np.array([dtype.kind in "biuf" for dtype in frame.dtypes])
    edges = np.flatnonzero(np.diff(numeric, prepend=False, append=False))
    for first, last in edges.reshape(-1, 2):
        numbers[:, first:last] = frame.iloc[:, first:last].to_numpy(dtype=float, na_value=np.nan)
    for j in np.flatnonzero(~numeric).tolist():
        column, name = frame.iloc[:, j], raw.names[start + j]
        numbers[:, j] = np.nan
        if column.dtype.kind == "c":
            raise InputError(f"Complex data is not supported, and column {quote(name)} is complex.")
        if column.dtype.kind in "Mm":
            raw.excluded[start + j], raw.labels[start + j] = DATES, column.to_numpy()
        elif isinstance(column.dtype, pd.CategoricalDtype) and _are_codes(column.dtype):
            raw.excluded[start + j], raw.labels[start + j] = "categories", column.to_numpy()
        else:
            cells = _as_cells(column)
            numbers[:, j], words = detect_number_format([cells[:1000]], options, ".").parse(cells)
            if words:
                raw.words[start + j] = words
                text_cells = sum(map(len, raw.words.values()))
                size_limits.refuse_over(text_cells, size_limits.MAX_TEXT_CELLS, "cells of text")


def _are_codes(dtype: pd.CategoricalDtype) -> bool:
    return not dtype.ordered and dtype.categories.dtype.kind in "iuf"


def _as_cells(column: pd.Series) -> list[Cell]:
    def as_cell(value: object) -> Cell:
        if isinstance(value, bytes):
            return value.decode(errors="replace")
        return float(value) if isinstance(value, Real) else str(value)

    values = column.astype(object).where(column.notna(), "")
    return [value if type(value) is str else as_cell(value) for value in values]


def read_xarray(data: Any, options: InputOptions) -> RawTable:
    """Read an xarray Dataset or DataArray: one matrix, or one variable per column."""
    holder = data
    if hasattr(data, "data_vars"):
        matrices = [str(name) for name, array in data.data_vars.items() if array.ndim >= 2]
        if options.variable is None and not matrices:
            return _read_vectors(data, options)
        data = data[choose_table(matrices, options, "arrays with two or more dimensions")]
    if data.ndim != 2:
        raise InputError(
            f"The array must have two dimensions, samples and variables, but has {dict(data.sizes)}."
        )
    size_limits.check_shape(*data.shape)
    raw = read_array(data.data, options)
    down, across = data.dims
    if across in data.coords:
        raw.names, raw.named = [str(name) for name in _decoded(data[across].values)], True
    if down in data.coords:
        raw.index = _decoded(data[down].values)
    samples = across if options.transpose else down
    for name in options.label_columns:
        if name in getattr(holder, "variables", holder.coords) and holder[name].dims == (samples,):
            raw.row_metadata[name] = holder[name].values
    warn_if_variables_in_rows(str(down), options)
    name = "" if data.name is None else f"array {quote(data.name)}, "
    raw.notes.append(f"{name}samples along {quote(samples)}")
    return raw


def _decoded(labels: np.ndarray) -> np.ndarray:
    return np.char.decode(labels, errors="replace") if labels.dtype.kind == "S" else labels


def _read_vectors(data: Any, options: InputOptions) -> RawTable:
    data = data.drop_vars([name for name, array in data.variables.items() if array.ndim != 1])
    dimensions = {array.dims[0] for array in data.data_vars.values()}
    if len(dimensions) != 1:
        raise InputError("It must hold one array of samples by variables, or several along one dimension.")
    data = data.drop_dims(set(data.dims) - dimensions)
    size_limits.check_shape(data.sizes[dimensions.pop()], len(data.variables))
    raw = read_frame(pd.DataFrame({name: array.values for name, array in data.data_vars.items()}), options)
    raw.row_metadata = {name: data[name].values for name in options.label_columns if name in data.coords}
    return raw
