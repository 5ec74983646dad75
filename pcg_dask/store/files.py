"""Plain files in a folder, on an object store or in memory. A write replaces a whole file, or does nothing.

A *fence* is a folder of the store that a run's writes must pass through. Removing it, or the store, makes
those writes fail. A check before each write could not do that, since a writer may be held up for any
time between the two.
"""

from __future__ import annotations

import os
import secrets
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

TRANSIENT_PREFIX = ".pcg-dask-"
# Google Cloud Storage and Cloudflare R2 refuse to change one object more often than this.
OBJECT_SECONDS = 1.0
_WINDOWS = os.name == "nt"
_BUSY_PAUSES = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0)

T = TypeVar("T")


class FenceClosed(Exception):
    pass


def random_name() -> str:
    """Name a temporary file. It is short, since Windows limits a path to 260 characters."""
    return secrets.token_hex(6)


def _retrying(action: Callable[..., T], *args: Any) -> T:
    """Windows refuses to rename, replace or open a file for as long as another process is using it."""
    for pause in _BUSY_PAUSES if _WINDOWS else ():
        with suppress(PermissionError):
            return action(*args)
        time.sleep(pause)
    return action(*args)


class Folder:
    """A file is made inside the fence and renamed into place, so the file system itself does the check."""

    def __init__(self, root: Path) -> None:
        self._root = root

    def read(self, key: str, start: int, stop: int | None) -> bytes | None:
        try:
            with _retrying(lambda: (self._root / key).open("rb")) as file:
                if start:
                    file.seek(start if start > 0 else max(0, file.seek(0, os.SEEK_END) + start))
                return file.read(-1 if stop is None else stop - start)
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, key: str, data: bytes, fence: str | None) -> None:
        if fence is None:
            self._root.mkdir(parents=True, exist_ok=True)
        staged, target = self._staged(fence), self._root / key
        try:
            staged.write_bytes(data)
            if not target.parent.is_dir() and staged.exists():
                target.parent.mkdir(parents=True, exist_ok=True)
            _retrying(os.replace, staged, target)
        except OSError as error:
            with suppress(OSError):
                staged.unlink()
            if isinstance(error, FileNotFoundError):
                self._check(fence)
            raise

    def delete(self, key: str, fence: str | None) -> None:
        """Delete a file or a folder. It is first moved aside, which takes one step."""
        staged = self._staged(fence)
        try:
            _retrying(os.replace, self._root / key, staged)
        except FileNotFoundError:
            self._check(fence)
            return
        except OSError:
            # Some file systems, such as mounted buckets, cannot rename a folder.
            if not (self._root / key).is_dir():
                raise
            self._check(fence)
            shutil.rmtree(self._root / key)
            return
        # A writer that had entered the folder may add one more file. What remains is debris for the next run.
        for _ in range(3):
            if staged.is_dir() and not staged.is_symlink():
                shutil.rmtree(staged, ignore_errors=True)
            else:
                with suppress(OSError):
                    staged.unlink()
                return

    def names(self, key: str = "") -> list[str]:
        try:
            return [path.name for path in (self._root / key).iterdir()]
        except (FileNotFoundError, NotADirectoryError):
            return []

    def files_in(self, key: str) -> list[str]:
        folder = self._root / key
        return [path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()]

    def is_file(self) -> bool:
        return os.path.lexists(self._root) and not self._root.is_dir()

    def open_fence(self, fence: str, outer: str | None) -> None:
        try:
            (self._root / fence).mkdir()
        except FileNotFoundError:
            raise FenceClosed from None

    def is_open(self, fence: str) -> bool:
        # Not `exists`, which answers no to some errors.
        try:
            (self._root / fence).stat()
        except FileNotFoundError:
            return False
        return True

    def _check(self, fence: str | None) -> None:
        if fence is not None and not self.is_open(fence):
            raise FenceClosed

    def _staged(self, fence: str | None) -> Path:
        return self._root / (f"{fence}/{random_name()}" if fence else TRANSIENT_PREFIX + random_name())


@contextmanager
def _as_os_error() -> Iterator[None]:
    """Client libraries have errors of their own for what is, to us, trouble with the storage."""
    try:
        yield
    except (OSError, MemoryError, FenceClosed):
        raise
    except Exception as error:
        raise OSError(f"{type(error).__name__}: {error}") from error


