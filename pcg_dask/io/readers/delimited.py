"""Delimited text: its compression, encoding and separator."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import chain, islice
from pathlib import Path
from statistics import median
from typing import Any

from pcg_dask._errors import InputError, warn
from pcg_dask._messages import Message, Remedy
from pcg_dask._wording import listing, plural
from pcg_dask.io import size_limits
from pcg_dask.io.input_options import SEPARATORS, InputOptions
from pcg_dask.io.layout.cell_rows import Dialect, Rows, take_head
from pcg_dask.io.layout.row_stream import read_rows
from pcg_dask.io.number_formats import is_number, without_stars
from pcg_dask.io.raw_table import RawTable
from pcg_dask.io.readers.compression import opener_of
from pcg_dask.io.readers.omics_text import reader_for

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Western names have an accent here and there; runs of them, or Ã©, are other text read wrongly.
_GARBLED = re.compile(r"[^\x00-\x7f]{3}|[ÂÃ][^\x00-\x7f]")
_BINARY = re.compile(rb"[\x00-\x08\x0e-\x19]")


def read_text(path: Path, options: InputOptions) -> RawTable:
    """Read a delimited text file."""
    text = _Text(path, options.encoding)
    line_count = text.measure()
    skipped = min(options.skip_rows or 0, line_count)
    with closing(text.lines()) as source:  # type: ignore[type-var]
        lines = islice(source, skipped, None)
        head = take_head(lines, len, 10**6)
        separator = options.separator
        if head and (declared := re.fullmatch(r'"?sep=(.)"?\W*', head[0], re.IGNORECASE)):  # Excel's hint
            separator, head[0] = separator or declared[1], ""
        read_omics = None if skipped else reader_for(head)
        if read_omics and any("\t" in line for line in head[:3]):
            separator = separator or "\t"
        separator = separator or _detect_separator(head)
        numbered = enumerate(head, skipped + 1)
        quoted = {i for i, line in numbered if line.count('"') >= 2 * line.count(separator) + 2}
        dialect = Dialect(usual_mark={",": ".", ";": ","}.get(separator), quoted_lines=quoted)
        rows = _split(chain(head, lines), separator, skipped)
        expected = line_count - skipped
        raw = read_omics(rows, options) if read_omics else read_rows(rows, options, dialect, expected)

    separator_name = {mark: name for name, mark in SEPARATORS.items()}.get(separator, repr(separator))
    encoding = "Windows-1252 assumed" if text.is_cp1252 else (text.encoding or "utf-8").upper()
    raw.notes[:0] = filter(None, [text.compression, f"{separator_name}-separated", encoding])
    if text.is_cp1252:
        _warn_if_garbled(raw, options)
    return raw


def _warn_if_garbled(raw: RawTable, options: InputOptions) -> None:
    names = raw.names
    if options.transpose or raw.implied.get("transpose"):
        names = [word for words in raw.words.values() for word in words.values()]
    if odd := list(filter(_GARBLED.search, names)):
        problem = f"The file is not UTF-8, and as Windows-1252 it has names such as {listing(odd, 2)}."
        advice = "If they are wrong, give its code page, as in {}."
        warn(Message("garbled_names", problem, advice, Remedy(encoding="cp1251")))


class _Text:
    """A file's lines, unpacked and decoded."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path, (self.compression, self._opener) = path, opener_of(path)
        with self._opener(path, "rb") as raw:
            self.encoding = encoding or _wide_encoding(raw.read(4096))
        self.is_cp1252 = False

    def _open(self) -> io.TextIOWrapper:
        # Latin-1 passes every byte through, so that each line can be tried as UTF-8 on its own.
        return io.TextIOWrapper(self._opener(self.path, "rb"), self.encoding or "latin-1")

    def measure(self) -> int:
        """Count the lines, enforcing the limits before anything is kept in memory."""
        stored = self.path.stat().st_size
        size_limits.refuse_over(stored, size_limits.MAX_TEXT_BYTES, "bytes of text")
        size = lines = unfinished = 0
        try:
            with self._open() as stream:
                while chunk := stream.read(2**20):
                    size += len(chunk)
                    lines += chunk.count("\n")
                    unfinished = len(chunk) - chunk.rfind("\n") - 1 + (0 if "\n" in chunk else unfinished)
                    size_limits.check_expansion(size, stored, size_limits.TEXT_EXPANSION)
                    size_limits.refuse_over(size, size_limits.MAX_TEXT_BYTES, "bytes of text")
                    size_limits.refuse_over(lines - 1, size_limits.MAX_ROWS, "rows")
                    size_limits.refuse_over(unfinished, size_limits.MAX_LINE_BYTES, "characters in a line")
        except UnicodeError as error:
            problem = f"It is not {self.encoding} text ({error})."
            message = Message("wrong_encoding", problem, "Give the right {}.", Remedy(encoding="NAME"))
            raise InputError(message) from None
        return lines + (unfinished > 0)

    def lines(self) -> Iterator[str]:
        with self._open() as stream:
            for line in stream:
                if not line.isascii():
                    line = (line if self.encoding else self._decode(line.encode("latin-1"))).lstrip("\ufeff")
                yield line

    def _decode(self, raw: bytes) -> str:
        try:
            return raw.decode("utf-8")
        except UnicodeDecodeError:
            self.is_cp1252 = True
            return raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def _wide_encoding(start: bytes) -> str | None:
    """Return UTF-16 or UTF-32 if the first bytes show it. Refuse a file that is not text."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[::2], start[1::2]
    for encoding, high, low in ("utf-16-le", odd, even), ("utf-16-be", even, odd):
        if high.count(0) > len(high) / 2 and low.count(0) <= len(low) / 20:
            return encoding
    if len(_BINARY.findall(start)) > len(start) / 50:
        raise InputError("It is not text, and not in a format that can be read. Save it as CSV.")
    return None


def _reader(lines: Iterable[str], separator: str) -> Any:
    if separator == " ":  # any run of blanks
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _detect_separator(head: list[str]) -> str:
    """Choose the separator that splits the rows into the most numbers."""
    filled = [without_stars(line[:2000]) for line in head if re.search(r"\w", line)]
    sample = [line for line in filled if re.search(r"\d", line)] or filled or [""]
    sample = ([line for line in sample if not line.startswith("#")] or sample)[-25:]
    scores: dict[str, tuple[float, ...]] = {}
    for separator in "\t;|, ":
        rows: list[list[str]] = [next(_reader([line], separator), []) for line in sample]
        # Between commas, "5 200" is the middle of "1,5 200,5", not a number with a thousands space.
        numbers = median(
            sum(is_number(cell) and not (separator == "," and " " in cell.strip()) for cell in row)
            for row in rows
        )
        if numbers >= 2 and separator in "\t;|":  # unlike commas and spaces, these are never inside a number
            return separator
        fields = median(map(len, rows))
        # "1,5 2,5" holds two numbers either way, but at commas it also leaves "5 2".
        scores[separator] = (
            (True, numbers, -fields * (numbers >= 2)) if fields > 1 else (False, separator == ",", 0)
        )
    return max(scores, key=scores.__getitem__)


def _split(lines: Iterable[str], separator: str, skipped: int) -> Rows:
    """Yield each record's cells, with the line on which it starts."""

    def checked() -> Iterator[str]:
        for line in lines:
            if len(line) > size_limits.MAX_COLUMNS and separator != " ":
                size_limits.refuse_over(line.count(separator), size_limits.MAX_COLUMNS, "columns")
            yield line

    reader, done = _reader(checked(), separator), 0
    try:
        for cells in reader:
            if not cells:
                done += 1
                continue
            # Text may span lines, but text that holds whole rows comes from a stray quote.
            if reader.line_num > done + 1 and any(_holds_rows(cell, separator, len(cells)) for cell in cells):
                raise csv.Error(f"it runs over {plural(reader.line_num - done, 'line')}")
            size_limits.refuse_over(len(cells), size_limits.MAX_COLUMNS, "columns")
            yield skipped + done + 1, cells
            done = reader.line_num
    except csv.Error as error:
        problem = f"Line {skipped + done + 1} has a quote that is not closed, or too long a cell ({error})."
        message = Message("open_quote", problem, "Correct it, or check {}.", Remedy(separator="CHAR"))
        raise InputError(message) from None


def _holds_rows(cell: str, separator: str, width: int) -> bool:
    parts = cell.replace("\n", separator).split(separator)
    return "\n" in cell and len(parts) > width and sum(map(is_number, parts)) >= 2
