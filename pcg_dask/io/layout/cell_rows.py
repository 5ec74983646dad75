"""The rows of a text file or a sheet, and what is known of them before they are parsed."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple, TypeVar

import numpy as np

from pcg_dask.io.number_formats import Cell, NumberFormat, is_number, is_spreadsheet_error


class Row(NamedTuple):
    line: int
    cells: list[Cell]


Rows = Iterator[tuple[int, list[Cell]]]
Item = TypeVar("Item")
HEAD_ROWS = 1000


@dataclass(frozen=True)
class Dialect:
    """What the source's format tells about its rows."""

    line_word: str = "line"
    usual_mark: str | None = None
    padded: bool = False  # a sheet: cells have places, so a short row is not a fault
    quoted_lines: Container[int] = ()


@dataclass
class TablePosition:
    """Where the table is among the rows, and how its numbers are written."""

    names: list[str] | None
    first_line: int  # of the data
    width: int
    used: int  # the width without empty columns at the end
    notation: NumberFormat
    hash_labels: bool  # rows are labelled like "#12", so those are not comments
    short_header: bool = False
    annotations: dict[str, np.ndarray] = field(default_factory=dict)  # rows above the header, by name
    notes: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)


def take_head(rows: Iterator[Item], size: Callable[[Item], int], enough: int) -> list[Item]:
    """Take the rows used for detection: 1,000, or as few as 12 once their total size exceeds `enough`."""
    head, total = [], 0
    for row in islice(rows, HEAD_ROWS):
        head.append(row)
        if (total := total + size(row)) > enough and len(head) >= 12:
            break
    return head


def is_comment(cells: Sequence[Cell]) -> bool:
    first = cells[0]
    if not (isinstance(first, str) and first.startswith("#")):
        return False
    return not (is_spreadsheet_error(first) and any(cell != "" for cell in cells[1:]))


def used_width(cells: Sequence[Cell]) -> int:
    """Count the cells up to the last one that is not blank."""
    width = len(cells)
    while width and not str(cells[width - 1]).strip():
        width -= 1
    return width


def fits(cells: Sequence[Cell], table: TablePosition) -> bool:
    return len(cells) >= table.used - 1 and used_width(cells) <= table.width


class NumericColumns:
    """The columns that hold numbers in a sample of data rows. Other rows are classified against them."""

    def __init__(self, sample: list[Row], missing: frozenset[str]) -> None:
        self._missing = missing
        sample = sample[-max(5, 20_000 // len(sample[0].cells)) :]
        kinds = np.array([[self.kind(cell) for cell in row.cells] for row in sample])
        ever = (kinds > 0).any(axis=0)
        mostly = ever & (kinds.sum(axis=0) >= 0)
        self.columns: list[int] = np.flatnonzero(mostly if mostly.any() else ever).tolist()
        self._enough = min(len(self.columns) // 2 + 1, np.median((kinds[:, self.columns] > 0).sum(axis=1)))

    def kind(self, cell: Cell) -> int:
        """1 for a number, 0 for a missing value, -1 for text."""
        return 1 if is_number(cell) else 0 if str(cell).strip().lower() in self._missing else -1

    def count(self, row: Row) -> tuple[int, int]:
        """Count a row's numbers and its text, in the columns of numbers."""
        kinds = [self.kind(row.cells[j]) for j in self.columns if j < len(row.cells)]
        return kinds.count(1), kinds.count(-1)

    def is_data(self, row: Row, used: int) -> bool:
        numbers, words = self.count(row)
        return len(row.cells) >= used - 1 and numbers >= self._enough and numbers > words
