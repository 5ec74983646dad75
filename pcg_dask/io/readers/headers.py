"""Choose the rows that hold the names, and name the columns from them."""

from __future__ import annotations

import re
from itertools import accumulate

import numpy as np

from pcg_dask._errors import InputError
from pcg_dask._messages import spell
from pcg_dask._wording import listing, plural
from pcg_dask.io.input_options import InputOptions
from pcg_dask.io.labels import is_label_name, numbers_are_names
from pcg_dask.io.readers.census import Census, Dialect, Outline, Row, fits, is_comment, used_width
from pcg_dask.io.readers.numerals import (
    as_text,
    is_number,
)


def is_half_header(row: Row, outline: Outline) -> bool:
    """Whether there is one name for two fields, as when commas both separate and mark decimals."""
    return 4 <= 2 * len(row.cells) == outline.width and not is_comment(row.cells)


def _claim_to_be_header(row: Row) -> tuple[bool, int]:
    """Group names and units repeat themselves; "Date:" starts export details, and ! or // a remark."""
    first = str(row.cells[0])
    remark = first.endswith(":") or first.startswith(("//", "!"))
    return not remark, len({as_text(cell) for cell in row.cells if not is_number(cell)} - {""})


def _is_well_filled(row: Row, census: Census) -> bool:
    filled = [str(cell).strip() != "" for cell in row.cells]
    return sum(filled) > len(census.columns) / 2 or (filled == [False, True] and len(census.columns) == 2)


def text_header(above: list[Row], outline: Outline, census: Census, options: InputOptions) -> Row | None:
    """Choose the row of names among titles, comments, group names and units."""
    full = [row for row in above if _is_well_filled(row, census) and census.count(row)[1]]
    plain = [row for row in full if not is_comment(row.cells)]
    commented = _commented_header(above[-1], outline) if above and is_comment(above[-1].cells) else None
    exact = any(fits(row.cells, outline) and len(row.cells) >= outline.used for row in plain)
    if commented and not exact and not (plain and census.count(commented)[0]):
        return commented
    if fitting := [row for row in plain if fits(row.cells, outline)]:
        if options.skip_rows is not None and fitting[0] is above[0]:
            return fitting[0]
        block = [fitting.pop()]
        while fitting and fitting[-1].line == block[0].line - 1:
            block.insert(0, fitting.pop())
        return max(block, key=_claim_to_be_header)
    return plain[-1] if plain else None  # refused later, for its length


def _commented_header(row: Row, outline: Outline) -> Row | None:
    """Read names behind a #, as numpy.savetxt and QIIME write them."""
    first, *rest = row.cells
    if not str(first).startswith("# of "):
        first = str(first).lstrip("# ")
    cells = [first, *rest] if first else rest if len(rest) == outline.width else ["#", *rest]
    fits = len(cells) == outline.width and used_width(cells) >= outline.used > 1
    return Row(row.line, cells) if fits else None


def is_numeric_header(row: Row, body: list[Row], outline: Outline, census: Census, dialect: Dialect) -> bool:
    """Decide whether a first row that is mostly numbers holds names."""
    if row is body[0]:
        return False
    if row.line in dialect.quoted_lines and body[0].line not in dialect.quoted_lines:
        return True
    if all(re.fullmatch(r"\(\d+\)|", as_text(cell)) for cell in row.cells[1:]):
        return True
    if len(row.cells) < outline.used or is_label_name(as_text(row.cells[0])):
        return True
    columns = [j for j in census.columns if is_number(row.cells[j])]
    first = outline.notation.parse([row.cells[j] for j in columns])[0]
    rest = np.array([outline.notation.parse([other.cells[j] for j in columns])[0] for other in body])
    verdict = numbers_are_names(first, rest)

    corner = {as_text(other.cells[0]) for other in body}
    blank_corner = not as_text(row.cells[0]) and len(corner - {""}) == len(body)
    if blank_corner and (verdict is not False or all("." not in cell for cell in corner)):
        verdict = True if verdict is not False or 0 not in census.columns else None
    elif census.count(row)[1]:  # a name among the numbers, or a typo
        verdict = True if verdict is not False else None
    if verdict is None:
        raise InputError(
            f"The first row ({dialect.line_word} {row.line}: {listing(row.cells)}) could be names or data. "
            f"Say which with {spell('header', True)} or {spell('header', False)}."
        )
    return verdict


