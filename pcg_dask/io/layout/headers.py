"""Choose the rows that hold the names, and name the columns from them."""

from __future__ import annotations

import re
from itertools import accumulate

import numpy as np

from pcg_dask._errors import InputError
from pcg_dask._messages import Message, Remedy
from pcg_dask._wording import listing, plural
from pcg_dask.io.input_options import InputOptions
from pcg_dask.io.labels import is_label_name, numbers_are_names
from pcg_dask.io.layout.cell_rows import (
    Dialect,
    NumericColumns,
    Row,
    TablePosition,
    fits,
    is_comment,
    used_width,
)
from pcg_dask.io.number_formats import as_text, is_number


def is_half_header(row: Row, table: TablePosition) -> bool:
    """Whether there is one name for two fields, as when commas both separate and mark decimals."""
    return 4 <= 2 * len(row.cells) == table.width and not is_comment(row.cells)


def _header_score(row: Row) -> tuple[bool, int]:
    """Rank a row by its distinct names, of which units have few. Remarks ("Date:", !, //) rank last."""
    first = str(row.cells[0])
    remark = first.endswith(":") or first.startswith(("//", "!"))
    return not remark, len({as_text(cell) for cell in row.cells if not is_number(cell)} - {""})


def _is_well_filled(row: Row, numeric: NumericColumns) -> bool:
    filled = [str(cell).strip() != "" for cell in row.cells]
    return sum(filled) > len(numeric.columns) / 2 or (filled == [False, True] and len(numeric.columns) == 2)


def text_header(
    above: list[Row], table: TablePosition, numeric: NumericColumns, options: InputOptions
) -> Row | None:
    """Choose the row of names among titles, comments, group names and units."""
    full = [row for row in above if _is_well_filled(row, numeric) and numeric.count(row)[1]]
    plain = [row for row in full if not is_comment(row.cells)]
    commented = _commented_header(above[-1], table) if above and is_comment(above[-1].cells) else None
    exact = any(fits(row.cells, table) and len(row.cells) >= table.used for row in plain)
    if commented and not exact and not (plain and numeric.count(commented)[0]):
        return commented
    if fitting := [row for row in plain if fits(row.cells, table)]:
        if options.skip_rows is not None and fitting[0] is above[0]:
            return fitting[0]
        block = [fitting.pop()]
        while fitting and fitting[-1].line == block[0].line - 1:
            block.insert(0, fitting.pop())
        return max(block, key=_header_score)
    return plain[-1] if plain else None  # refused later, for its length


def _commented_header(row: Row, table: TablePosition) -> Row | None:
    """Read names behind a #, as numpy.savetxt and QIIME write them."""
    first, *rest = row.cells
    if not str(first).startswith("# of "):
        first = str(first).lstrip("# ")
    cells = [first, *rest] if first else rest if len(rest) == table.width else ["#", *rest]
    fits = len(cells) == table.width and used_width(cells) >= table.used > 1
    return Row(row.line, cells) if fits else None


def is_numeric_header(
    row: Row, body: list[Row], table: TablePosition, numeric: NumericColumns, dialect: Dialect
) -> bool:
    """Decide whether a first row that is mostly numbers holds names."""
    if row is body[0]:
        return False
    if row.line in dialect.quoted_lines and body[0].line not in dialect.quoted_lines:
        return True
    if all(re.fullmatch(r"\(\d+\)|", as_text(cell)) for cell in row.cells[1:]):
        return True
    if len(row.cells) < table.used or is_label_name(as_text(row.cells[0])):
        return True
    columns = [j for j in numeric.columns if is_number(row.cells[j])]
    first = table.notation.parse([row.cells[j] for j in columns])[0]
    rest = np.array([table.notation.parse([other.cells[j] for j in columns])[0] for other in body])
    verdict = numbers_are_names(first, rest)

    corner = {as_text(other.cells[0]) for other in body}
    blank_corner = not as_text(row.cells[0]) and len(corner - {""}) == len(body)
    if blank_corner and (verdict is not False or all("." not in cell for cell in corner)):
        verdict = True if verdict is not False or 0 not in numeric.columns else None
    elif numeric.count(row)[1]:  # a name among the numbers, or a typo
        verdict = True if verdict is not False else None
    if verdict is None:
        problem = (
            f"The first row ({dialect.line_word} {row.line}: {listing(row.cells)}) could be names or data."
        )
        remedies = Remedy(header=True), Remedy(header=False)
        raise InputError(Message("header_unclear", problem, "Say which with {} or {}.", *remedies))
    return verdict


