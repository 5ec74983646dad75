"""Writing a result without losing someone else's file, or leaving half of one."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Callable
from pathlib import Path

from pcg_dask._errors import InputError

_HEAD_BYTES = 16384


def check_writable(path: Path, is_own: Callable[[str], bool], force: bool) -> None:
    """Refuse a path that cannot be written, or holds a file whose beginning `is_own` rejects."""
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist. Create it, or choose another path.")
    if not path.exists():
        return
    if not path.is_file():
        raise InputError(f"{path} is not a regular file. Choose another path.")
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES).decode(errors="replace")
    if head and not force and not is_own(head):
        raise InputError(
            f"{path} exists and is not an earlier output of this kind. "
            "Choose another path, or replace it with --force (force=True)."
        )


def write_text(path: Path, text: str, is_own: Callable[[str], bool], force: bool) -> None:
    """Write UTF-8 text in one step, after `check_writable`."""
    check_writable(path, is_own, force)
    path = path.resolve()
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        draft.write_bytes(text.encode(errors="backslashreplace"))
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error
    finally:
        draft.unlink(missing_ok=True)