class Objects:
    """An object is put inside the fence and, if the fence's marker is still there, copied into place.

    Closing a fence deletes until nothing is listed in it. An object put before then is gone and cannot be
    copied, and the writer of one put afterwards finds no marker.
    """

    def __init__(self, fs: Any, root: str) -> None:
        self._fs, self._root = fs, root
        self._changed: dict[str, float] = {}

    @_as_os_error()
    def read(self, key: str, start: int, stop: int | None) -> bytes | None:
        path = f"{self._root}/{key}"
        try:
            if start < 0:  # Azure takes no negative offset
                stop = self._fs.size(path)
                start = max(0, stop + start)
            return self._fs.cat_file(path, start=start or None, end=stop)
        except FileNotFoundError:
            return None

    @_as_os_error()
    def write(self, key: str, data: bytes, fence: str | None) -> None:
        with self._paced(key):
            if fence is None:
                self._fs.pipe_file(f"{self._root}/{key}", data)
                return
            staged = f"{self._root}/{fence}/{random_name()}"
            self._fs.pipe_file(staged, data)
            try:
                self._check(fence)
                self._fs.cp_file(staged, f"{self._root}/{key}")
            except FileNotFoundError:
                self._check(fence)
                raise
            finally:
                # What remains goes with the fence.
                with suppress(Exception):
                    self._fs.rm_file(staged)

    @_as_os_error()
    def delete(self, key: str, fence: str | None) -> None:
        while inside := self.files_in(key):
            for name in inside:
                self._remove(f"{key}/{name}", fence)
        self._remove(key, fence)

    @_as_os_error()
    def names(self, key: str = "") -> list[str]:
        folder = f"{self._root}/{key}" if key else self._root
        try:
            paths = self._fs.ls(folder, detail=False)
        except FileNotFoundError:
            return []
        # A web console's "new folder" is an object named like the prefix itself.
        return [path.rstrip("/").rpartition("/")[2] for path in paths if path.rstrip("/") != folder]

    @_as_os_error()
    def files_in(self, key: str) -> list[str]:
        prefix = f"{self._root}/{key}/"
        paths = [path for path in self._fs.find(prefix[:-1]) if not path.endswith("/")]
        return [path.removeprefix(prefix) for path in paths if path.startswith(prefix)]

    @_as_os_error()
    def is_file(self) -> bool:
        # fsspec's own `isfile` answers no to every error.
        try:
            return self._fs.info(self._root)["type"] == "file"
        except FileNotFoundError:
            return False

    def open_fence(self, fence: str, outer: str | None) -> None:
        self.write(f"{fence}/open", b"open", outer)

    def is_open(self, fence: str) -> bool:
        return self.read(f"{fence}/open", 0, None) is not None

    def _check(self, fence: str | None) -> None:
        if fence is not None and not self.is_open(fence):
            raise FenceClosed

    def _remove(self, key: str, fence: str | None) -> None:
        with self._paced(key), suppress(FileNotFoundError):
            self._check(fence)
            self._fs.rm_file(f"{self._root}/{key}")

    @contextmanager
    def _paced(self, key: str) -> Iterator[None]:
        if key in self._changed:
            time.sleep(max(0.0, self._changed[key] + OBJECT_SECONDS - time.monotonic()))
        try:
            yield
        finally:
            self._changed[key] = time.monotonic()


class Memory:
    """One run has these files to itself, so they need no fence."""

    def __init__(self) -> None:
        self._files: dict[str, bytes] = {}

    def read(self, key: str, start: int, stop: int | None) -> bytes | None:
        data = self._files.get(key)
        return None if data is None else data[start:stop]

    def write(self, key: str, data: bytes, fence: str | None) -> None:
        self._files[key] = data

    def delete(self, key: str, fence: str | None) -> None:
        for name in (key, *(f"{key}/{name}" for name in self.files_in(key))):
            self._files.pop(name, None)

    def names(self, key: str = "") -> list[str]:
        return list({name.partition("/")[0] for name in self.files_in(key)})

    def files_in(self, key: str) -> list[str]:
        prefix = f"{key}/" if key else ""
        return [name.removeprefix(prefix) for name in list(self._files) if name.startswith(prefix)]

    def is_file(self) -> bool:
        return False

    def open_fence(self, fence: str, outer: str | None) -> None:
        pass

    def is_open(self, fence: str) -> bool:
        return True
