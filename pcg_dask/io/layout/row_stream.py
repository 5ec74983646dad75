"""Turn a stream of rows, from a text file or a sheet, into a raw table."""

from __future__ import annotations

from array import array
from itertools import chain, islice

import numpy as np

from pcg_dask._errors import InputError, warn
from pcg_dask._messages import Message, Remedy
from pcg_dask._wording import listing, plural
from pcg_dask.io.input_options import InputOptions
from pcg_dask.io.labels import has_fractions, is_id_name
from pcg_dask.io.layout.cell_rows import Dialect, Row, Rows, TablePosition, is_comment, take_head, used_width
from pcg_dask.io.layout.footer import Footer
from pcg_dask.io.layout.table_position import locate_table
from pcg_dask.io.matrices.printed_matrix import read_printed_matrix
from pcg_dask.io.number_formats import Cell, as_text, is_number
from pcg_dask.io.raw_table import RawTable
from pcg_dask.io.size_limits import MAX_TEXT_CELLS, check_shape, refuse_over


def read_rows(rows: Rows, options: InputOptions, dialect: Dialect, expected_rows: int = 0) -> RawTable:
    """Read (line number, cells) pairs. Only a batch of them is held as text at a time."""
    rows = (row for row in rows if row[1] and (str(row[1][0]).strip() or used_width(row[1])))
    footer = Footer(options.skip_footer or 0)
    rows = footer.cut(rows) if footer.count else rows
    without_types = (Row(*row) for row in rows if row[1][0] != "#q2:types")  # QIIME's second header
    head = take_head(without_types, lambda row: len(row.cells), 200_000)
    if not head:
        raise InputError("No rows are left." if options.skip_rows or options.skip_footer else "It is empty.")
    if (following := next(rows, None)) is not None:
        rows = chain([following], rows)
    elif matrix := read_printed_matrix([row.cells for row in head], options, dialect.usual_mark):
        return matrix
    table = locate_table(head, options, dialect)
    check_shape(expected_rows, table.used)

    body = _data_rows(chain(head, rows), table, dialect, footer.count)
    raw = _collect(body, table, options)
    raw.line_word = dialect.line_word
    footer.report(raw)
    if options.skip_rows:
        raw.left_out.insert(0, f"the first {plural(options.skip_rows, raw.line_word)} (skip_rows)")
    if not len(raw.numbers):
        advice = "If that row is data, give {}."
        raise InputError(Message("only_header", "It has a header but no data.", advice, Remedy(header=False)))
    if table.short_header and not options.row_names:
        first = raw.labels[0]
        if options.row_names is False or len(set(first)) < len(first) or has_fractions(raw.numbers[:, 0]):
            problem = (
                f"The header has {plural(table.used - 1, 'name')}, but the rows have {table.used} fields."
            )
            advice = "Add the missing name or, if the first column labels the rows, give {}."
            raise InputError(Message("short_header", problem, advice, Remedy(row_names=True)))
    return raw


def _data_rows(rows: Rows, table: TablePosition, dialect: Dialect, skipped: int) -> Rows:
    """Yield the rows of data at full width, passing over comments and a footer and refusing ragged rows.

    `skipped` more rows follow, which skip_footer has taken.
    """
    width, used, word = table.width, table.used, dialect.line_word
    comments, hidden = 0, []
    footer: list[tuple[int, list[Cell], int]] = []
    numbered = enumerate(rows)

    def padded(line: int, cells: list[Cell], number: int) -> tuple[int, list[Cell]]:
        if used_width(cells) > width or (len(cells) < used and not dialect.padded):
            rest = latest - number + 1 + sum(1 for _ in numbered) + skipped
            counts = f"{plural(len(cells), 'field')}, but the other rows have {width}"
            problem = f"{word.capitalize()} {line} has {counts}: {listing(cells, 4)}."
            advice = (
                "Correct it; text that holds the separator needs quotes. If the table ends above it, give {}."
            )
            raise InputError(Message("ragged_row", problem, advice, Remedy(skip_footer=rest)))
        return line, (cells + [""] * (width - len(cells)))[:width]

    for latest, (line, cells) in numbered:
        if line < table.first_line:
            continue
        if not table.hash_labels and is_comment(cells):
            comments += 1
            if len(cells) == width and sum(map(is_number, cells)) >= width / 2:
                hidden.append(line)
            continue
        is_full = len(cells) == width and cells[used - 1] != ""
        if not is_full:
            is_prose = len(cells) < used or used_width(cells) <= 1 or used_width(cells) > width
            if is_prose and len(footer) < 100 and _is_text(cells, table):
                footer.append((line, cells, latest))
                continue
        while footer:  # data follows, so that was no footer
            yield padded(*footer.pop(0))
        yield (line, cells) if is_full else padded(line, cells, latest)
    if hidden:
        warn(
            f"Left out {plural(len(hidden), 'row')} of numbers for starting with #, first in {word} {hidden[0]}. "
            "If that is data, remove the #."
        )
    if comments:
        table.left_out.append(plural(comments, f"comment {word}"))
    if footer:
        table.left_out.append(f"{plural(len(footer), word)} of text below the table")


def _is_text(cells: list[Cell], table: TablePosition) -> bool:
    return not any(map(is_number, cells)) and not all(map(table.notation.is_missing, cells))


def _collect(body: Rows, table: TablePosition, options: InputOptions) -> RawTable:
    names = table.names or [""] * table.width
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
    batch_rows = max(2**14 // table.width, min(32, 2**21 // table.width))
    while batch := list(islice(body, batch_rows)):
        start = len(lines)
        check_shape(start + len(batch), table.width)
        block = np.empty((table.width, len(batch)))
        for j, cells in enumerate(zip(*(cells for _, cells in batch), strict=True)):
            block[j], found = table.notation.parse(cells)
            if found:
                words.setdefault(j, {}).update((start + i, word) for i, word in found.items())
                text_cells += len(found)
            if j in labels:
                labels[j] += (as_text(cell) or None for cell in cells)
        refuse_over(text_cells, MAX_TEXT_CELLS, "cells of text")
        numbers.frombytes(block.T.tobytes())
        lines.extend(line for line, _ in batch)
    if table.notation.mark == ",":
        table.notes.insert(0, "decimal commas")
    return RawTable(
        names,
        np.frombuffer(numbers).reshape(len(lines), table.width),
        named=table.names is not None,
        words=words,
        labels={j: np.array(cells, dtype=object) for j, cells in labels.items()},
        lines=np.frombuffer(lines, dtype=np.int64),
        column_metadata=table.annotations,
        notes=table.notes,
        left_out=table.left_out,
    )
