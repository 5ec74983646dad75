"""Data frames and matrices that R saved, also inside lists. Nothing in a file is evaluated.

rdata parses the file into a tree. Only the chosen table is converted, and by position, so that functions
or models beside it do no harm and repeated names lose no column.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pcg_dask._errors import InputError
from pcg_dask.io import size_limits
from pcg_dask.io.input_options import InputOptions
from pcg_dask.io.raw_table import RawTable
from pcg_dask.io.readers.compression import opener_of
from pcg_dask.io.readers.declared_columns import DeclaredColumn, read_declared
from pcg_dask.io.readers.in_memory import read_object
from pcg_dask.io.readers.reader_support import choose_table, require

_NUMERIC_TYPES = ("LGL", "INT", "REAL", "CPLX")
_DATE_UNITS = {"Date": "D", "POSIXct": "s"}
_OTHER_DATES = {"yearmon", "yearqtr", "dates", "times", "hms", "ITime"}


def read_r(path: Path, options: InputOptions) -> RawTable:
    require("R files", "stats", "rdata")
    import rdata

    content = bytearray()
    with opener_of(path)[1](path, "rb") as stream:
        while chunk := stream.read(2**24):
            content += chunk
            size_limits.check_expansion(len(content), path.stat().st_size)
            size_limits.refuse_over(len(content), 8 * size_limits.MAX_CELLS, "bytes")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="rdata")  # about the suffix, and unmarked encodings
        try:
            parsed = rdata.parser.parse_data(bytes(content))
        except (ValueError, NotImplementedError, KeyError) as error:
            raise InputError(
                f"It is damaged, or holds an object that the package rdata cannot parse ({str(error)[:100]}). "
                "In R, save only the table's columns: saveRDS(data.frame(as.list(x)), file)."
            ) from None
        root = _RObject(parsed.object, options.encoding or parsed.extra.encoding or "utf-8")
        objects = {path.stem: root} if root.is_table else dict(root.items())
        tables = {name: each for top, found in objects.items() for name, each in _tables(top, found)}
        # A table that was saved by itself goes before one that is part of a model or a list.
        usual = [name for name in tables if name in objects]
        name = choose_table(tables, options, "data frames and matrices", usual, objects or [path.stem])
        raw = _read_table(tables[name], options)
    if not root.is_table:
        raw.notes.append(f"object {name!r}")
    return raw


class _RObject:
    """A node of rdata's tree, with its attributes by name."""

    def __init__(self, node: Any, encoding: str) -> None:
        self.node, self.encoding, self.type = node, encoding, node.info.type.name
        self.attributes = {} if node.attributes is None else dict(self._pairs(node.attributes))

    def attribute(self, name: str) -> np.ndarray:
        return self.attributes[name].vector() if name in self.attributes else np.array([])

    @property
    def classes(self) -> set[str]:
        return set(self.attribute("class"))

    @property
    def is_table(self) -> bool:
        return "data.frame" in self.classes or (
            self.type in _NUMERIC_TYPES and len(self.attribute("dim")) == 2
        )

    def items(self) -> Iterator[tuple[str, _RObject]]:
        """Yield the elements of a list or a workspace, with their names. Other objects have none."""
        if self.type == "LIST":
            yield from self._pairs(self.node)
        elif self.type == "VEC":
            names = self.attribute("names")
            for i, node in enumerate(self.node.value):
                yield (names[i] if len(names) else None) or f"[[{i + 1}]]", _RObject(node, self.encoding)

    def vector(self) -> np.ndarray:
        """Return strings as objects with None for NA, and numbers as floats with NaN."""
        if self.type == "STR":
            return np.array([self._text(node) for node in self.node.value], dtype=object)
        if self.type not in _NUMERIC_TYPES:
            return np.array([])
        return np.ma.filled(np.ma.asarray(self.node.value, complex if self.type == "CPLX" else float), np.nan)

    def matrix(self) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None]:
        """Return the (n, p) cells, the row names and the column names."""
        cells = self.vector().reshape(int(self.attribute("dim")[0]), -1, order="F")
        dimnames = self.attributes.get("dimnames")
        names = (
            [each.vector() if each.type == "STR" else None for _, each in dimnames.items()]
            if dimnames
            else []
        )
        rows, columns, *_ = [*names, None, None]
        return cells, rows, columns if cells.ndim == len(self.attribute("dim")) else None

    def _pairs(self, node: Any) -> Iterator[tuple[str, _RObject]]:
        while node.info.type.name == "LIST":
            symbol = node.tag and (node.tag.referenced_object or node.tag)
            yield (symbol and self._text(symbol.value)) or "", _RObject(node.value[0], self.encoding)
            node = node.value[1]

    def _text(self, node: Any) -> str | None:
        from rdata.conversion import convert_char

        text = convert_char(node, default_encoding=self.encoding)
        return text.decode("cp1252", errors="replace") if isinstance(text, bytes) else text


