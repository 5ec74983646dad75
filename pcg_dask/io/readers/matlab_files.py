"""Numeric matrices in MATLAB's files, also inside structs: version 7.3 through h5py, the others through SciPy."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pcg_dask.io import size_limits
from pcg_dask.io.input_options import InputOptions
from pcg_dask.io.raw_table import RawTable
from pcg_dask.io.readers.in_memory import read_array, read_object
from pcg_dask.io.readers.reader_support import any_sparse_type, choose_table, require

_KINDS = "numeric matrices (MATLAB's own table objects are not read)"
_NUMERIC_CLASSES = (b"double", b"single", b"logical", b"int", b"uint")


def read_matlab(path: Path, options: InputOptions) -> RawTable:
    from scipy.io import matlab

    with path.open("rb") as stream, any_sparse_type():
        if matlab.matfile_version(stream)[0] == 2:
            return _read_hdf5(path, options)
        cells = sum(math.prod(shape) for _, shape, kind in matlab.whosmat(stream) if kind != "sparse")
        size_limits.check_expansion(8 * cells, path.stat().st_size)
        found = dict(_members(matlab.loadmat(stream, simplify_cells=True)))
    tables = [
        name for name, each in found.items() if getattr(each, "ndim", 0) == 2 and each.dtype.kind in "biufc"
    ]
    name = choose_table(tables, options, _KINDS, contents=found)
    raw = read_object(found[name], options)
    raw.notes.append(f"array {name!r}")
    # MATLAB has no column names, and its users keep them in a list of text beside the matrix.
    lists = [key for key, each in found.items() if _are_names(each, len(raw.names))]
    if len(lists) == 1 and len(set(found[name].shape)) == 2:
        raw.names, raw.named = [each.strip() for each in found[lists[0]]], True
        raw.notes.append(f"names from {lists[0]!r}")
    return raw


def _members(struct: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, each in struct.items():
        if isinstance(each, Mapping):
            yield from _members(each, f"{prefix}{name}.")
        elif not name.startswith("__"):
            yield prefix + name, each


def _are_names(found: Any, count: int) -> bool:
    is_list = isinstance(found, np.ndarray) and found.shape == (count,)
    return is_list and all(isinstance(each, str) for each in found) and len(set(found)) == count


def _read_hdf5(path: Path, options: InputOptions) -> RawTable:
    require("MATLAB 7.3 files", "formats", "h5py")
    import h5py

    with h5py.File(path, "r") as file:
        paths: list[str] = []
        file.visit(paths.append)
        found = {each.replace("/", "."): file[each] for each in paths if not each.startswith("#")}
        tables = [
            name
            for name, each in found.items()
            if getattr(each, "ndim", 0) == 2
            and min(each.shape) > 1
            and each.attrs.get("MATLAB_class", b"").startswith(_NUMERIC_CLASSES)
        ]
        name = choose_table(tables, options, _KINDS, contents=found)
        size_limits.check_shape(*found[name].shape[::-1])
        size_limits.check_expansion(8 * found[name].size, path.stat().st_size)
        raw = read_array(found[name][()].T, options)  # MATLAB stores it column by column
    raw.notes.append(f"array {name!r}")
    return raw
