"""Where a store lives (a folder, an fsspec URL or memory), and access to its plain files."""

from __future__ import annotations

import json
import os
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

from zarr.abc.store import Store
from zarr.buffer import default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore, MemoryStore

from pcg_dask._errors import InputError

StoreLike = str | os.PathLike[str]


@contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except (OSError, MemoryError):
        raise
    except Exception as error:
        raise OSError(f"{type(error).__name__}: {error}") from error


class _RemoteStore(FsspecStore):
    """Raises OSError for its client library's own errors, so that an outage is never taken for damage."""

    async def get(self, *args: Any, **kwargs: Any) -> Any:
        with _as_os_error():
            return await super().get(*args, **kwargs)

    async def get_partial_values(self, *args: Any, **kwargs: Any) -> Any:
        with _as_os_error():
            return await super().get_partial_values(*args, **kwargs)

    async def exists(self, key: str) -> bool:
        with _as_os_error():
            return await super().exists(key)

    async def set(self, *args: Any, **kwargs: Any) -> None:
        with _as_os_error():
            await super().set(*args, **kwargs)

    async def delete(self, key: str) -> None:
        with _as_os_error():
            await super().delete(key)

    async def delete_dir(self, prefix: str) -> None:
        with _as_os_error():
            await super().delete_dir(prefix)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        with _as_os_error():
            async for name in super().list_dir(prefix):
                # A web console's "new folder" is an object named like the prefix itself.
                if name.strip("/"):
                    yield name.strip("/")

    async def is_file(self) -> bool:
        # fsspec's own `isfile` answers no to every error.
        try:
            with _as_os_error():
                return (await self.fs._info(self.path))["type"] == "file"
        except FileNotFoundError:
            return False


class Location:
    """A store's address. On a disk and on an object store, a write replaces a whole file atomically."""

    def __init__(self, address: StoreLike | None) -> None:
        self.folder: Path | None = None
        self.url: str | None = None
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
        return str(self.folder or self.url or "memory")

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ if self.in_memory else {"folder": self.folder, "url": self.url}

    @property
    def in_memory(self) -> bool:
        return self.folder is None and self.url is None

    @cached_property
    def backend(self) -> Store:
        if self.folder is not None:
            return LocalStore(self.folder)
        if self.url is None:
            return MemoryStore()
        try:
            # Other processes add files, so a cached listing would mislead.
            return _RemoteStore.from_url(self.url, storage_options={"use_listings_cache": False})
        except ImportError as error:
            raise InputError(f"Cannot reach {self.url} without another package. {error}") from error
        except Exception as error:
            raise InputError(f"Cannot reach {self.url}: {error}. Check the URL.") from error

    def names(self) -> list[str]:
        """List the top level; empty where nothing exists yet."""
        if self.folder is not None and not self.folder.exists():
            return []

        async def collect() -> list[str]:
            return [name async for name in self.backend.list_dir("")]

        return sorted(sync(collect()))

    def is_file(self) -> bool:
        """Whether the address is taken by something that cannot hold a store."""
        if self.folder is not None:
            return os.path.lexists(self.folder) and not self.folder.is_dir()
        try:
            return isinstance(self.backend, _RemoteStore) and sync(self.backend.is_file())
        except OSError as error:
            raise InputError(
                f"Cannot reach {self.url}: {str(error).rstrip('.')}. Check the URL, and the credentials and "
                "endpoint in the environment."
            ) from error

    def read_json(self, key: str) -> Any:
        """Return None for an absent file."""
        # Any use of a LocalStore would create its folder.
        if self.folder is not None and not self.folder.is_dir():
            return None
        buffer = sync(self.backend.get(key, default_buffer_prototype()))
        return None if buffer is None else json.loads(buffer.to_bytes())

    def write_json(self, key: str, content: Any) -> None:
        data = json.dumps(content, indent=1, sort_keys=True).encode()
        sync(self.backend.set(key, default_buffer_prototype().buffer.from_bytes(data)))

    def delete(self, key: str) -> None:
        sync(self.backend.delete(key))

    def delete_folder(self, key: str) -> None:
        sync(self.backend.delete_dir(key))
