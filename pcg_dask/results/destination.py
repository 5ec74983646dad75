"""Writing a result without losing someone else's file, or leaving half of one."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from pcg_dask._errors import InputError

_END_BYTES = 2**18


@dataclass(frozen=True)
class Destination:
    """A file to write. It is checked when it is made, before any work, and again when it is written.

    `is_own` knows an earlier output by the text at the file's two ends. No other file is replaced without
    `force`.
    """

    path: Path
    is_own: Callable[[str], bool]
    force: bool

    @classmethod
    def of(
        cls, path: str | os.PathLike[str], formats: Mapping[str, Callable[[str], bool]], force: bool
    ) -> Destination:
        """Choose among the `formats` by the name's suffix."""
        path = Path(path).expanduser()
        if path.suffix.lower() not in formats:
            raise InputError(f"Cannot tell the format of {path}. End its name with {' or '.join(formats)}.")
        return cls(path, formats[path.suffix.lower()], force)

    @property
    def suffix(self) -> str:
        return self.path.suffix.lower()

    def __post_init__(self) -> None:
        self._check()

    def _check(self) -> None:
        path = self.path
        if not path.parent.is_dir():
            raise InputError(f"The folder {path.parent} does not exist. Create it, or choose another path.")
        if not path.exists():
            return
        if not path.is_file():
            raise InputError(f"{path} is not a regular file. Choose another path.")
        with path.open("rb") as file:
            head = file.read(_END_BYTES)
            file.seek(max(len(head), path.stat().st_size - _END_BYTES))
            ends = (head + file.read()).decode(errors="replace")
        if ends and not self.force and not self.is_own(ends):
            raise InputError(
                f"{path} exists and is not an earlier output of this kind. "
                "Choose another path, or replace it with --force (force=True)."
            )

    def write(self, parts: Iterable[str | bytes]) -> None:
        """Replace the file in one step. Text is written as UTF-8."""
        self._check()
        path = self.path.resolve()
        draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
        try:
            with draft.open("wb") as file:
                for part in parts:
                    file.write(part.encode(errors="backslashreplace") if isinstance(part, str) else part)
            if path.exists():
                shutil.copymode(path, draft)
            draft.replace(path)
        except OSError as error:
            raise OSError(error.errno, error.strerror, os.fspath(path)) from error
        finally:
            draft.unlink(missing_ok=True)
