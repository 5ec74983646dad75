"""Excel workbooks."""

from __future__ import annotations

import warnings
import zipfile
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

from pcg_dask._errors import InputError, unknown_choice
from pcg_dask._messages import Message, Remedy
from pcg_dask._wording import listing, quote
from pcg_dask.io import size_limits
from pcg_dask.io.input_options import InputOptions
from pcg_dask.io.layout.cell_rows import Dialect, Rows
from pcg_dask.io.layout.row_stream import read_rows
from pcg_dask.io.number_formats import Cell, is_number
from pcg_dask.io.raw_table import RawTable


def read_workbook(path: Path, options: InputOptions) -> RawTable:
    """Read one sheet. Formulas give the values that were saved with them."""
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())  # zipfile reads no more than this
    size_limits.check_expansion(unpacked, path.stat().st_size, size_limits.TEXT_EXPANSION)
    size_limits.refuse_over(unpacked, size_limits.MAX_WORKBOOK_BYTES, "bytes in an unpacked workbook")

    with path.open("rb") as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        with closing(
            openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        ) as book:
            sheet = _choose_sheet(book.worksheets, None if options.sheet is None else str(options.sheet))
            rows = (row for row in _rows(sheet) if row[0] > (options.skip_rows or 0))
            raw = read_rows(rows, options, Dialect(line_word="sheet row", padded=True))
    raw.notes.insert(0, f"sheet {quote(sheet.title)}")
    return raw


def _choose_sheet(sheets: list[Any], wanted: str | None) -> Any:
    titles = {sheet.title: sheet for sheet in sheets}
    if wanted is not None:
        by_number = {str(number): sheet for number, sheet in enumerate(sheets, 1)}
        if (sheet := {**by_number, **titles}.get(wanted)) is None:
            raise unknown_choice("sheet", wanted, titles)
        return sheet
    tables = [sheet for sheet in sheets if len(sheets) == 1 or _holds_table(sheet)]
    if len(tables) > 1:
        problem = f"Several sheets hold tables: {listing((sheet.title for sheet in tables), 12)}."
        raise InputError(Message("which_sheet", problem, "Choose one: {}.", Remedy(sheet=tables[0].title)))
    return (tables or sheets)[0]


def _holds_table(sheet: Any) -> bool:
    return sum(sum(map(is_number, cells)) >= 2 for _, cells in islice(_rows(sheet), 100)) >= 3


def _rows(sheet: Any) -> Rows:
    sheet.reset_dimensions()  # the declared size is often wrong, and would cut or pad the rows
    count = width = 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        size_limits.refuse_over(line, 2**20, "rows in a sheet")
        cells = [_cell(value) for value in values]
        while cells and cells[-1] == "":
            cells.pop()
        width = max(width, len(cells))
        count += max(len(values), width if cells else 0)
        size_limits.refuse_over(count, size_limits.MAX_WORKBOOK_CELLS, "cells in a sheet")
        if cells:
            yield line, cells


def _cell(value: object) -> Cell:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e15 else value
    return "" if value is None else str(value)
