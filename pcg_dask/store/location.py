"""Where a store lives (a folder, an fsspec URL or memory), and access to its plain files."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

from pcg_dask._errors import InputError, RunError
from pcg_dask.store.files import TRANSIENT_PREFIX, FenceClosed, Folder, Memory, Objects, random_name

StoreLike = str | os.PathLike[str]


class ClaimLost(RunError):
    """This run may no longer write."""

    @classmethod
    def of(cls, location: Location) -> ClaimLost:
        return cls(f"The claim on {location} is gone: another driver took over, or it was deleted.")


class Location:
    """A store's address. With a `fence` (see `files`), it changes the store only while that is open.

    Trouble with the disk or the network is raised as OSError.
    """

    def __init__(self, address: StoreLike | None) -> None:
        self.folder: Path | None = None
        self.url: str | None = None
        self.fence: str | None = None
        # The group of a hierarchy that this stands for. Fences stay at the root.
        self._group = ""
        self._children_in_memory: dict[str, Location] = {}
        if address is None:
            return
        if not isinstance(address, str | os.PathLike) or not os.fspath(address):
            raise InputError(f"The store must be a path or a URL, such as 'run.zarr'; got {address!r}.")
        text = os.fspath(address).removeprefix("file://")
        if "://" in text:
            if not text.partition("://")[2].strip("/"):
                raise InputError(f"The store {text!r} has no path. Give one, such as s3://bucket/run.zarr.")
            self.url = text.rstrip("/")
        else:
            # Absolute, because workers have working directories of their own.
            self.folder = Path(text).expanduser().absolute()

    def __str__(self) -> str:
        return str(self.folder or self.url or "memory") + (f"/{self._group}" if self._group else "")

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if self.in_memory or name != "_files"}

    @property
    def in_memory(self) -> bool:
        return self.folder is None and self.url is None

    @cached_property
    def _files(self) -> Folder | Objects | Memory:
        if self.folder is not None:
            return Folder(self.folder)
        if self.url is None:
            return Memory()
        from fsspec.core import url_to_fs

        try:
            # Other processes add files, so a cached listing would mislead.
            return Objects(*url_to_fs(self.url, use_listings_cache=False))
        except ImportError as error:
            raise InputError(f"Cannot reach {self.url} without another package. {error}") from error
        except Exception as error:
            raise InputError(f"Cannot reach {self.url}: {error}. Check the URL.") from error

    def names(self) -> list[str]:
        """List the top level; empty where nothing exists yet."""
        return sorted(self._files.names(self._group))

    def files_in(self, folder: str) -> list[str]:
        return sorted(self._files.files_in(self._key(folder)))

    def is_file(self) -> bool:
        """Whether the address is taken by something that cannot hold a store."""
        try:
            return self._files.is_file()
        except OSError as error:
            hint = "the URL, and the credentials and endpoint in the environment" if self.url else "the path"
            raise InputError(f"Cannot reach {self}: {str(error).rstrip('.')}. Check {hint}.") from error

    def read(self, key: str, start: int = 0, stop: int | None = None) -> bytes | None:
        """Read a file, a range of it or, from a negative `start`, its end. None if there is no such file."""
        return self._files.read(self._key(key), start, stop)

    def write(self, key: str, data: bytes) -> None:
        with self._claimed():
            self._files.write(self._key(key), data, self.fence)

    def delete(self, key: str) -> None:
        """Delete a file or a folder, if it is there."""
        with self._claimed():
            self._files.delete(self._key(key), self.fence)

    def read_json(self, key: str) -> Any:
        data = self.read(key)
        return None if data is None else json.loads(data)

    def write_json(self, key: str, content: Any) -> None:
        self.write(key, json.dumps(content, sort_keys=True).encode())

    def behind(self, fence: str | None) -> Location:
        """Return the same place with another fence, or none."""
        other = Location(None)
        vars(other).update(vars(self), _files=self._files, fence=fence)
        return other

    def child(self, group: str) -> Location:
        """Return the place of a store inside this one, behind the same fence."""
        if self.in_memory:
            return self._children_in_memory.setdefault(group, Location(None))
        child = self.behind(self.fence)
        child._group = group
        return child

    @contextmanager
    def alone(self) -> Iterator[Location]:
        """Yield a child for one writer. An earlier one, which Dask gave up for lost, can write no more."""
        if self.in_memory:
            yield self
            return
        shared = f"{self.fence}/{hashlib.sha256(self._group.encode()).hexdigest()[:12]}"
        self.delete(shared)
        with self._claimed():
            self._files.open_fence(shared, self.fence)
        fence = self.behind(shared).open_fence()
        yield self.behind(fence)
        self.delete(shared)

    def open_fence(self) -> str:
        """Make a fence inside this location's own, with which it closes. Deleting it closes it sooner."""
        fence = f"{self.fence}/" if self.fence else f"{TRANSIENT_PREFIX}run-"
        fence += random_name()
        with self._claimed():
            self._files.open_fence(fence, self.fence)
        return fence

    def may_write(self) -> bool:
        return self.fence is None or self._files.is_open(self.fence)

    def _key(self, key: str) -> str:
        return f"{self._group}/{key}" if self._group and not key.startswith(TRANSIENT_PREFIX) else key

    @contextmanager
    def _claimed(self) -> Iterator[None]:
        try:
            yield
        except FenceClosed:
            raise ClaimLost.of(self) from None
