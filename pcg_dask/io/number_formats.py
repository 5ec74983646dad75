"""Parsing numbers from text: decimal marks, thousands marks, currency, percentages and missing values."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from pcg_dask._errors import InputError
from pcg_dask._messages import Message, Remedy
from pcg_dask._wording import quote
from pcg_dask.io.input_options import InputOptions

# A float is a cell whose source declares it a number, so no decimal mark applies to it.
Cell = str | float

_SPREADSHEET_NA = ("#n/a", "#na", "#nv", "#n/d", "#n/b", "#null!")  # #N/A, in several languages
_SPREADSHEET_ERROR = re.compile(r"#[^\sa-z]{3,15}[!?]|#{5,}")
MISSING_WORDS = frozenset({"", ".", "na", "n/a", "n.a.", "nan", "<na>", "null", "none", *_SPREADSHEET_NA})
_CONSTANTS = {"true": 1.0, "false": 0.0, "inf": math.inf, "-inf": -math.inf, "infinity": math.inf}
_DIGIT = re.compile(r"\d")
_CURRENCY = re.compile(r"^([-+]?)[$€£¥] *| ?[$€£¥]$")
_ACCOUNTING = re.compile(r"\(([^-+()][^()]*)\)( ?%|)")
_NUMERAL = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_GROUPING = {mark: str.maketrans(mark, ".", f"{other} '’") for mark, other in (".,", ",.")}
_STARS = re.compile(
    r"(?<=\d) ?[*∗⁎†‡ᵃᵇᶜ]{1,4}|(?<=[.,]\d\d)[abc]\b|(?<=[.,]\d{3})[abc]\b|(?<=\d) ?\(?n\.?s\b\.?\)?"
)
_IN_BRACKETS = re.compile(r"(?<=\d)\s*[(\[][^()\[\]]{1,30}[)\]](?=[,;\t]|$)")
_PLAIN = re.compile(r"[-+\d\s.,;eE]*")
AMBIGUOUS_MARK = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def _stripped(cell: str) -> tuple[str, bool]:
    """Strip a numeral of padding, typography and currency; say whether it is a percentage."""
    if not cell.isascii() and not any(unicodedata.category(sign) == "No" for sign in cell):  # not 10², ½
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    cell = _CURRENCY.sub(r"\1", cell.strip())
    if cell[:1] == "(" and (negative := _ACCOUNTING.fullmatch(cell)):
        cell = "-" + _CURRENCY.sub("", negative[1].strip()) + negative[2]
    return cell.removesuffix("%").rstrip(), cell.endswith("%")


def _parse(cell: str, mark: str) -> float | None:
    if len(cell) > 400 or not _DIGIT.search(cell):
        return _CONSTANTS.get(cell.strip().lower())
    numeral, percent = _stripped(cell)
    if not _NUMERAL[mark].fullmatch(numeral):
        return None
    return float(numeral.translate(_GROUPING[mark])) / (100 if percent else 1)


def is_number(cell: Cell) -> bool:
    """Whether a cell is a number under either decimal mark."""
    if not isinstance(cell, str) or _NUMERAL["."].fullmatch(cell):
        return True
    return _parse(cell, ".") is not None or _parse(cell, ",") is not None


def without_stars(text: str) -> str:
    """Remove the marks of significance that follow numbers, and a p-value or interval in brackets."""
    return text if _PLAIN.fullmatch(text) else _IN_BRACKETS.sub("", _STARS.sub("", text))


def is_spreadsheet_error(cell: str) -> bool:
    return cell.strip().lower() in _SPREADSHEET_NA or bool(_SPREADSHEET_ERROR.fullmatch(cell.strip()))


def as_text(cell: Cell) -> str:
    """Write a cell as a name: on one line, without padding or control characters."""
    text = str(cell)
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", text).replace("\ufeff", "").replace("\u200b", "")
        text = "".join(" " if unicodedata.category(sign) in ("Cc", "Zs") else sign for sign in text)
    return text.strip()


@dataclass(frozen=True)
class NumberFormat:
    """One table's way of writing numbers and missing values."""

    mark: str
    missing_words: frozenset[str]
    certain: bool = False  # the cells show the mark, so 1,234 and 1.234 have one meaning
    given: bool = False

    def is_missing(self, cell: Cell) -> bool:
        return isinstance(cell, str) and cell.strip().lower() in self.missing_words

    def parse(self, cells: Sequence[Cell]) -> tuple[np.ndarray, dict[int, str]]:
        """Return a column's (n,) numbers, NaN where there is none, and by row the cells that are text."""
        try:
            return self._parse_plain(cells), {}  # type: ignore[arg-type]
        except (TypeError, ValueError):
            pass
        meanings = {cell: self._parse_one(cell) for cell in set(cells)}
        self._reject_ambiguous_thousands(meanings)
        _reject_mixed_percentages(meanings)
        numbers = np.array([meanings[cell] for cell in cells], dtype=float)  # None becomes NaN
        words = {cell: str(cell) for cell, meaning in meanings.items() if meaning is None}
        return numbers, {i: words[cell] for i, cell in enumerate(cells) if cell in words} if words else {}

    def _parse_plain(self, cells: Sequence[str]) -> np.ndarray:
        joined = "\0".join(cells)
        if "_" in joined or (self.mark == "," and "." in joined):  # Python reads 1_2 as 12
            raise ValueError
        if self.mark == ",":
            if joined.count("\0") != len(cells) - 1:
                raise ValueError
            cells = joined.replace(",", ".").split("\0")
        return np.array(cells, dtype=float)

    def _parse_one(self, cell: Cell) -> float | None:
        if not isinstance(cell, str):
            return cell
        if "_" not in cell and (self.mark == "." or "." not in cell):
            try:
                return float(cell.replace(self.mark, "."))
            except ValueError:
                pass
        return math.nan if self.is_missing(cell) else _parse(cell, self.mark)

    def _reject_ambiguous_thousands(self, meanings: dict[Cell, float | None]) -> None:
        """Among fractions, 1,234 is more likely a slip for 1.234 than a thousand: leave it as text."""
        other = "," if self.mark == "." else "."
        ambiguous = [
            cell
            for cell in meanings
            if isinstance(cell, str) and other in cell and AMBIGUOUS_MARK.fullmatch(_stripped(cell)[0])
        ]
        if not ambiguous or self.given:
            return
        texts = [cell for cell in meanings if isinstance(cell, str) and meanings[cell] is not None]
        fractions = [cell for cell in texts if self.mark in cell]
        if not self.certain or (fractions and not any(other in cell for cell in fractions)):
            meanings.update(dict.fromkeys(ambiguous))