def _tables(name: str, found: _RObject) -> Iterator[tuple[str, _RObject]]:
    if found.is_table:
        yield name, found
        return
    for key, element in found.items():
        yield from _tables(name + key if key.startswith("[[") else f"{name}${key}", element)


def _read_table(table: _RObject, options: InputOptions) -> RawTable:
    if "data.frame" not in table.classes:
        cells, rows, names = table.matrix()
        return read_object(
            cells if rows is None and names is None else pd.DataFrame(cells, rows, names), options
        )
    rows = table.attribute("row.names")
    if rows.dtype.kind == "f":  # the default ones are saved as NA and their count
        rows = None if np.isnan(rows[:1]).all() else rows.astype(int)
    left_out: list[str] = []
    columns = [column for name, each in table.items() for column in _columns(name, each, left_out)]
    raw = read_declared(columns, rows, options)
    raw.left_out += left_out
    return raw


def _columns(name: str, found: _RObject, left_out: list[str]) -> Iterator[DeclaredColumn]:
    """Yield a data frame's column, or several if it is a matrix or a data frame itself."""
    classes, values = found.classes, found.vector()
    if "data.frame" in classes:
        for inner, each in found.items():
            yield from _columns(f"{name}.{inner}", each, left_out)
    elif found.type not in ("STR", *_NUMERIC_TYPES):
        left_out.append(f"{name!r} (nested)")
    elif len(found.attribute("dim")) > 1:
        cells, _, names = found.matrix()
        for j, column in enumerate(cells.T):
            suffix = f".{j + 1 if names is None else names[j]}" if cells.shape[1] > 1 else ""
            yield DeclaredColumn(name + suffix, column, "text" if found.type == "STR" else "number")
    elif "factor" in classes:
        levels = np.array([None, *found.attribute("levels")], dtype=object)
        words = levels[np.nan_to_num(values).astype(int)]
        if "ordered" in classes:
            labels = {float(code): level for code, level in enumerate(levels) if level is not None}
            yield DeclaredColumn(name, np.where(pd.isna(words), np.nan, values), "ordered", labels)
        else:
            yield DeclaredColumn(name, words, "factor")
    elif found.type == "STR":
        yield DeclaredColumn(name, values, "text")
    elif "integer64" in classes:  # bit64 keeps an integer's bits in a double, and its lowest value is NA
        integers = np.ascontiguousarray(found.node.value).view(np.int64)
        yield DeclaredColumn(name, pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min))
    elif units := [unit for each, unit in _DATE_UNITS.items() if each in classes]:
        known = np.where(np.isfinite(values), values, np.nan)
        yield DeclaredColumn(name, pd.to_datetime(known, unit=units[0], errors="coerce").to_numpy(), "date")
    elif classes & _OTHER_DATES:
        yield DeclaredColumn(name, values, "date")
    elif "haven_labelled" in classes:
        yield _labelled(name, found)
    else:
        yield DeclaredColumn(name, values)


def _labelled(name: str, found: _RObject) -> DeclaredColumn:
    """Convert a column that haven imported, with SPSS's declared missing values."""
    values, (low, high) = found.vector(), [*found.attribute("na_range"), np.inf, np.inf][:2]
    is_missing = np.isin(values, found.attribute("na_values")) | ((low <= values) & (values <= high))
    words = found.attributes["labels"].attribute("names").tolist() if "labels" in found.attributes else []
    labels = dict(zip(found.attribute("labels").tolist(), words, strict=True))
    return DeclaredColumn(name, np.where(is_missing, np.nan, values), "number", labels)
