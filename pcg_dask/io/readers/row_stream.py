"""Turn a stream of rows, from a text file or a sheet, into a raw table."""

from __future__ import annotations

from array import array
from collections.abc import Iterable
from itertools import chain, islice

import numpy as np

from pcg_dask._errors import InputError, warn
from pcg_dask._messages import spell
from pcg_dask._wording import listing, plural
from pcg_dask.io.input_options import InputOptions
from pcg_dask.io.labels import has_fractions, is_id_name
from pcg_dask.io.raw_table import RawTable
from pcg_dask.io.readers.census import Dialect, Outline, Row, Rows, is_comment, used_width
from pcg_dask.io.readers.footer import Footer
from pcg_dask.io.readers.numerals import Entry, as_text, is_number
from pcg_dask.io.readers.outline import find_outline
from pcg_dask.io.readers.printed_matrix import read_printed_matrix
from pcg_dask.io.size_limits import MAX_TEXT_CELLS, check_shape, refuse_over


def read_rows(rows: Rows, options: InputOptions, dialect: Dialect, expected_rows: int = 0) -> RawTable:
    """Read (line number, cells) pairs. Only a batch of them is held as text at a time."""
    rows = (row for row in rows if row[1] and (str(row[1][0]).strip() or used_width(row[1])))
    footer = Footer(options.skip_footer or 0)
    rows = footer.cut(rows) if footer.count else rows
    head = _take_head(rows)
    if not head:
        raise InputError(
            "It is empty." if not (options.skip_rows or options.skip_footer) else "No rows are left."
        )
    if (following := next(rows, None)) is not None:
        rows = chain([following], rows)
    elif matrix := read_printed_matrix([row.cells for row in head], options, dialect.usual_mark):
        return matrix
    outline = find_outline(head, options, dialect)
    check_shape(expected_rows, outline.used)

    body = _data_rows(chain(head, rows), outline, dialect)
    raw = _collect(body, outline, options)
    raw.line_word = dialect.line_word
    footer.report(raw)
    if options.skip_rows:
        raw.left_out.insert(0, f"the first {plural(options.skip_rows, raw.line_word)} (skip_rows)")
    if not len(raw.numbers):
        raise InputError(f"It has a header but no data. If that row is data, give {spell('header', False)}.")
    if outline.short_header and not options.row_names:
        first = raw.labels[0]
        if options.row_names is False or len(set(first)) < len(first) or has_fractions(raw.numbers[:, 0]):
            raise InputError(
                f"The header has {plural(outline.used - 1, 'name')}, but the rows have {outline.used} fields. Add "
                f"the missing name or, if the first column labels the rows, give {spell('row_names', True)}."
            )
    return raw


def _take_head(rows: Rows) -> list[Row]:
    head, cells = [], 0
    for row in rows:
        if row[1][0] == "#q2:types":  # QIIME's second header
            continue
        head.append(Row(*row))
        cells += len(row[1])
        if len(head) >= 1000 or (cells > 200_000 and len(head) >= 12):
            break
    return head


def _data_rows(rows: Iterable[tuple[int, list[Entry]]], outline: Outline, dialect: Dialect) -> Rows:
    """Yield the rows of data at full width, passing over comments and a footer and refusing ragged rows."""
    width, used, word = outline.width, outline.used, dialect.line_word
    comments, hidden = 0, []
    footer: list[tuple[int, list[Entry]]] = []

    def fitted(line: int, cells: list[Entry]) -> tuple[int, list[Entry]]:
        if used_width(cells) > width or (len(cells) < used and not dialect.padded):
            raise InputError(
                f"{word.capitalize()} {line} has {plural(len(cells), 'field')}, but the other rows have {width}: "
                f"{listing(cells, 4)}. Correct it; text that holds the separator needs quotes. "
                f"If it is below the data, give {spell('skip_footer', 'N')}."
            )
        return line, (cells + [""] * (width - len(cells)))[:width]

    for line, cells in rows:
        if line < outline.first_line:
            continue
        if not outline.hash_labels and is_comment(cells):
            comments += 1
            if len(cells) == width and sum(map(is_number, cells)) >= width / 2:
                hidden.append(line)
            continue
        if len(cells) != width or cells[used - 1] == "":
            is_prose = len(cells) < used or used_width(cells) <= 1 or used_width(cells) > width
            if is_prose and len(footer) < 100 and _is_text(cells, outline):
                footer.append((line, cells))
                continue
            line, cells = fitted(line, cells)
        while footer:  # data follows, so that was no footer
            yield fitted(*footer.pop(0))
        yield line, cells
    if hidden:
        warn(
            f"Left out {plural(len(hidden), 'row')} of numbers for starting with #, first in {word} {hidden[0]}. "
            "If that is data, remove the #."
        )
    if comments:
        outline.left_out.append(plural(comments, f"comment {word}"))
    if footer:
        outline.left_out.append(f"{plural(len(footer), word)} of text below the table")


def _is_text(cells: list[Entry], outline: Outline) -> bool:
    return not any(map(is_number, cells)) and not all(map(outline.notation.is_missing, cells))


def _collect(body: Rows, outline: Outline, options: InputOptions) -> RawTable:
    names = outline.names or [""] * outline.width
    design = options.design_among(names)
    labels: dict[int, list[str | None]] = {
        j: []
        for j, name in enumerate(names)
        if j in design or (j == 0 and (options.transpose or not name or is_id_name(name)))
    }
    # These grow in place, where joining blocks would need twice the room.
    numbers, lines = array("d"), array("q")
    words: dict[int, dict[int, str]] = {}
    text_cells = 0
    batch_rows = max(2**14 // outline.width, min(32, 2**21 // outline.width))
    while batch := list(islice(body, batch_rows)):
        start = len(lines)
        check_shape(start + len(batch), outline.width)
        block = np.empty((outline.width, len(batch)))
        for j, cells in enumerate(zip(*(cells for _, cells in batch), strict=True)):
            block[j], found = outline.notation.parse(cells)
            if found:
                words.setdefault(j, {}).update((start + i, word) for i, word in found.items())
                text_cells += len(found)
            if j in labels:
                labels[j] += (as_text(cell) or None for cell in cells)
        refuse_over(text_cells, MAX_TEXT_CELLS, "cells of text")
        numbers.frombytes(block.T.tobytes())
        lines.extend(line for line, _ in batch)
    if outline.notation.mark == ",":
        outline.notes.insert(0, "decimal commas")
    return RawTable(
        names,
        np.frombuffer(numbers).reshape(len(lines), outline.width),
        named=outline.names is not None,
        words=words,
        labels={j: np.array(cells, dtype=object) for j, cells in labels.items()},
        lines=np.frombuffer(lines, dtype=np.int64),
        column_extras=outline.annotations,
        notes=outline.notes,
        left_out=outline.left_out,
    )
