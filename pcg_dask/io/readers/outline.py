"""Find the header and the first row of data among the first rows of a text file or a sheet."""

from __future__ import annotations

from collections import Counter

import numpy as np

from pcg_dask._errors import InputError, warn
from pcg_dask._messages import spell
from pcg_dask._wording import listing, plural
from pcg_dask.io.input_options import InputOptions
from pcg_dask.io.readers.census import Census, Dialect, Outline, Row, is_comment, used_width
from pcg_dask.io.readers.headers import (
    is_half_header,
    is_numeric_header,
    join_headers,
    name_columns,
    names_the_index,
    text_header,
)
from pcg_dask.io.readers.numerals import (
    Notation,
    as_text,
    detect_notation,
    is_number,
    missing_words,
)


def find_outline(head: list[Row], options: InputOptions, dialect: Dialect) -> Outline:
    """Work out the outline from the first non-empty rows."""
    counted = [row for row in head if any(map(is_number, row.cells))]
    if not counted and len(head) > 2 and (words := _outline_of_words(head, options, dialect)):
        return words
    if not counted:
        raise InputError(
            f"It has no rows of numbers; it starts with {listing(head[0].cells)}. A table needs a row for each "
            f"sample and a column of numbers for each variable. If they start far down, give "
            f"{spell('skip_rows', 'N')}; if the fields are not split, {spell('separator', 'CHAR')}."
        )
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
    census = Census(sample, missing_words(options))

    details_end = _end_of_details(head, census, used)
    start = next((row for row in counted if row.line > details_end and census.is_data(row, used)), sample[0])
    body = [row for row in counted if row.line > start.line and len(row.cells) == width] or sample
    notation = detect_notation(zip(*(row.cells for row in body), strict=True), options, dialect.usual_mark)
    outline = Outline(None, start.line, width, used, notation, hash_labels)

    above = [row for row in head if row.line < start.line]
    if options.header is False:
        header = None
    elif options.skip_rows is not None and options.header:
        header = head[0]
    else:
        header = text_header(above, outline, census, options)
        if header is None and (options.header or is_numeric_header(start, body, outline, census, dialect)):
            header = start
        elif header is None and above and is_half_header(above[-1], outline):
            header = above[-1]  # refused later, for its length
    _place_data(head, header, outline, census, options, dialect)
    if header is None and options.header is None:
        warn(
            f"The first row, {listing(start.cells, 3)}, looks like data, so the columns are named V1, V2, ... "
            f"Confirm with {spell('header', False)}, or give {spell('header', True)} if it holds names."
        )
    return outline


def _outline_of_words(head: list[Row], options: InputOptions, dialect: Dialect) -> Outline | None:
    """Outline a table without a number, such as a list of samples and their sites, or worded answers."""
    width = Counter(used_width(row.cells) for row in head).most_common(1)[0][0]
    if options.header is False or (width < 2 and options.covariates is None):
        return None
    header = next(row for row in head if used_width(row.cells) >= width - (width > 2))
    width = max(width, len(header.cells))
    outline = Outline(None, header.line + 1, width, width, Notation(".", missing_words(options)), False)
    name_columns(header, outline, dialect.line_word)
    outline.notes.append(f"names from {dialect.line_word} {header.line}")
    answers = {answer.lower() for scale in options.scales for answer in scale}
    for row in [row for row in head if row.line > header.line][:2] if answers else ():
        if any(as_text(cell).lower() in answers or outline.notation.is_missing(cell) for cell in row.cells):
            break
        if len(set(row.cells)) == len(row.cells) > 3:  # the questions' full text
            _leave_out_second_header(row, outline, dialect.line_word)
    return outline


def _leave_out_second_header(row: Row, outline: Outline, word: str) -> None:
    outline.first_line = row.line + 1
    outline.left_out.append(f"{word} {row.line} (units or a second header)")
    warn(
        f"Left out {word} {row.line}, {listing(row.cells, 4)}, as units or a second header. "
        f"If it holds the names, give {spell('skip_rows', row.line - 1)}."
    )


def _end_of_details(head: list[Row], census: Census, used: int) -> int:
    """Find the row of names above the first row of data; lines like "seed,3" may come before it."""
    end = 0
    for row in head[: len(head) // 2]:
        words = census.count(row)[1]
        if (end or not words) and census.is_data(row, used):
            break
        if words == len(census.columns) and not is_comment(row.cells):
            end = row.line
    return end


def _place_data(
    head: list[Row],
    header: Row | None,
    outline: Outline,
    census: Census,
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
            if row.line < outline.first_line
            and not is_comment(row.cells)
            and len(row.cells) >= outline.used
            and (census.count(row)[0] or not any(census.kind(cell) < 0 for cell in row.cells))
        )
        outline.first_line = (
            head[0].line if options.skip_rows is not None else next(sparse, outline.first_line)
        )
        outline.notes.append("no header")
        top = outline.first_line
    else:
        name_columns(header, outline, word)
        top, bottom = join_headers(head, header, outline, census)
        outline.notes.append(
            f"names from {word} {top}" if top == bottom else f"names from {word}s {top} to {bottom}"
        )
        for row in head if options.transpose else ():
            if row.line < top and used_width(row.cells) == outline.used > 2 and not is_comment(row.cells):
                cells = [*map(as_text, row.cells), *[""] * outline.width][: outline.width]
                outline.annotations[cells[0] or f"{word} {row.line}"] = np.array(cells, dtype=object)
        outline.first_line = bottom + 1
        for row in () if options.transpose else (row for row in head if row.line > bottom):
            if is_comment(row.cells) and not outline.hash_labels:
                continue
            if names_the_index(row, head, outline):
                outline.first_line = row.line + 1
                break
            numbers, words = census.count(row)
            if numbers > words / 4 or not words:
                break
            _leave_out_second_header(row, outline, word)
    if titles := sum(row.line < top for row in head):
        outline.left_out.insert(0, f"{plural(titles, word)} above the table")
