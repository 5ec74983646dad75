"""A correlation matrix as papers and programs print it: ragged rows, significance stars and notes."""

from __future__ import annotations

import re

import numpy as np

from pcg_dask._errors import InputError
from pcg_dask.io.input_options import InputOptions
from pcg_dask.io.labels import has_fractions
from pcg_dask.io.matrices.matrix_detection import MOST_EXTRA, find_matrix
from pcg_dask.io.number_formats import Cell, as_text, detect_number_format, without_stars
from pcg_dask.io.raw_table import RawTable

# SPSS prints three rows for each variable.
_SPSS_ROW = re.compile(r"Sig\. \(\d-tailed\)")
_STATED_N = re.compile(r"\b[Nn] ?= ?(\d{1,3}(?:,\d{3})+|\d{1,9})\b")


def read_printed_matrix(rows: list[list[Cell]], options: InputOptions, mark: str | None) -> RawTable | None:
    """Read a whole file's rows as a matrix, if they are one. Ragged rows, stars and notes are expected."""
    width = max(map(len, rows))
    if not width - MOST_EXTRA <= len(rows) <= 3 * width + 2 * MOST_EXTRA:
        return None
    texts = [[as_text(cell) for cell in row] for row in rows]
    stated = _STATED_N.search("\n".join(",".join(row[:2]) for row in texts))
    for i in reversed([i for i, row in enumerate(texts) if any(map(_SPSS_ROW.fullmatch, row[:3]))]):
        del texts[i : i + 2], rows[i : i + 2]
    if not rows:
        return None
    cells = [
        [without_stars(cell) if isinstance(cell, str) else cell for cell in row] + [""] * (width - len(row))
        for row in rows
    ]
    try:
        notation = detect_number_format(cells[-50:], options, mark)
    except InputError:
        return None
    numbers = np.array([notation.parse(row)[0] for row in cells])

    top = None if options.header is False else _header(texts, numbers)
    start = 0 if top is None else top + 1
    # A variable's row may hold only its name, but a title or a note is not followed by one of numbers.
    filled = np.flatnonzero(np.isfinite(numbers[start:]).any(axis=1)) + start
    if not filled.size:
        return None
    body = range(filled[0] if top is None else start, min(filled[-1] + 2, len(rows)))
    header = [] if top is None else texts[top]
    if len(header) == max(len(texts[i]) for i in filled) - 1 and header[:1] != [""]:
        header = ["", *header]  # as R writes it
    header = (header + [""] * width)[:width]
    column = _label_column(texts, numbers, filled, header)
    first = 0 if column is None else column + 1
    raw = RawTable(header[first:], numbers[body, first:], named=top is not None)
    if column is not None:
        raw.index = np.array([(texts[i] + [""] * width)[column] for i in body], dtype=object)
    raw.stated_n = int(stated[1].replace(",", "")) if stated else None
    return raw if find_matrix(raw) is not None else None


def _header(texts: list[list[str]], numbers: np.ndarray) -> int | None:
    """Find the fullest row above the first fraction that holds names, or the numbers 1, 2, 3."""
    fullest, most = None, 1
    for i, row in enumerate(texts[: 2 * MOST_EXTRA]):
        if has_fractions(numbers[i][np.isfinite(numbers[i])]):
            break
        counted = abs(numbers[i][np.isfinite(numbers[i])])
        names = sum(any(map(str.isalpha, cell)) and cell not in ("NA", "NaN") for cell in row)
        counts = len(counted) > 1 and counted[0] <= 2 and (np.diff(counted) == 1).all()
        if (counts or not len(counted)) and names + len(counted) > most:
            fullest, most = i, names + len(counted)
    return fullest


def _label_column(
    texts: list[list[str]], numbers: np.ndarray, rows: np.ndarray, header: list[str]
) -> int | None:
    for j in range(min(3, numbers.shape[1] - 1)):
        words = {texts[i][j] for i in rows if j < len(texts[i]) and np.isnan(numbers[i, j])} - {""}
        if len(words) > max(len(rows) / 2, 1):
            return j
    return 0 if any(header) and (not header[0] or (np.diff(numbers[rows, 0]) == 1).all()) else None
