"""A store of many networks: a Zarr hierarchy with a whole sweep in each child of the root.

zarr.json       the labels, and once the run is complete a copy of all metadata below
s1/             the store of a sweep
s1/network/     what was selected from it. Written last, it marks the network as done
"""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any
from urllib.parse import quote

import numpy as np

from pcg_dask._errors import InputError
from pcg_dask._version import __version__
from pcg_dask.store.encoding import BadBytes, decode_dense, encode_dense
from pcg_dask.store.formats import FORMAT_VERSION
from pcg_dask.store.handle import DamagedStore, SweepStore
from pcg_dask.store.location import Location
from pcg_dask.store.root import HIERARCHY_FORMAT, ROOT, attributes, find_root, write_root

NETWORK = "network"
MATRICES = {
    "estimate": ("float64", "unshrunk partial correlation"),
    "probability": ("float64", "probability of an edge"),
    "selected": ("bool", "the pair is an edge of the selected network"),
}
_LONGEST_NAME = 100


def find_hierarchy(location: Location) -> dict[str, Any] | None:
    """Return the root's attributes, or None where a store may be created. Refuse anything else."""
    found = find_root(location, HIERARCHY_FORMAT)
    return None if found is None else attributes(found[0])


def is_hierarchy(location: Location) -> bool:
    try:
        return find_hierarchy(location) is not None
    except InputError:
        return False


def with_group_names(groups: Mapping[str, str], labels: Iterable[str]) -> dict[str, str]:
    """Add a group's name for each new label: the label itself, unless a file system or Zarr would mistake it."""
    groups, taken = dict(groups), {ROOT, *(name.casefold() for name in groups.values())}
    for label in labels:
        if label not in groups:
            stem = name = quote(label, safe=" ", errors="backslashreplace")[:_LONGEST_NAME]
            if stem.startswith((".", "__")) or stem.endswith((".", " ")):
                stem = name = f"~{stem}~"
            while name.casefold() in taken:
                name = f"{stem}~{len(taken)}" if name == stem else f"{name}~"
            groups[label] = name
            taken.add(name.casefold())
    return groups


def write_hierarchy(location: Location, attrs: Mapping[str, Any]) -> None:
    """Replace the root. A complete one lists every array, so that xarray opens the tree with one read."""
    ours = {"format": HIERARCHY_FORMAT, "format_version": FORMAT_VERSION, "package_version": __version__}
    text = _compact({"zarr_format": 3, "node_type": "group", "attributes": {**attrs, **ours}})
    if attrs["complete"]:
        # As text, since the objects for thousands of networks would take ten times the memory.
        entries = ",".join(_listing(location, sorted(attrs["groups"].values())))
        listing = f'{{"kind":"inline","must_understand":false,"metadata":{{{entries}}}}}'
        text = f'{text[:-1]},"consolidated_metadata":{listing}}}'
    location.write(ROOT, text.encode())


def _listing(location: Location, groups: Iterable[str]) -> Iterator[str]:
    for name in groups:
        for key in ("", f"/{NETWORK}"):
            try:
                node = location.child(name).read_json(f"{key}/{ROOT}".lstrip("/"))
            except ValueError:
                node = None
            if node is None:
                break
            arrays, node["consolidated_metadata"]["metadata"] = node["consolidated_metadata"]["metadata"], {}
            nodes = {name + key: node} | {f"{name}{key}/{array}": each for array, each in arrays.items()}
            yield _compact(nodes)[1:-1]


def _compact(content: Any) -> str:
    return json.dumps(content, sort_keys=True, separators=(",", ":"))


def write_network(sweep: Location, matrices: Mapping[str, np.ndarray], attrs: dict[str, Any]) -> None:
    """Store the (p, p) `MATRICES` of a selected network beside its sweep, whose coordinates they inherit."""
    listed = {name: _matrix_metadata(name, len(values)) for name, values in matrices.items()}
    for name, values in matrices.items():
        sweep.write(f"{NETWORK}/{name}/c.0.0", encode_dense(values))
        sweep.write_json(f"{NETWORK}/{name}/{ROOT}", listed[name])
    write_root(sweep, attrs, listed, f"{NETWORK}/")


def network_attributes(sweep: Location) -> dict[str, Any]:
    """Return the attributes of the network that is stored beside a sweep; none if it is not done."""
    try:
        return attributes(sweep.read_json(f"{NETWORK}/{ROOT}"))
    except ValueError:
        return {}


def read_matrix(sweep: Location, name: str, p: int) -> np.ndarray:
    try:
        if (data := sweep.read(f"{NETWORK}/{name}/c.0.0")) is None:
            raise BadBytes("a file is missing")
        return decode_dense(data, np.dtype(MATRICES[name][0]), (p, p))
    except BadBytes as error:
        raise DamagedStore.of(sweep, f"{NETWORK}/{name}", error) from error


def check_network(store: SweepStore) -> None:
    """Raise `DamagedStore` unless the network beside this sweep reads back."""
    for name in MATRICES:
        read_matrix(store.location, name, store.layout.p)


def _matrix_metadata(name: str, p: int) -> dict[str, Any]:
    dtype, description = MATRICES[name]
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": [p, p],
        "data_type": dtype,
        "fill_value": "NaN" if dtype == "float64" else False,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [p, p]}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "codecs": [
            {"name": "bytes", "configuration": {"endian": "little"}},
            {"name": "zstd", "configuration": {"level": 1, "checksum": True}},
        ],
        "dimension_names": ["row", "col"],
        "attributes": {"long_name": description},
    }
