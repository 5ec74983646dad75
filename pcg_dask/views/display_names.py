"""Names as they are shown to a reader."""

from __future__ import annotations

import re


def printable(name: object) -> str:
    """Return the name with line breaks and control characters written as escapes."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in str(name))


def label(name: object, longest: int = 24) -> str:
    """Shorten a long name in the middle, since names often differ only at their ends."""
    text = printable(name)
    return text if len(text) <= longest else f"{text[: longest - 10]}…{text[-9:]}"


def store_name(location: str) -> str:
    """Return a store's base name: pages get passed on, and the rest may hold an account or a token."""
    if "://" in location:
        location = re.sub(r"://[^/]*@", "://", location.partition("?")[0])
    return printable(re.split(r"[/\\]", location.rstrip("/\\"))[-1])