def join_headers(
    head: list[Row], header: Row, table: TablePosition, numeric: NumericColumns
) -> tuple[int, int]:
    """Join a header to the rows that tell its repeated names apart. Return the first and the last line."""
    own = table.names or []
    columns = [j for j in numeric.columns if j or own[j]]

    def are_distinct(names: list[str]) -> bool:
        return len({names[j] for j in columns} - {""}) == len(columns)

    if are_distinct(own) or table.short_header:
        return header.line, header.line
    rows = [row for row in head if not is_comment(row.cells)]
    if header not in rows:
        return header.line, header.line
    at, end = rows.index(header), max(table.first_line, header.line + 1)
    if at + 1 < len(rows) and _is_row_of_years(rows[at + 1], head, table, numeric):
        end = max(end, rows[at + 1].line + 1)
    for before, after in (1, 0), (0, 1), (2, 0), (1, 1), (0, 2):
        block = rows[at - before : at + after + 1] if at >= before else []
        if block and all(row.line < end and used_width(row.cells) > 1 for row in block):
            levels = [[*map(as_text, row.cells), *[""] * table.width][: table.width] for row in block]
            spread = [list(accumulate(level, _or_left)) for level in levels[:-1]]
            names = [" ".join(filter(None, parts)) for parts in zip(*spread, levels[-1], strict=True)]
            if are_distinct(names):
                for j in set(range(table.width)) - set(columns):
                    names[j] = next((level[j] for level in reversed(levels) if level[j]), "")
                table.names = names
                return block[0].line, block[-1].line
    return header.line, header.line


def _or_left(left: str, name: str) -> str:
    """A merged cell holds its text only at the left."""
    return name or left


def _is_row_of_years(row: Row, head: list[Row], table: TablePosition, numeric: NumericColumns) -> bool:
    """Whether a row of whole numbers, such as years or waves, stands above columns of fractions."""
    rows = [each.cells for each in head if each.line >= row.line and len(each.cells) == table.width][:50]
    numbers = np.array([table.notation.parse([cells[j] for j in numeric.columns])[0] for cells in rows])
    return len(rows) > 5 and not (numbers[0] % 1 != 0).any() and np.mean(numbers[1:] % 1 > 0) > 0.8


def names_the_index(row: Row, head: list[Row], table: TablePosition) -> bool:
    """Return whether this is pandas' row of index names below several header rows; if so, use its names."""
    above = [each.cells for each in head if each.line < row.line][-2:]
    names = {j: as_text(cell) for j, cell in enumerate(row.cells[: table.width]) if as_text(cell)}
    if len(above) < 2 or any(used_width(cells) <= table.used / 2 for cells in above):
        return False
    if not table.names or len(names) > table.used / 2 or any(map(is_number, row.cells)):
        return False
    table.names = [names.get(j, name) for j, name in enumerate(table.names)]
    return True


def name_columns(header: Row, table: TablePosition, word: str) -> None:
    names = [as_text(cell) for cell in header.cells]
    if not fits(names, table):
        counts = f"{plural(used_width(names), 'name')}, but the rows have {plural(table.width, 'field')}"
        problem = f"The header ({word} {header.line}: {listing(names, 4)}) has {counts}."
        advice = (
            "Check the separator (a field that holds it needs quotes) or, if that {} is a title, give {}."
        )
        raise InputError(Message("header_width", problem, advice, word, Remedy(skip_rows=header.line)))
    table.short_header = used_width(names) == table.used - 1 and len(names) < table.width
    if table.short_header:  # R's write.table gives the row names no header
        names.insert(0, "")
    table.used = max(table.used, used_width(names))
    table.names = (names + [""] * table.width)[: table.width]
