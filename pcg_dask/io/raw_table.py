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
    coded_answers: bool = False  # whether `levels` has turned words into numbers
    stated_n: int | None = None  # the sample size that a note beside a matrix gives
    notes: list[str] = field(default_factory=list)  # phrases that say how it was read
    left_out: list[str] = field(default_factory=list)  # and what was passed over

    def locate(self, row: int) -> str:
        """Describe a row's position as the user sees it, such as "row 3 (line 5)"."""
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
        self.row_metadata = {name: cells[:n] for name, cells in self.row_metadata.items()}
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