def join_headers(head: list[Row], header: Row, outline: Outline, census: Census) -> tuple[int, int]:
    """Join a header to the rows that tell its repeated names apart. Return the first and the last line."""

    own = outline.names or []
    columns = [j for j in census.columns if j or own[j]]

    def are_distinct(names: list[str]) -> bool:
        return len({names[j] for j in columns} - {""}) == len(columns)

    if are_distinct(own) or outline.short_header:
        return header.line, header.line
    rows = [row for row in head if not is_comment(row.cells)]
    if header not in rows:
        return header.line, header.line
    at, end = rows.index(header), max(outline.first_line, header.line + 1)
    if at + 1 < len(rows) and _is_row_of_years(rows[at + 1], head, outline, census):
        end = max(end, rows[at + 1].line + 1)
    for before, after in (1, 0), (0, 1), (2, 0), (1, 1), (0, 2):
        block = rows[at - before : at + after + 1] if at >= before else []
        if block and all(row.line < end and used_width(row.cells) > 1 for row in block):
            levels = [[*map(as_text, row.cells), *[""] * outline.width][: outline.width] for row in block]
            spread = [list(accumulate(level, _or_left)) for level in levels[:-1]]
            names = [" ".join(filter(None, parts)) for parts in zip(*spread, levels[-1], strict=True)]
            if are_distinct(names):
                for j in set(range(outline.width)) - set(columns):
                    names[j] = next((level[j] for level in reversed(levels) if level[j]), "")
                outline.names = names
                return block[0].line, block[-1].line
    return header.line, header.line


def _or_left(left: str, name: str) -> str:
    """A merged cell holds its text only at the left."""
    return name or left


def _is_row_of_years(row: Row, head: list[Row], outline: Outline, census: Census) -> bool:
    """Whether a row of whole numbers, such as years or waves, stands above columns of fractions."""
    rows = [each.cells for each in head if each.line >= row.line and len(each.cells) == outline.width][:50]
    numbers = np.array([outline.notation.parse([cells[j] for j in census.columns])[0] for cells in rows])
    return len(rows) > 5 and not (numbers[0] % 1 != 0).any() and np.mean(numbers[1:] % 1 > 0) > 0.8


def names_the_index(row: Row, head: list[Row], outline: Outline) -> bool:
    """Take the row on which pandas, below several header rows, names the row labels."""
    above = [each.cells for each in head if each.line < row.line][-2:]
    names = {j: as_text(cell) for j, cell in enumerate(row.cells[: outline.width]) if as_text(cell)}
    if len(above) < 2 or any(used_width(cells) <= outline.used / 2 for cells in above):
        return False
    if not outline.names or len(names) > outline.used / 2 or any(map(is_number, row.cells)):
        return False
    outline.names = [names.get(j, name) for j, name in enumerate(outline.names)]
    return True


def name_columns(header: Row, outline: Outline, word: str) -> None:
    names = [as_text(cell) for cell in header.cells]
    if not fits(names, outline):
        raise InputError(
            f"The header ({word} {header.line}: {listing(names, 4)}) has {plural(used_width(names), 'name')}, but "
            f"the rows have {plural(outline.width, 'field')}. Correct it (a field that holds the separator needs "
            f"quotes), or give {spell('separator', 'CHAR')} or, "
            f"if that {word} is a title, {spell('skip_rows', header.line)}."
        )
    outline.short_header = used_width(names) == outline.used - 1 and len(names) < outline.width
    if outline.short_header:  # R's write.table gives the row names no header
        names.insert(0, "")
    outline.used = max(outline.used, used_width(names))
    outline.names = (names + [""] * outline.width)[: outline.width]
