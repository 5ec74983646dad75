"""The option `skip_footer`, which must never lose a row of data unnoticed."""

from __future__ import annotations

from collections import deque

from pcg_dask._errors import warn
from pcg_dask._wording import listing, plural
from pcg_dask.io.layout.cell_rows import Row, Rows
from pcg_dask.io.number_formats import Cell, is_number
from pcg_dask.io.raw_table import RawTable
from pcg_dask.io.summary_rows import is_summary


class Footer:
    """The last `count` non-empty rows; or, if that would reach over an empty line into the data, lines."""

    def __init__(self, count: int) -> None:
        self.count, self._skipped = count, deque[Row]()
        self._last, self._given_back = Row(0, []), 0

    def cut(self, rows: Rows) -> Rows:
        held = self._skipped
        for row in rows:
            held.append(Row(*row))
            if len(held) > self.count:
                self._last = held.popleft()
                yield self._last
        above = [row for row in held if row.line <= held[-1].line - self.count]
        if above and all(map(self._is_data, above)) and not self._is_data(held[len(above)]):
            self._given_back = len(above)
            yield from (held.popleft() for _ in above)

    def _is_data(self, row: Row) -> bool:
        def numbers(cells: list[Cell]) -> int:
            return sum(map(is_number, cells))

        alike = len(row.cells) == len(self._last.cells) and numbers(row.cells) > numbers(self._last.cells) / 2
        return alike and not any(is_summary(str(cell)) for cell in row.cells[:3])

    def report(self, raw: RawTable) -> None:
        if not self._skipped:
            return
        first, word = self._skipped[0], raw.line_word
        raw.left_out.append(f"{plural(len(self._skipped), word)} from {word} {first.line} on (skip_footer)")
        if self._given_back:
            raw.notes.append("empty lines counted in skip_footer")
            raw.implied["skip_footer"] = None  # so that a kept row of totals is still found
        elif self._is_data(first) and first.line == self._last.line + 1:
            warn(
                f"skip_footer left out {word} {first.line}, {listing(first.cells, 4)}, which looks like data. "
                "If it is, give a smaller number."
            )
