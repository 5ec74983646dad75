"""Dividing the input into the tables of the networks: by a column, by rolling window, or a file each."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from glob import glob
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pcg_dask._errors import InputError
from pcg_dask._messages import Message, Remedy
from pcg_dask._wording import listing, plural
from pcg_dask.collection.networks_options import NetworksOptions
from pcg_dask.io.column_reading import Columns, read_columns
from pcg_dask.io.raw_table import RawTable, as_name
from pcg_dask.io.side_columns import check_index_of_by
from pcg_dask.io.variable_choice import cells_named, design_codes
from pcg_dask.loading.sparse_screening import read_screened
from pcg_dask.workflow.planning.spec import Spec

_COMPRESSED = (".gz", ".bz2", ".xz", ".zip")


@dataclass(frozen=True, eq=False)
class Division:
    """The networks' labels, and how to read the rows of each when it is needed."""

    labels: list[str]
    # Returns a network's columns, not yet filtered or transformed, and the options as they apply to them.
    read: Callable[[str], tuple[Columns, Spec]]
    # The options that divided the rows. A store takes more networks only if these are the same.
    how: dict[str, Any] = field(default_factory=dict)
    # By column, a value for each label: what describes a whole network, such as a diagnosis.
    descriptors: dict[str, list[Any]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


def divide(data: Any, options: NetworksOptions) -> Division:
    is_divided = options.by is not None or options.window is not None
    if (tables := _separate_tables(data)) is not None:
        if is_divided:
            problem = "Each of these tables gets a network, and by and window divide a single table."
            remedy = Remedy("Drop them", by=None, window=None, step=None)
            raise InputError(Message("divided_twice", problem, "{}, or join the tables into one.", remedy))
        return of_tables(tables, options.part(Spec))
    if not is_divided:
        advice = "Say how to divide the rows, with {} or {}; or give several files."
        raise InputError(Message("undivided", "", advice, Remedy(by="NAME"), Remedy(window="N")))
    columns = read_columns(data, options)
    if columns.matrix is not None:
        raise InputError("This is a correlation or covariance matrix, which has no rows to divide.")
    return _by_window(columns, options) if options.by is None else _by_column(columns, options, data)


def of_tables(tables: Mapping[Any, Any], spec: Spec) -> Division:
    """Give each table or file a network. A table is looked up only when it is read."""
    keys = {as_name(key): key for key in tables}
    if len(keys) < len(tables) or "" in keys or not keys:
        raise InputError("Give one or more tables, each with a label of its own.")
    return Division(list(keys), lambda label: (read_screened(tables[keys[label]], spec), spec))


def _separate_tables(data: Any) -> Mapping[Any, Any] | None:
    """Return the tables by label, if `data` is several: a pattern for files, a list or a mapping."""
    if isinstance(data, str) and "*" in data and "://" not in data and not os.path.lexists(data):
        pattern, data = data, sorted(glob(os.path.expanduser(data)))  # noqa: PTH111, PTH207
        if not data:
            raise InputError(f"No file matches {pattern}. Check the pattern.")
    if not isinstance(data, Mapping | list | tuple):
        return None
    items = list(data.values() if isinstance(data, Mapping) else data)
    are_paths = [isinstance(item, str | os.PathLike) for item in items]
    if not all(
        is_path or len(getattr(item, "shape", ())) == 2
        for is_path, item in zip(are_paths, items, strict=True)
    ):
        return None  # one table, as a list of rows or a mapping of columns
    paths = [os.fspath(path) for path in compress(items, are_paths)]
    if absent := [path for path in paths if "://" not in path and not Path(path).expanduser().exists()]:
        raise InputError(f"There is no file {listing(absent)}. Check the path.")
    if isinstance(data, Mapping):
        return data
    labels = _file_labels(paths) if paths and all(are_paths) else range(1, len(items) + 1)
    return dict(zip(labels, items, strict=True))


def _file_labels(paths: Sequence[str]) -> list[str]:
    """Name each file by its stem, with as many of its folders as it takes to tell them all apart."""
    plain = [Path(os.path.abspath(path)) for path in paths]  # noqa: PTH100 (a link keeps its own name)
    plain = [path.with_suffix("") if path.suffix.lower() in _COMPRESSED else path for path in plain]
    parts = [(*path.parent.parts, path.stem) for path in plain]
    if repeated := [names[-1] for names, count in Counter(parts).items() if count > 1]:
        raise InputError(f"Several files are called {listing(repeated)}. Give each once, under its own name.")
    depth = 1
    while len({names[-depth:] for names in parts}) < len(parts):
        depth += 1
    return ["/".join(names[-depth:]) for names in parts]


def _by_column(columns: Columns, options: NetworksOptions, data: Any) -> Division:
    by, raw = options.by, columns.raw
    check_index_of_by(by, data)
    codes = _codes(columns, "by", by)
    order = np.argsort(codes, kind="stable")
    starts = np.searchsorted(codes[order], np.arange(codes.max() + 1))
    labels = [as_name(label) for label in _cells(columns, by)[order[starts]]]
    if alike := [label for label, count in Counter(labels).items() if count > 1]:
        raise InputError(f"by writes the label {listing(alike)} in several ways. Write each in one way.")

    descriptors = _descriptors(columns, order, starts)
    descriptors.pop(by if isinstance(by, str) else "", None)
    varies = [name not in descriptors for name in columns.names]
    if not all(varies) and any(varies):
        constant = listing(name for name in columns.names if name in descriptors)
        raw.left_out.append(f"{constant} (the same within each network)")
        values, names = columns.values.compress(varies, axis=1), list(compress(columns.names, varies))
        columns = replace(columns, values=values, names=names)
    rows = dict(zip(labels, np.split(order, starts[1:]), strict=True))
    how = {"by": by if isinstance(by, str) else None}
    return _of_rows(columns, options, rows, how, descriptors)


def _by_window(columns: Columns, options: NetworksOptions) -> Division:
    n, window = len(columns.values), options.window or 0
    step = options.step or window // 5
    if window > n:
        raise InputError(f"A window of {window:,} rows is longer than the table's {n:,}. Give a shorter one.")
    # Dates, if the rows have them. Either way, rows that are appended change no window's label.
    index = columns.side.index
    has_labels = not isinstance(index, pd.RangeIndex) and index.is_unique
    times = list(index) if has_labels else (columns.raw.source_rows + 1).tolist()
    starts = range(0, n - window + 1, step)
    rows = {
        f"{times[first]} to {times[first + window - 1]}": slice(first, first + window) for first in starts
    }
    ends = {
        "start": [times[first] for first in starts],
        "end": [times[first + window - 1] for first in starts],
    }
    if unused := n - starts[-1] - window:
        columns.raw.left_out.append(f"the last {plural(unused, 'row')}, too few for another step")
    return _of_rows(columns, options, rows, {"window": window, "step": step}, ends)


def _of_rows(
    columns: Columns,
    options: NetworksOptions,
    rows: Mapping[str, np.ndarray | slice],
    how: dict[str, Any],
    descriptors: dict[str, list[Any]],
) -> Division:
    raw, spec = columns.raw, options.part(Spec)
    given = {name: labels for name in ("groups", "strata") if (labels := getattr(spec, name)) is not None}
    codes = {name: _codes(columns, name, labels) for name, labels in given.items()}

    def read(label: str) -> tuple[Columns, Spec]:
        own = rows[label]
        values = columns.values[own]
        # No note of the whole table is kept, so that more rows change no byte of an earlier network.
        own_raw = RawTable(columns.names, values, line_word=raw.line_word, notes=[f"the rows of {label!r}"])
        own_raw.lines = None if raw.lines is None else raw.lines[own]
        own_labels: dict[str, Any] = {}
        for name, labels in given.items():
            if isinstance(labels, str):
                own_raw.row_metadata[labels] = codes[name][own]
            else:
                own_labels[name] = codes[name][own]
        covariates = (
            None if columns.covariates is None else columns.covariates.iloc[own].reset_index(drop=True)
        )
        part = Columns(values, columns.names, own_raw, [], columns.side.iloc[own], covariates)
        return part, replace(spec, **own_labels)

    source, *reading = raw.notes
    size = f"{plural(len(columns.values), 'sample')} × {plural(len(columns.names), 'variable')}"
    notes = [f"Read {source} as {size}" + (f": {', '.join(reading)}." if reading else ".")]
    notes += [f"Left out: {'; '.join(raw.left_out)}."] if raw.left_out else []
    return Division(list(rows), read, how, descriptors, tuple(notes))


def _codes(columns: Columns, option: str, given: Any) -> np.ndarray:
    codes = design_codes(columns.raw, columns.all_names, option, given, np.arange(len(columns.values)))
    assert codes is not None
    return codes


def _cells(columns: Columns, given: Any) -> np.ndarray:
    """Return each row's label. Labels that were passed as such may also cover rows that `where` left out."""
    if isinstance(given, str):
        return cells_named(columns.raw, columns.all_names, given, "by")
    labels = np.asarray(given, object)
    return labels[columns.raw.aligned(len(labels))]


def _descriptors(columns: Columns, order: np.ndarray, starts: np.ndarray) -> dict[str, list[Any]]:
    """Find the columns that have one value, gaps aside, in each run of `order`, and return those values."""
    raw, found = columns.raw, {}
    numbers = raw.numbers[order]
    low, high = np.fmin.reduceat(numbers, starts), np.fmax.reduceat(numbers, starts)
    for j in np.flatnonzero(~(low < high).any(axis=0) & np.isfinite(low).any(axis=0)):
        found[columns.all_names[j]] = pd.Series(np.where(np.isfinite(low[:, j]), low[:, j], np.nan))
    by_network = columns.side.iloc[order].groupby(np.searchsorted(starts, np.arange(len(order)), "right"))
    for name in columns.side:
        found.pop(name, None)
        if by_network[name].nunique().max() == 1:
            found[name] = by_network[name].first()
    return {
        name: [
            None if pd.isna(value) else value if isinstance(value, float) else as_name(value)
            for value in each
        ]
        for name, each in found.items()
    }
