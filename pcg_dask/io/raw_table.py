"""What every reader returns: all the cells of an input, before any is chosen as a variable."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd


@dataclass(eq=False)
class RawTable:
    """Rows by columns, with the numbers apart from the text.

    Attributes
    ----------
    names : list of str
        One per column; it may be empty or repeated. `named` is False if the input has none at all.
    numbers : (n, p) float64 array
        NaN where a cell is missing or is text. It may be the caller's array: never write to it.
    words : dict
        By column, then by row, the cells that are neither numbers nor missing.
    labels : dict
        By column, every cell as given, where "01" and "1.0" must stay apart.
    excluded : dict
        By column, why its declared type is not that of a variable.
    annotations : set
        The columns that, before transposing, seemed to describe the samples.
    index : array or None
        Row labels that are not a column.
    extras : dict
        By name, further arrays along the rows, which can serve as groups or strata.
    column_extras : dict
        By name, text along the columns. Transposing makes extras of it.
    implied : dict
        Options that the file itself settles, such as `transpose`.
    lines : array or None
        Each row's line in the file.
    bare : bool
        Whether this is a plain array, in which every column is a variable.
    stated_n : int or None
        The sample size that a note beside a matrix gives.
    notes : list of str
        Phrases that say how it was read; `left_out` has those for what was passed over.
    """

    names: list[str]
    numbers: np.ndarray
    named: bool = True
    words: dict[int, dict[int, str]] = field(default_factory=dict)
    labels: dict[int, np.ndarray] = field(default_factory=dict)
    excluded: dict[int, str] = field(default_factory=dict)
    annotations: set[int] = field(default_factory=set)
    index: np.ndarray | None = None
    extras: dict[str, np.ndarray] = field(default_factory=dict)
    column_extras: dict[str, np.ndarray] = field(default_factory=dict)
    implied: dict[str, Any] = field(default_factory=dict)
    lines: np.ndarray | None = None
    line_word: str = "line"
    bare: bool = False
    stated_n: int | None = None
    notes: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)

    def locate(self, row: int) -> str:
        """Say where a row is, as its owner would look for it."""
        if self.lines is None:
            return f"row {row + 1}"
        if self.line_word == "line":
            return f"row {row + 1} (line {self.lines[row]})"
        return f"{self.line_word} {self.lines[row]}"

    def cells(self, column: int) -> np.ndarray:
        """Return a column's cells as labels, with None or NaN where one is missing."""
        if column in self.labels:
            return self.labels[column]
        cells = self.numbers[:, column].astype(object)
        for row, word in self.words.get(column, {}).items():
            cells[row] = word
        return cells

    def blank_codes(self, na_values: Iterable[str | float] | None) -> None:
        """Treat numeric codes such as -99 as missing, however they are written."""
        codes = []
        for code in na_values or ():
            with suppress(ValueError):
                codes.append(float(code))
        if codes:
            self.numbers = np.where(np.isin(self.numbers, codes), np.nan, self.numbers)

    def keep_first(self, n: int) -> None:
        """Cut off all but the first n rows."""
        for words in self.words.values():
            for row in range(n, len(self.numbers)):
                words.pop(row, None)
        self.words = {column: words for column, words in self.words.items() if words}
        self.numbers = self.numbers[:n]
        self.labels = {column: cells[:n] for column, cells in self.labels.items()}
        self.extras = {name: cells[:n] for name, cells in self.extras.items()}
        self.index = None if self.index is None else self.index[:n]


def as_name(label: object) -> str:
    if isinstance(label, float) and label.is_integer():
        return str(int(label))
    if isinstance(label, np.datetime64 | pd.Timestamp) and not pd.isna(label):
        return str(pd.Timestamp(label)).removesuffix(" 00:00:00")
    return "" if pd.isna(label) is True else str(label).strip()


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
