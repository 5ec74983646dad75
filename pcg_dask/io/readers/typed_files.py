"""Files that declare their shape and types: npy, Parquet, NetCDF and Zarr."""

from __future__ import annotations

import json
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from pcg_dask._errors import InputError
from pcg_dask.io import size_limits
from pcg_dask.io.input_options import InputOptions
from pcg_dask.io.raw_table import RawTable
from pcg_dask.io.readers.annotated_matrices import read_stored_anndata
from pcg_dask.io.readers.in_memory import fill_columns, read_array, read_object, read_xarray, set_index
from pcg_dask.io.readers.reader_support import require

ZARR_METADATA = ("zarr.json", ".zarray", ".zgroup", ".zmetadata")


def read_npy(path: Path, options: InputOptions) -> RawTable:
    """Read a NumPy array; never a pickled one."""
    try:
        mapped = np.load(path, mmap_mode="r", allow_pickle=False)
    except ValueError as error:
        if "object" not in str(error).lower():
            raise
        raise InputError(
            "It holds pickled Python objects, which could run code. Save an array of numbers."
        ) from None
    size_limits.check_shape(math.prod(mapped.shape[:1]), math.prod(mapped.shape[1:]))
    return read_object(np.load(path, allow_pickle=False), options)


def parquet_parts(folder: Path) -> list[Path]:
    """List a folder's Parquet files, with part.2 before part.10. As in pyarrow, a leading . or _ marks a leftover."""

    def is_part(path: Path) -> bool:
        if not path.is_file() or any(name[0] in "._" for name in path.relative_to(folder).parts):
            return False
        with path.open("rb") as stream:
            return path.suffix in (".parquet", ".parq") or stream.read(4) == b"PAR1"

    parts = filter(is_part, folder.rglob("*"))
    return sorted(parts, key=lambda part: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(part)))


def read_parquet(path: Path, options: InputOptions) -> RawTable:
    """Read a file or a folder of parts, some columns at a time."""
    require("Parquet", "formats", "pyarrow")
    import pyarrow as pa
    import pyarrow.dataset

    parts = parquet_parts(path) if path.is_dir() else [path]

    def open_parts(**read_options: Any) -> Any:
        return pyarrow.dataset.dataset(
            [str(part) for part in parts],
            format=pyarrow.dataset.ParquetFileFormat(read_options=read_options),
            partitioning="hive" if path.is_dir() else None,
            partition_base_dir=str(path),
        )

    # As dictionaries, a long text that is repeated a million times is held once.
    texts = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())
    dataset = open_parts(
        dictionary_columns=[field.name for field in open_parts().schema if field.type in texts]
    )
    n = _measure_parquet(dataset, sum(part.stat().st_size for part in parts))

    described = dataset.schema.pandas_metadata or {}
    index = [name for name in described.get("index_columns", ()) if isinstance(name, str)]
    nested = [field.name for field in dataset.schema if pa.types.is_nested(field.type)]
    names = [name for name in dataset.schema.names if name not in {*index, *nested}]
    raw = RawTable(names, np.empty((n, len(names))), left_out=[f"{name!r} (nested)" for name in nested])

    def read(columns: list[str]) -> Any:
        return dataset.to_table(columns=columns, use_threads=False).replace_schema_metadata().to_pandas()

    step = max(size_limits.BATCH_CELLS // max(n, 1), 1)
    for start in range(0, len(names), step):
        fill_columns(raw, read(names[start : start + step]), start, options)
    if index:
        set_index(raw, read(index).set_index(index).index)
    return raw


def _measure_parquet(dataset: Any, stored: int) -> int:
    rows = unpacked = 0
    for fragment in dataset.get_fragments():
        if fragment.physical_schema.names != dataset.schema.names[: len(fragment.physical_schema)]:
            raise InputError(f"Its parts have different columns, as {Path(fragment.path).name} does.")
        for group in fragment.row_groups:
            rows += group.num_rows
            unpacked += group.total_byte_size
    size_limits.check_shape(rows, len(dataset.schema))
    size_limits.refuse_over(unpacked, size_limits.MAX_TEXT_BYTES, "bytes")
    size_limits.check_expansion(max(unpacked, 8 * rows * len(dataset.schema)), stored)
    return rows


def read_netcdf(path: Path, options: InputOptions) -> RawTable:
    """Read NetCDF 3 or 4."""
    with path.open("rb") as stream:
        classic = stream.read(3) == b"CDF"
    if not classic:
        require("NetCDF 4", "formats", "h5netcdf")
    return _read_dataset(path, path.stat().st_size, options, engine="scipy" if classic else "h5netcdf")


def read_zarr(path: Path, options: InputOptions) -> RawTable:
    """Read a Zarr array, or a group as xarray or anndata writes it."""
    import zarr

    files = [file for file in path.rglob("*") if file.is_file()]
    for file in files:
        if file.name in ZARR_METADATA:
            size_limits.refuse_over(file.stat().st_size, size_limits.MAX_LINE_BYTES, "bytes of metadata")
            json.loads(file.read_bytes(), object_hook=_refuse_pickle)
    stored = sum(file.stat().st_size for file in files)
    root = zarr.open(path, mode="r")
    if str(root.attrs.get("format")).startswith("pcg-dask"):
        raise InputError(
            "It is the store of a sweep, not a table. To resume the sweep, give its table again."
        )
    if root.attrs.get("encoding-type") == "anndata":
        return read_stored_anndata(root, options)
    if isinstance(root, zarr.Group):
        return _read_dataset(path, stored, options, engine="zarr", consolidated=False)
    _check_array(root.shape, root.chunks, root.dtype.itemsize, stored)
    return read_array(root, options)


def _refuse_pickle(entry: dict[str, Any]) -> dict[str, Any]:
    if entry.get("id") == "pickle" or entry.get("name") == "numcodecs.pickle":
        raise InputError("It uses the pickle codec, which could run code. Save it with another.")
    return entry


def _check_array(shape: tuple[int, ...], chunks: tuple[int, ...], itemsize: int, stored: int) -> None:
    if len(shape) == 2:
        size_limits.check_shape(*shape)
    cells = max(math.prod(shape), math.prod(chunks))
    size_limits.check_expansion(max(8, itemsize) * cells, stored)


def _read_dataset(path: Path, stored: int, options: InputOptions, **backend: Any) -> RawTable:
    import xarray as xr

    # Without indexes or dates, opening reads no values, so the sizes can be checked first.
    with xr.open_dataset(
        path, create_default_indexes=False, decode_times=False, cache=False, **backend
    ) as data:
        if options.variable in data.data_vars:
            others = [name for name, array in data.data_vars.items() if array.ndim > 1]
            data = data.drop_vars(set(others) - {options.variable})
        tables = [array for array in data.variables.values() if array.ndim <= 2]
        for array in tables:
            chunks = array.encoding.get("chunks") or array.encoding.get("chunksizes") or ()
            _check_array(array.shape, chunks, array.dtype.itemsize, stored)
        size_limits.check_expansion(sum(8 * array.size for array in tables), stored)
        dates = [name for name, array in data.data_vars.items() if " since " in str(array.attrs.get("units"))]
        raw = read_xarray(data.set_coords(dates), options)
    if dates:
        raw.left_out.append(f"{', '.join(map(repr, dates))} (dates or times)")
    return raw
