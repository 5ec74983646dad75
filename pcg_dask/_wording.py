"""Phrases shared by messages, summaries and captions."""

from collections.abc import Iterable


def quote(text: object) -> str:
    """Quote a name or a cell on one short line. A long one keeps its end, where similar names differ."""
    text = str(text)
    return repr(text if len(text) <= 60 else f"{text[:24]}...{text[-33:]}")


def printable(name: object) -> str:
    """Return the name with line breaks and control characters written as escapes."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in str(name))


def listing(names: Iterable[object], most: int = 6) -> str:
    """Quote the first few names, and count the rest."""
    names = list(names)
    shown = ", ".join(quote(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def plural(count: int, noun: str) -> str:
    """Write "1 row" or "2,800 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def in_a_sentence(parts: Iterable[str]) -> str:
    """Write "a, b and c"."""
    *others, last = parts
    return f"{', '.join(others)} and {last}" if others else last


def span(values: Iterable[int]) -> str:
    """Write "12 to 40", or "12" if all the values are alike."""
    values = list(values)
    return " to ".join(f"{value:,}" for value in sorted({min(values), max(values)}))
