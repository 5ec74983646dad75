"""The root `zarr.json`, which says whether a place holds a sweep, and in what state.

It holds the attributes and a copy of every array's metadata. It is replaced in one step, so readers see a
change of shape or state whole or not at all.
"""

from __future__ import annotations

import re
from typing import Any

from pcg_dask._errors import InputError
from pcg_dask.store.files import TRANSIENT_PREFIX
from pcg_dask.store.formats import FORMAT_VERSION
from pcg_dask.store.location import Location
from pcg_dask.store.schema import FORMAT

ROOT = "zarr.json"
# Where a store with a longer grid is built. While the root says `moving`, this is the store.
EXTENDED = "pcg-dask-extended"
HIERARCHY_FORMAT = "pcg-dask networks"
THIS_FORMAT = {"format": FORMAT, "format_version": FORMAT_VERSION}
# What format 1 left of a write that was killed.
LEFTOVER = re.compile(r".+\.[0-9a-f]{32}\.partial")
# What macOS, Windows and KDE put into a folder that was looked at or copied.
_FILE_MANAGER = re.compile(r"\.DS_Store|\._.+|Thumbs\.db|desktop\.ini|\.directory", re.IGNORECASE)


def find_root(location: Location, kind: str = FORMAT) -> tuple[dict[str, Any], str] | None:
    """Return a sweep's root and the prefix of its files, or None where one may be created. Refuse anything else."""
    remedy = "Nothing was changed. Give the path of a sweep's store, or a new path for a new sweep."
    if location.is_file():
        raise InputError(f"{location} is a file, not a pcg-dask store. {remedy}")
    # Listed first: a store being created by another driver gets its root before any other file.
    others = [name for name in location.names() if not (_is_transient(name) or _FILE_MANAGER.fullmatch(name))]
    try:
        root, prefix = _read(location)
    except ValueError as error:
        raise InputError(f"{location}/{ROOT} is damaged ({error}). {remedy}") from error
    attrs = attributes(root)
    if attrs.get("format") == HIERARCHY_FORMAT != kind:
        raise InputError(
            f"{location} holds many networks. Open it with open_networks or `pcg-dask networks`, or give one "
            f"of its sweeps, such as {location}/{next(iter(attrs['groups'].values()))}."
        )
    if attrs.get("format") == FORMAT != kind:
        raise InputError(
            f"{location} holds a single sweep. Nothing was changed. Give the networks a path of their own."
        )
    if attrs.get("format") != kind:
        if others:
            raise InputError(f"{location} holds {others[0]!r} and is not a pcg-dask store. {remedy}")
        return None
    if attrs.get("format_version") not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{location} has store format version {attrs.get('format_version')} (written by pcg-dask "
            f"{attrs.get('package_version', 'of an unknown version')}), and this installation reads format "
            f"versions up to {FORMAT_VERSION}. Upgrade pcg-dask."
        )
    return None if attrs.get("creating") else (root, prefix)


def write_root(location: Location, attrs: dict[str, Any], arrays: dict[str, Any], prefix: str = "") -> None:
    listing = {"kind": "inline", "must_understand": False, "metadata": arrays}
    root = {"zarr_format": 3, "node_type": "group", "attributes": attrs, "consolidated_metadata": listing}
    location.write_json(prefix + ROOT, root)


def mark_root(location: Location, state: str) -> None:
    """Replace the root by one that lists no arrays, for as long as they are being replaced."""
    write_root(location, THIS_FORMAT | {state: True, "complete": False}, {})


def attributes(root: Any) -> dict[str, Any]:
    attrs = root.get("attributes") if isinstance(root, dict) else None
    return attrs if isinstance(attrs, dict) else {}


def _read(location: Location) -> tuple[Any, str]:
    root = location.read_json(ROOT)
    if not attributes(root).get("moving"):
        return root, ""
    moving = location.read_json(f"{EXTENDED}/{ROOT}")
    # The move may have ended meanwhile.
    return (location.read_json(ROOT), "") if moving is None else (moving, f"{EXTENDED}/")


def _is_transient(name: str) -> bool:
    return name.startswith(TRANSIENT_PREFIX) or (name.startswith("zarr.") and bool(LEFTOVER.fullmatch(name)))
