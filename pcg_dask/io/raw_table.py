"""What every reader returns: all the cells of an input, before any is chosen as a variable."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pcg_dask.io.sparse_matrix import SparseMatrix

DATES = "dates or times"


@dataclass(eq=False)
class RawTable:
    """A table of n rows and p columns, with its numbers and its text held separately."""

    names: list[str]  # one for each column; it may be empty or repeated
    numbers: np.ndarray  # (n, p) float64, NaN for missing or text. It may be the caller's: never write to it
    named: bool = True  # False if the input has no names at all
    # By column, then by row: the cells that are neither numbers nor missing.
    words: dict[int, dict[int, str]] = field(default_factory=dict)
    # By column: every cell as given, where "01" and "1.0" must stay distinct.
    labels: dict[int, np.ndarray] = field(default_factory=dict)
    excluded: dict[int, str] = field(default_factory=dict)  # by column: its declared type, if not a number's
    annotations: set[int] = field(
        default_factory=set
    )  # columns that, as rows, seemed to describe the samples
    index: np.ndarray | None = None  # row labels that are not a column
    # By name: (n,) arrays that can serve as covariates, groups or strata.
    row_metadata: dict[str, np.ndarray] = field(default_factory=dict)
    column_metadata: dict[str, np.ndarray] = field(default_factory=dict)  # (p,) text; transposing turns it
    implied: dict[str, Any] = field(default_factory=dict)  # options that the format sets, such as transpose
    lines: np.ndarray | None = None  # each row's line in the file
    line_word: str = "line"  # what such a line is called
    plain_array: bool = False  # if so, every column is a variable
    coded: set[int] = field(default_factory=set)  # columns whose numbers are our own codes for labels
    sparse: SparseMatrix | None = None  # the cells, while `numbers` still has no columns
    was_sparse: bool = False  # if so, `numbers` were made here, and nobody else holds them
    name_column: int = 0  # where a format that has variables in rows keeps their names
    stated_n: int | None = None  # the sample size that a note beside a matrix gives
    notes: list[str] = field(default_factory=list)  # phrases that say how it was read
    left_out: list[str] = field(default_factory=list)  # and what was passed over
    _kept: np.ndarray | None = None
    _full_lengths: set[int] = field(default_factory=set)

    @property
    def source_rows(self) -> np.ndarray:
        """Each row's position among the input's rows of data."""
        return np.arange(len(self.numbers)) if self._kept is None else self._kept

    def aligned(self, length: int) -> np.ndarray | None:
        """Return each row's position among `length` labels, for the rows kept or for all. None if neither."""
        if length == len(self.numbers):
            return np.arange(length)
        return self.source_rows if length in self._full_lengths else None

    def locate(self, row: int) -> str:
        """Describe a row's position as the user sees it, such as "row 3 (line 5)"."""
        number = self.source_rows[row] + 1
        if self.lines is None:
            return f"row {number}"
        if self.line_word == "line":
            return f"row {number} (line {self.lines[row]})"
        return f"{self.line_word} {self.lines[row]}"

    def cells(self, column: int) -> np.ndarray:
        """Return a column's cells as labels, with None or NaN where one is missing."""
        if column in self.labels:
            return self.labels[column]
        cells = self.numbers[:, column].astype(object)
        for row, word in self.words.get(column, {}).items():
            cells[row] = word
        return cells

    def blank_codes(self, codes: Sequence[float]) -> None:
        """Treat numeric codes such as -99 as missing, however they are written."""
        if codes:
            is_code = np.isin(self.numbers, codes)
            is_code[:, list(self.coded)] = False
            self.numbers = np.where(is_code, np.nan, self.numbers) if is_code.any() else self.numbers

    def keep_rows(self, rows: slice | np.ndarray, renumber: bool = False) -> None:
        """Keep a slice or a mask of the rows. With `renumber`, the others never counted as rows of data."""
        n, before = len(self.numbers), self.source_rows
        if n and before[-1] == n - 1:
            self._full_lengths.add(n)
        new_row = np.full(n, -1)
        new_row[rows] = np.arange(len(before[rows]))
        moved = (
            {int(new_row[i]): word for i, word in each.items() if new_row[i] >= 0}
            for each in self.words.values()
        )
        self.words = {j: words for j, words in zip(self.words, moved, strict=True) if words}
        self.numbers, self._kept = self.numbers[rows], None if renumber else before[rows]
        self.labels = {column: cells[rows] for column, cells in self.labels.items()}
        self.row_metadata = {name: cells[rows] for name, cells in self.row_metadata.items()}
        self.index, self.lines = (None if each is None else each[rows] for each in (self.index, self.lines))
        if renumber:
            self._full_lengths.clear()


def as_name(label: object) -> str:
    if isinstance(label, float) and label.is_integer():
        return str(int(label))
    if isinstance(label, np.datetime64 | pd.Timestamp) and not pd.isna(label):
        return str(pd.Timestamp(label)).removesuffix(" 00:00:00")
    return "" if pd.isna(label) is True else str(label).strip()


def factorize(cells: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Return each cell's code, -1 if it is missing, and the labels as text in the order of their codes."""
    codes, distinct = pd.factorize(cells)
    merged, labels = pd.factorize(np.array([as_name(each) or None for each in distinct], dtype=object))
    return np.append(merged, -1)[codes], list(labels)


def unique_names(names: Iterable[str]) -> list[str]:
    """Name the unnamed by position, V1 onwards, and number repeats as pandas does: a, a.1, a.2."""
    names = list(names)
    taken, repeats = set(names), dict[str, int]()
    for position, name in enumerate(names):
        stem = candidate = name or f"V{position + 1}"
        if not name or name in repeats:
            while candidate in taken:
                repeats[stem] = repeats.get(stem, 0) + 1
                candidate = f"{stem}.{repeats[stem]}"
            names[position] = candidate
            taken.add(candidate)
        repeats.setdefault(name, 0)
    return names
