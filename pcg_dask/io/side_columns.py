"""The columns beside the variables: row labels, groups, strata and covariates, from any table."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pcg_dask._errors import InputError, warn
from pcg_dask._wording import listing, plural
from pcg_dask.io.input_options import InputOptions
from pcg_dask.io.labels import is_code_name, is_id_name
from pcg_dask.io.raw_table import DATES, RawTable, as_name, unique_names
from pcg_dask.io.readers import read_raw
from pcg_dask.io.variable_choice import NO_LABEL, find_columns, require_numbers

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")


def side_table(raw: RawTable, names: list[str], columns: list[int], options: InputOptions) -> pd.DataFrame:
    """Return these columns and the row metadata as a DataFrame, indexed by the row labels if there are any."""
    cells = {names[j]: column_values(raw, j, options) for j in columns}
    cells |= {name: _typed(values) for name, values in raw.row_metadata.items() if name not in cells}
    labels = row_labels(raw, columns)[1]
    index = pd.RangeIndex(len(raw.numbers)) if labels is None else pd.Index(labels, dtype=object)
    return _frame(cells, index)


def _frame(cells: dict[str, np.ndarray], index: pd.Index) -> pd.DataFrame:
    # The type is stated, or pandas would infer dates and strings.
    return pd.DataFrame({name: pd.Series(each, index, each.dtype) for name, each in cells.items()}, index)


def _typed(values: np.ndarray) -> np.ndarray:
    return values.astype(float) if values.dtype.kind in "biuf" else pd.Series(values).to_numpy(object)


def column_values(raw: RawTable, j: int, options: InputOptions) -> np.ndarray:
    """Return floats, or labels as objects. A missing one is NaN."""
    if j not in raw.words and j not in raw.excluded:
        return raw.numbers[:, j].copy()
    labels = pd.Series(raw.cells(j)).astype(object)
    absent = labels.isna() | labels.isin([*NO_LABEL, *(options.na_values or ())])
    return labels.mask(absent, np.nan).to_numpy()


def row_labels(raw: RawTable, columns: list[int]) -> tuple[int | None, list[str] | None]:
    """Return the column among `columns` that identifies the rows (None for the index), and its labels."""
    if raw.index is not None and raw.index.dtype.kind not in "iu":
        return None, [as_name(label) for label in raw.index]
    for j in columns:
        is_text = j in raw.words or raw.excluded.get(j) == DATES
        is_id = raw.named and (is_id_name(raw.names[j]) or (j == 0 and not raw.names[j]))
        if is_id or (j == 0 and is_text and pd.Series(raw.cells(j)).nunique() > 0.9 * len(raw.numbers)):
            return j, [as_name(label) for label in raw.cells(j)]
    return None, None if raw.index is None else [as_name(label) for label in raw.index]


def own_table(raw: RawTable, names: list[str], given: Any) -> tuple[Any, list[str]]:
    """Return the covariates' table or path, and the columns wanted from it. None if they are in the input."""
    if not isinstance(given, tuple):
        return given, []
    if len(set(given)) < len(given) and raw.aligned(len(given)) is not None and set(given).isdisjoint(names):
        return list(given), []  # a label for each row
    first, *rest = given
    if first in names or first in raw.row_metadata:
        return None, []
    path, *wanted = [first] if _exists(first) or Path(first).suffix in _TABLE_SUFFIXES else first.split(",")
    is_file = _exists(path) or Path(path).suffix.lower() in _TABLE_SUFFIXES
    is_column = path in names or path in raw.row_metadata
    return (path, [*wanted, *rest]) if is_file and not is_column else (None, [])


def _exists(path: str) -> bool:
    return os.path.exists(os.path.expanduser(path))  # noqa: PTH110, PTH111 (these never raise)


def named_covariates(raw: RawTable, names: list[str], options: InputOptions) -> pd.DataFrame:
    known = [*names, *(name for name in raw.row_metadata if name not in names)]
    found = find_columns(options.covariate_names, known, "covariates")[0]
    cells = {
        known[j]: _covariate(raw, j, known[j], options)
        if j < len(names)
        else _typed(raw.row_metadata[known[j]])
        for j in found
    }
    return _with_codes(cells, raw, options)


def _covariate(raw: RawTable, j: int, name: str, options: InputOptions) -> np.ndarray:
    if j in raw.words and j not in raw.excluded:
        numbers = np.unique(raw.numbers[:, j][~np.isnan(raw.numbers[:, j])])
        # A typo among measurements must not turn each value into a category.
        if len(numbers) > max(5, len(set(raw.words[j].values()))) and not is_code_name(name):
            require_numbers(raw, j, name)
    return column_values(raw, j, options)


def _with_codes(cells: dict[str, np.ndarray], raw: RawTable, options: InputOptions) -> pd.DataFrame:
    """Turn the whole numbers that stand for sites or subjects into labels."""
    for name, values in cells.items():
        is_code = is_code_name(name) or options.design_columns.get(name, "covariates") != "covariates"
        if is_code and values.dtype.kind == "f" and not (values % 1 > 0).any():
            cells[name] = np.array([as_name(code) or np.nan for code in values.tolist()], dtype=object)
    kinds = {name: "numbers" if values.dtype.kind == "f" else "categories" for name, values in cells.items()}
    for kind in dict.fromkeys(kinds.values()):
        raw.notes.append(f"covariates {listing(name for name in kinds if kinds[name] == kind)} as {kind}")
    return _frame(cells, pd.RangeIndex(len(raw.numbers)))


