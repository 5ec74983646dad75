"""Compression, known by a file's first bytes and not by its name."""

from __future__ import annotations

import bz2
import gzip
import lzma
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from pcg_dask._errors import InputError
from pcg_dask._wording import listing, plural


def _open_zipped(path: Path, mode: str) -> IO[bytes]:
    with zipfile.ZipFile(path) as archive:
        # macOS adds files of its own.
        names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/|\.DS_Store$", name)]
        if len(names) != 1:
            raise InputError(
                f"It is a zip archive of {plural(len(names), 'file')} ({listing(names, 3)}). "
                "Unpack it, and give the table."
            )
        return archive.open(names[0])  # which keeps the file open until it is closed itself


_COMPRESSIONS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9]1AY", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
    "zip": (rb"PK\x03\x04", _open_zipped),
}


def opener_of(path: Path) -> tuple[str, Callable[..., Any]]:
    """Return the compression's name, or "", and the function that opens the file."""
    with path.open("rb") as stream:
        start = stream.read(16)
    found = ((name, opener) for name, (magic, opener) in _COMPRESSIONS.items() if re.match(magic, start))
    return next(found, ("", open))
