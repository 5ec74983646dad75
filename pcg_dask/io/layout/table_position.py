"""Find the header and the first row of data among the first rows of a text file or a sheet."""

from __future__ import annotations

from collections import Counter

import numpy as np

from pcg_dask._errors import InputError, warn
from pcg_dask._messages import Message, Remedy
from pcg_dask._wording import listing, plural
from pcg_dask.io.input_options import InputOptions
from pcg_dask.io.layout.cell_rows import (
    HEAD_ROWS,
    Dialect,
    NumericColumns,
    Row,
    TablePosition,
    is_comment,
    used_width,
)
from pcg_dask.io.layout.headers import (
    is_half_header,
    is_numeric_header,
    join_headers,
    name_columns,
    names_the_index,
    text_header,
)
from pcg_dask.io.number_formats import NumberFormat, as_text, detect_number_format, is_number, missing_words


def locate_table(head: list[Row], options: InputOptions, dialect: Dialect) -> TablePosition:
    """Locate the header and the data, given the first non-empty rows."""
    counted = [row for row in head if any(map(is_number, row.cells))]
    if not counted and len(head) > 2 and (words := _locate_text_table(head, options, dialect)):
        return words
    if not counted:
        problem = f"It has no rows of numbers; it starts with {listing(head[0].cells)}."
        if len(head[-1].cells) == 1 and len(head) < HEAD_ROWS:
            advice, remedy = "If the fields are not split, give {}.", Remedy(separator="CHAR")
        elif len(head) == HEAD_ROWS:
            advice, remedy = "If the samples start far down, give {}.", Remedy(skip_rows="N")
        else:
            raise InputError(f"{problem} A table needs a row of numbers for each sample.")
        raise InputError(Message("no_numbers", problem, advice, remedy))
    hash_labels = all(is_comment(row.cells) for row in counted[len(counted) // 2 :])
    counted = [row for row in counted if hash_labels or not is_comment(row.cells)]
    sample = counted[len(counted) // 2 :] if len(counted) > 20 else counted
    if dialect.padded:
        width = max(len(row.cells) for row in head)
        for row in head:
            row.cells.extend([""] * (width - len(row.cells)))
    else:
        width = Counter(len(row.cells) for row in reversed(sample)).most_common(1)[0][0]
    sample = [row for row in sample if len(row.cells) == width]
    used = max(used_width(row.cells) for row in sample)
    numeric = NumericColumns(sample, missing_words(options))

    details_end = _end_of_details(head, numeric, used)
    start = next((row for row in counted if row.line > details_end and numeric.is_data(row, used)), sample[0])
    body = [row for row in counted if row.line > start.line and len(row.cells) == width] or sample
    notation = detect_number_format(
        zip(*(row.cells for row in body), strict=True), options, dialect.usual_mark
    )
    table = TablePosition(None, start.line, width, used, notation, hash_labels)

    above = [row for row in head if row.line < start.line]
    if options.header is False:
        header = None
    elif options.skip_rows is not None and options.header:
        header = head[0]
    else:
        header = text_header(above, table, numeric, options)
        if header is None and (options.header or is_numeric_header(start, body, table, numeric, dialect)):
            header = start
        elif header is None and above and is_half_header(above[-1], table):
            header = above[-1]  # refused later, for its length
    _place_data(head, header, table, numeric, options, dialect)
    if header is None and options.header is None:
        problem = f"The first row, {listing(start.cells, 3)}, looks like data."
        advice = "The columns are named V1, V2, ... Confirm with {}, or give {} if it holds names."
        warn(Message("no_header", problem, advice, Remedy(header=False), Remedy(header=True)))
    return table


def _locate_text_table(head: list[Row], options: InputOptions, dialect: Dialect) -> TablePosition | None:
    """Locate a table without a number, such as a list of samples and their sites, or worded answers."""
    width = Counter(used_width(row.cells) for row in head).most_common(1)[0][0]
    if options.header is False or (width < 2 and options.covariates is None):
        return None
    header = next(row for row in head if used_width(row.cells) >= width - (width > 2))
    width = max(width, len(header.cells))
    table = TablePosition(
        None, header.line + 1, width, width, NumberFormat(".", missing_words(options)), False
    )
    name_columns(header, table, dialect.line_word)
    table.notes.append(f"names from {dialect.line_word} {header.line}")
    answers = {answer.lower() for scale in options.scales for answer in scale}
    for row in [row for row in head if row.line > header.line][:2] if answers else ():
        if any(as_text(cell).lower() in answers or table.notation.is_missing(cell) for cell in row.cells):
            break
        if len(set(row.cells)) == len(row.cells) > 3:  # the questions' full text
            _leave_out_second_header(row, table, dialect.line_word)
    return table


def _leave_out_second_header(row: Row, table: TablePosition, word: str) -> None:
    table.first_line = row.line + 1
    table.left_out.append(f"{word} {row.line} (units or a second header)")
    problem = f"Left out {word} {row.line}, {listing(row.cells, 4)}, as units or a second header."
    warn(Message("second_header", problem, "If it holds the names, give {}.", Remedy(skip_rows=row.line - 1)))


def _end_of_details(head: list[Row], numeric: NumericColumns, used: int) -> int:
    """Find the row of names above the first row of data; lines like "seed,3" may come before it."""
    end = 0
    for row in head[: len(head) // 2]:
        words = numeric.count(row)[1]
        if (end or not words) and numeric.is_data(row, used):
            break
        if words == len(numeric.columns) and not is_comment(row.cells):
            end = row.line
    return end


def _place_data(
    head: list[Row],
    header: Row | None,
    table: TablePosition,
    numeric: NumericColumns,
    options: InputOptions,
    dialect: Dialect,
) -> None:
    """Set the names and the first line of data, and account for every row above it."""
    word = dialect.line_word
    if header is None:
        # A title has at most a stray number; a row of data with gaps or typos must not pass for one.
        sparse = (
            row.line
            for row in head
            if row.line < table.first_line
            and not is_comment(row.cells)
            and len(row.cells) >= table.used
            and (numeric.count(row)[0] or not any(numeric.kind(cell) < 0 for cell in row.cells))
        )
        top = head[0].line if options.skip_rows is not None else next(sparse, table.first_line)
        table.first_line = top
        table.notes.append("no header")
    else:
        name_columns(header, table, word)
        top, bottom = join_headers(head, header, table, numeric)
        lines = f"{word} {top}" if top == bottom else f"{word}s {top} to {bottom}"
        table.notes.append(f"names from {lines}")
        for row in head if options.transpose else ():
            if row.line < top and used_width(row.cells) == table.used > 2 and not is_comment(row.cells):
                cells = [*map(as_text, row.cells), *[""] * table.width][: table.width]
                table.annotations[cells[0] or f"{word} {row.line}"] = np.array(cells, dtype=object)
        table.first_line = bottom + 1
        for row in () if options.transpose else (row for row in head if row.line > bottom):
            if is_comment(row.cells) and not table.hash_labels:
                continue
            if names_the_index(row, head, table):
                table.first_line = row.line + 1
                break
            numbers, words = numeric.count(row)
            if numbers > words / 4 or not words:
                break
            _leave_out_second_header(row, table, word)
    if titles := sum(row.line < top for row in head):
        table.left_out.insert(0, f"{plural(titles, word)} above the table")