def joined_covariates(
    source: Any, wanted: list[str], data: Any, raw: RawTable, side: list[int], options: InputOptions
) -> pd.DataFrame:
    """Read the `wanted` columns of a table of covariates, or all, and put its rows in the order of the input's."""
    if not isinstance(source, str | os.PathLike | pd.DataFrame | pd.Series) and np.ndim(source) == 1:
        source = pd.DataFrame({"covariate": source if hasattr(source, "shape") else list(source)})
    elif isinstance(source, pd.Series):
        source = source.to_frame("covariate" if source.name is None else source.name)
    reading = InputOptions(covariates=("*",), na_values=options.na_values)
    try:
        other = read_raw(source, reading)
        if other.sparse is not None:
            other.numbers = other.sparse.dense()
        names = unique_names(other.names)
        chosen = find_columns(wanted, names, "covariates")[0] if wanted else range(len(names))
    except InputError as error:
        raise InputError(f"In covariates: {error}") from None
    other.blank_codes(options.missing_codes)
    key, rows = _matching_rows(other, source, raw, data, side, options)
    cells = {
        names[j]: _covariate(other, j, names[j], reading)[rows]
        for j in chosen
        if j != key and (other.names[j] or j in other.words or not np.isnan(other.numbers[:, j]).all())
    }
    if not cells:
        raise InputError("The table of covariates has no column besides its row labels.")
    return _with_codes(cells, raw, options)


def _labels_of_covariates(
    other: RawTable, ours: list[str] | None, name: str | None
) -> tuple[int | None, list[str] | None]:
    """Return the covariates' key column and its labels: found by name, by shared labels, or by `row_labels`."""
    known, columns = set(ours or ()), list(range(len(other.names)))

    def labels(j: int) -> list[str]:
        return [as_name(label) for label in other.cells(j)]

    if name and name in other.names:
        return other.names.index(name), labels(other.names.index(name))
    for j in sorted(other.words.keys() | other.excluded.keys()):
        if len(known.intersection(labels(j))) > len(known) / 2:
            return j, labels(j)
    key, theirs = row_labels(other, columns if len(columns) > 1 else [])
    if key is not None and theirs and len(set(theirs)) < len(theirs) and known.isdisjoint(theirs):
        return None, None  # a column such as "subject" is then a covariate itself
    return key, theirs


def _matching_rows(
    other: RawTable, source: Any, raw: RawTable, data: Any, side: list[int], options: InputOptions
) -> tuple[int | None, np.ndarray]:
    """Return the column that labels the covariates' rows, and their row for each of the input's."""
    column, ours = row_labels(raw, side)
    n, length = len(raw.numbers), len(other.numbers)
    if isinstance(source, pd.DataFrame) and not source.index.equals(pd.RangeIndex(length)):
        other.index = source.index.to_numpy()
    key, theirs = _labels_of_covariates(other, ours, None if column is None else raw.names[column])
    if isinstance(data, pd.DataFrame) and isinstance(source, pd.DataFrame) and key is None:
        index = data.columns if options.transpose else data.index
        if (kept := raw.aligned(len(index))) is not None:
            is_same = index[:length].equals(source.index) and kept[-1] < length
            if is_same or (source.index.is_unique and index[kept].isin(source.index).all()):
                raw.notes.append("covariates joined on the index")
                return None, kept if is_same else source.index.get_indexer(index[kept])
    if ours is not None and theirs is not None:
        raw.notes.append("covariates joined on the row labels")
        return key, np.arange(n) if ours == theirs else _look_up(ours, theirs)
    if (positions := raw.aligned(length)) is None:
        raise InputError(
            f"The covariates have {plural(length, 'row')} and the table has {n:,}, and without row labels in "
            "both they are matched by position. Give both a column of ids, or the same rows."
        )
    if theirs is not None:
        warn(
            f"The covariates have row labels ({listing(theirs, 3)}) but the table has none, so rows were "
            "matched by position. Check that both are in the same order."
        )
    raw.notes.append("covariates matched by position")
    return key, positions


def _look_up(ours: list[str], theirs: list[str]) -> np.ndarray:
    index = pd.Index(theirs, dtype=object)
    if repeated := list(index[index.duplicated() & index.isin(ours)].unique()):
        raise InputError(
            f"The covariates have several rows labelled {listing(repeated)}. Keep one row for each label."
        )
    positions = {label: row for row, label in enumerate(theirs) if label}
    if absent := [label for label in dict.fromkeys(ours) if label not in positions]:
        spare = sorted(positions.keys() - set(ours))
        raise InputError(
            f"The covariates have no row for {plural(len(absent), 'label')} of the table: {listing(absent)}. "
            + (f"Their unmatched labels are {listing(spare)}. " if spare else "")
            + "Make the labels agree, or remove those rows from the table."
        )
    return np.array([positions[label] for label in ours])


def check_index_of_by(by: object, data: object) -> None:
    """Refuse labels that would be matched to the rows by position, though their index says otherwise."""
    if isinstance(by, pd.Series) and isinstance(data, pd.DataFrame) and not by.index.equals(data.index):
        raise InputError("The index of by is not the table's. Pass by.loc[table.index] or by.to_numpy().")
