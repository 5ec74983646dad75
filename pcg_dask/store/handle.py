"""An open store: creating it, reading and writing its small arrays, and committing its state."""

from __future__ import annotations

import copy
import socket
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from pcg_dask._errors import InputError, RunError
from pcg_dask.store import schema
from pcg_dask.store.encoding import BadBytes, checksum, decode_dense, encode_dense
from pcg_dask.store.files import TRANSIENT_PREFIX
from pcg_dask.store.formats import format_of
from pcg_dask.store.location import Location
from pcg_dask.store.root import LEFTOVER, ROOT, THIS_FORMAT, attributes, find_root, mark_root, write_root
from pcg_dask.store.schema import VARIABLES, Layout


class DamagedStore(InputError):
    """A file of the store is missing, fails its checksum, or is not this sweep's."""

    finding = ""

    @classmethod
    def of(cls, location: Location, name: str, cause: object) -> DamagedStore:
        error = cls(
            f"The store at {location} is damaged: part of {name!r} cannot be read ({cause}). "
            "Run the sweep that made it again, with the same settings: it redoes only what is damaged."
        )
        error.finding = f"{name}: {cause}"
        return error


class SweepStore:
    """A snapshot of a store's metadata, with access to its files. Small enough to send to tasks."""

    def __init__(self, location: Location, attrs: dict[str, Any], layout: Layout, prefix: str = "") -> None:
        self.location, self.attrs, self.layout, self.prefix = location, attrs, layout, prefix
        self.metadata: dict[str, dict[str, Any]] = {}

    @classmethod
    def find(cls, location: Location) -> SweepStore | None:
        """Open the store, or return None where one may be created. Refuse anything else."""
        if (found := find_root(location)) is None:
            return None
        root, prefix = found
        attrs = attributes(root)
        try:
            metadata = root["consolidated_metadata"]["metadata"]
            n_resamples, n_c, n_rho = metadata["status"]["shape"]
            sizes = metadata["row"]["shape"][0], attrs["n_samples"], attrs["batch_size"]
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"{location} is a rewritten copy of a sweep, not its store. Open it with xarray.open_zarr."
            ) from error
        shapes = {name: metadata[name]["shape"] for name in metadata.keys() & schema.OPTIONAL}
        store = cls(location, attrs, Layout(n_resamples, n_c, n_rho, *sizes).with_optional(shapes), prefix)
        store.metadata = metadata
        return store

    @classmethod
    def open(cls, location: Location) -> SweepStore:
        store = cls.find(location)
        if store is None:
            raise InputError(f"There is no sweep at {location} yet. Check the path, or run the sweep first.")
        return store

    @classmethod
    def create(
        cls,
        location: Location,
        attrs: dict[str, Any],
        layout: Layout,
        known: Mapping[str, Any],
        absent: Collection[str],
        prefix: str = "",
    ) -> SweepStore:
        """Lay out an empty store. `known` holds the variables that need no fit; `absent` names those it lacks."""
        if not prefix:
            # Marked as ours first, so that a creation that was killed can be started over.
            mark_root(location, "creating")
            remove_arrays(location)
        layout = layout.with_optional(
            {name: np.shape(known[name]) for name in known.keys() & schema.OPTIONAL}
        )
        state = {"batch_size": layout.batch_size, "n_samples": layout.n_samples, "n_variables": layout.p}
        store = cls(location, THIS_FORMAT | attrs | state, layout, prefix)
        for name in schema.variables_except({*absent, *schema.OPTIONAL - known.keys()}):
            store.add_array(name)
        store.write_known(known)
        store.commit(complete=False, failures=[])
        return store

    @property
    def settings(self) -> dict[str, Any]:
        return self.attrs["settings"]

    @property
    def rho_parts(self) -> list[list[float]]:
        """The first grid of penalties, and then those that each extension added."""
        return self.attrs.get("rho_parts") or [self._unlisted_grid("rho")]

    def grid(self, name: str) -> tuple[float, ...]:
        """Return rho or c, ascending: from the root, which is never half written, if it lists them."""
        parts = self.rho_parts if name == "rho" else [self.attrs.get("c_values") or self._unlisted_grid("c")]
        return tuple(sorted(value for part in parts for value in part))

    def _unlisted_grid(self, name: str) -> list[float]:
        if np.isnan(grid := self.settings[name] or self.read(name).tolist()).any():
            # Another release may choose other defaults than those that were fitted.
            raise InputError(
                f"The store at {self.location} has lost its {name!r}. Run the sweep at a new path."
            )
        return grid

    @property
    def variables(self) -> list[str]:
        return schema.variables_except(VARIABLES.keys() - self.metadata.keys())

    @property
    def keeps_precision(self) -> bool:
        return "precision" in self.metadata

    @property
    def is_rewritten(self) -> bool:
        """Whether this is a copy that xarray has cut into files of its own."""
        separator = self.metadata["status"]["chunk_key_encoding"].get("configuration", {}).get("separator")
        return separator != "." or self.metadata["frequency"]["codecs"][0]["name"] != "sharding_indexed"

    def behind(self, fence: str) -> SweepStore:
        other = copy.copy(self)
        other.location = self.location.behind(fence)
        return other

    def current_attrs(self) -> dict[str, Any]:
        """Read the attributes of whatever is at the store's path now."""
        return attributes(self.location.read_json(self.prefix + ROOT))

    def check_visible(self) -> None:
        """Stop a task early whose run is over, or whose host lacks the store's mount."""
        if not self.location.may_write():
            raise RunError(
                f"The worker on {socket.gethostname()} does not see the store at {self.location}, or its run is over."
            )

    @contextmanager
    def decoding(self, name: str, key: str) -> Iterator[None]:
        try:
            yield
        except BadBytes as error:
            raise DamagedStore.of(self.location, name, f"{key.rpartition('/')[2]}: {error}") from error

    def key(self, name: str, *position: int) -> str:
        padded = position + (0,) * (len(VARIABLES[name].dims) - len(position))
        return f"{self.prefix}{name}/c." + ".".join(map(str, padded))

    def file_shape(self, name: str) -> list[int]:
        return self.metadata[name]["chunk_grid"]["configuration"]["chunk_shape"]

    def read(self, name: str, rows: slice | None = None) -> np.ndarray:
        """Read an array that holds no fits, or some whole chunks of it. A missing file reads as unwritten."""
        shape, chunk = self.layout.shape(name), self.file_shape(name)
        start, stop, _ = (rows or slice(None)).indices(shape[0])
        if self.is_rewritten:
            import zarr

            return np.asarray(zarr.open_array(str(self.location), path=name, mode="r")[start:stop])
        values = _unwritten(name, (stop - start, *shape[1:]))
        for first in range(start, stop, chunk[0]):
            key = self.key(name, first // chunk[0])
            if (data := self.location.read(key)) is not None:
                with self.decoding(name, key):
                    decoded = decode_dense(data, values.dtype, chunk)
                values[first - start :][: chunk[0]] = decoded[: stop - first]
        if rows is None:
            self.check(name, values)
        return values

    def check(self, name: str, values: np.ndarray) -> None:
        """Compare a whole array with the checksum that a complete store has of it."""
        recorded = self.attrs.get("checksums", {}).get(name)
        if recorded is not None and not self.is_rewritten and recorded != checksum(values):
            raise DamagedStore.of(
                self.location, name, "a file is missing, or is not the one that was written"
            )

    def overwrite(self, name: str, values: Any, first: int = 0) -> None:
        """Write whole chunks from row `first` on."""
        shape = self.file_shape(name)
        for start in range(0, len(values), shape[0]):
            chunk, part = _unwritten(name, shape), values[start : start + shape[0]]
            chunk[: len(part)] = part
            self.location.write(self.key(name, (first + start) // shape[0]), encode_dense(chunk))

    def write_known(self, known: Mapping[str, Any]) -> None:
        for name, values in {"resample": np.arange(self.layout.n_resamples), **known}.items():
            self.overwrite(name, values)

    def add_known(self, known: Mapping[str, np.ndarray]) -> None:
        """Write optional variables, or replace them. Readers see them at the next commit."""
        self.layout = self.layout.with_optional({name: values.shape for name, values in known.items()})
        for name, values in known.items():
            self.add_array(name)
            self.overwrite(name, values)

    def add_array(self, name: str, **attrs: Any) -> None:
        self.metadata[name] = schema.array_metadata(name, self.layout, **attrs)
        self.location.write_json(f"{self.prefix}{name}/{ROOT}", self.metadata[name])

    def load_array(self, name: str) -> bool:
        """Read the metadata of an array that the root does not list; say whether it exists."""
        metadata = self.location.read_json(f"{self.prefix}{name}/{ROOT}")
        if metadata is not None:
            self.metadata[name] = metadata
        return metadata is not None

    def resize(self, n_resamples: int) -> None:
        """Give every array this many resamples. Readers see it at the next commit."""
        self.layout = replace(self.layout, n_resamples=n_resamples)
        for name in self.metadata:
            if "resample" in VARIABLES[name].dims:
                self.metadata[name] = self.metadata[name] | {"shape": list(self.layout.shape(name))}
                self.location.write_json(f"{self.prefix}{name}/{ROOT}", self.metadata[name])

    def commit(self, **attrs: Any) -> None:
        self.attrs = {name: value for name, value in (self.attrs | attrs).items() if name != "checksums"}
        if not self.attrs["complete"]:
            # The probabilities rest on the frequencies, which are about to change.
            for name in ("averaging", "stopping"):
                self.attrs.pop(name, None)
            self.metadata = {
                name: each for name, each in self.metadata.items() if name not in schema.PROBABILITIES
            }
        elif format_of(self.attrs).has_checksums:
            small = [name for name in self.variables if not VARIABLES[name].holds_matrices]
            self.attrs["checksums"] = {name: checksum(self.read(name)) for name in small}
        listed = {name: self.metadata[name] for name in self.variables}
        write_root(self.location, self.attrs, listed, self.prefix)

    def remove_leftovers(self) -> None:
        """Delete the temporary files of killed writes, which the first release made outside any fence."""
        if (folder := self.location.folder) is None or "sweep_id" in self.attrs:
            return
        for place in (folder, *(folder / name for name in self.variables)):
            for path in place.glob("*.partial"):
                if LEFTOVER.fullmatch(path.name) and not path.name.startswith(TRANSIENT_PREFIX):
                    self.location.delete(path.relative_to(folder).as_posix())


def remove_arrays(location: Location) -> None:
    for name in set(location.names()) & set(VARIABLES):
        location.delete(name)


def _unwritten(name: str, shape: Any) -> np.ndarray:
    variable = VARIABLES[name]
    return np.full(shape, variable.unwritten, object if variable.dtype == "str" else variable.dtype)