def _reject_mixed_percentages(meanings: dict[Cell, float | None]) -> None:
    """Beside 12, "15%" may mean 15 or 0.15: leave it as text."""
    signed = {cell for cell in meanings if isinstance(cell, str) and "%" in cell}
    if signed and any(abs(number or 0) > 1 for cell, number in meanings.items() if cell not in signed):
        meanings.update(dict.fromkeys(signed))


def missing_words(options: InputOptions) -> frozenset[str]:
    """The usual words for a missing value, and the user's."""
    answers = {answer.lower() for scale in options.scales for answer in scale}  # such as "None"
    return MISSING_WORDS - answers | {str(word).strip().lower() for word in options.na_values or ()}


def typed_metadata(cells: np.ndarray, options: InputOptions) -> np.ndarray:
    """Return text that describes the samples as floats if it is all numbers, with NaN where it is missing."""
    absent = np.isin(np.char.lower(cells.astype(str)), [*missing_words(options) - {"none"}, "-666"])  # GCT's
    cells = np.where(absent, np.nan, cells)
    with suppress(ValueError):
        return cells.astype(float)
    return cells


def detect_number_format(
    columns: Iterable[Sequence[Cell]], options: InputOptions, usual: str | None
) -> NumberFormat:
    """Find the decimal mark from a sample of each column.

    `usual` is the mark that the separator suggests: "." for commas, "," for semicolons.
    """
    if options.decimal:
        return NumberFormat(options.decimal, missing_words(options), certain=True, given=True)
    votes = {".": 0, ",": 0}
    ambiguous: dict[str, str] = {}
    beside_whole_numbers = set()
    for column in columns:
        marks, whole = set(), False
        for cell in column:
            if not isinstance(cell, str):
                continue
            if "." not in cell and "," not in cell:
                whole = whole or cell.strip().lstrip("-").isdigit()
            elif AMBIGUOUS_MARK.fullmatch(numeral := _stripped(cell)[0]):
                marks.add(numeral[-4])
                ambiguous.setdefault(numeral[-4], cell)
            else:
                for mark, pattern in _NUMERAL.items():
                    votes[mark] += bool(pattern.fullmatch(numeral))
        if whole:
            beside_whole_numbers |= marks
        if abs(votes["."] - votes[","]) > 5000:
            break
    if any(votes.values()):
        return NumberFormat(max(votes, key=votes.__getitem__), missing_words(options), certain=True)
    # Every marked cell could be either. A fixed three decimals would leave no whole numbers beside them.
    if set(ambiguous) <= {"."} and (usual == "." or not beside_whole_numbers):
        return NumberFormat(".", missing_words(options))
    if set(ambiguous) == {","} and usual == "," and not beside_whole_numbers:
        return NumberFormat(",", missing_words(options))
    example = quote(ambiguous.get(",") or ambiguous["."])
    raise InputError(
        ask_for_decimal_mark(f"Numbers such as {example} could have a decimal or a thousands mark.")
    )


def ask_for_decimal_mark(problem: str) -> Message:
    advice = "Say which sign is the decimal mark: {} or {}."
    return Message("decimal_mark", problem, advice, Remedy(decimal="."), Remedy(decimal=","))
