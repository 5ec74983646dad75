"""One reader for each kind of input; all return a `RawTable`."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pcg_dask._errors import InputError
from pcg_dask._messages import message_of
from pcg_dask._wording import plural
from pcg_dask.io.input_options import InputOptions
from pcg_dask.io.raw_table import RawTable
from pcg_dask.io.readers import delimited, in_memory, statistics_files, typed_files, workbook

_LAYOUT = ("header", "skip_rows")
# Each format's reader, and the options that only some formats take.
_FORMATS: dict[str, tuple[Callable[[Path, InputOptions], RawTable], tuple[str, ...]]] = {
    "text": (delimited.read_text, (*_LAYOUT, "separator", "encoding")),
    "xlsx": (workbook.read_workbook, (*_LAYOUT, "sheet")),
    "npy": (typed_files.read_npy, ()),
    "Parquet": (typed_files.read_parquet, ()),
    "NetCDF": (typed_files.read_netcdf, ("variable",)),
    "Zarr": (typed_files.read_zarr, ("variable",)),
    "R": (statistics_files.read_r, ("variable", "encoding")),
    **{
        name: (statistics_files.read_program_file, ("encoding",))
        for name, _ in statistics_files.PROGRAMS.values()
    },
}
_MAGIC = {
    b"PK\x03\x04": "xlsx",  # or a zipped text file
    b"\x93NUMPY": "npy",
    b"PAR1\x15": "Parquet",
    b"CDF\x01": "NetCDF",
    b"CDF\x02": "NetCDF",
    b"\x89HDF": "NetCDF",
}
_UNREAD_SUFFIX = re.compile(r"\.(ods|mat|npz|h5ad|pkl|pickle|feather|json)")


def read_raw(data: Any, options: InputOptions) -> RawTable:
    """Read a file, known by its content rather than its name, or wrap data that is in memory."""
    if not isinstance(data, str | os.PathLike):
        kind = type(data).__name__
        _refuse_unused(options, f"a {kind}", ("variable",) if hasattr(data, "data_vars") else ())
        raw = in_memory.read_object(data, options)
        raw.notes.insert(0, "an array" if raw.plain_array and not raw.notes else f"a {kind}")
    else:
        path = Path(os.path.expanduser(data))  # noqa: PTH111 (Path.expanduser fails on "~$book.xlsx")
        try:
            kind = _identify(path, str(data))
            reader, accepted = _FORMATS[kind]
            _refuse_unused(options, f"{kind} input", accepted)
            raw = reader(path, options)
        except InputError as error:
            raise InputError(message_of(error).after(f"Cannot read {data}.")) from None
        except PermissionError:
            raise InputError(f"Cannot read {data}. Permission is denied.") from None
        except (MemoryError, Warning):
            raise
        except Exception as error:  # each library has its own errors for a damaged file
            raise InputError(
                f"Cannot read {data}. It may be damaged or cut short ({type(error).__name__}: {str(error)[:300]})."
            ) from error
        raw.notes[:0] = [path.name] if kind in ("text", "xlsx") else [path.name, kind]
        if kind in ("text", "xlsx"):
            return raw
    if options.skip_footer:
        raw.left_out.append(f"the last {plural(options.skip_footer, 'row')} (skip_footer)")
        raw.keep_first(max(len(raw.numbers) - options.skip_footer, 0))
    return raw


def _identify(path: Path, given: str) -> str:
    if path.suffix.lower() in (".yaml", ".yml"):
        raise InputError("It is a config, not a table. Only `pcg-dask run` takes one; --dry-run checks it.")
    if path.is_dir():
        if any((path / name).exists() for name in typed_files.ZARR_METADATA):
            return "Zarr"
        if typed_files.parquet_parts(path):
            return "Parquet"
        raise InputError("It is a folder, but neither a Zarr store nor a set of Parquet files.")
    if not path.exists():
        raise InputError(
            "Tables are read from local files: download it first." if "://" in given else "No such file."
        )
    if not path.is_file():
        raise InputError("It is not a regular file. Save the table to one first.")
    if path.suffix.lower() in statistics_files.R_SUFFIXES:
        return "R"
    if path.suffix.lower() in statistics_files.PROGRAMS:
        return statistics_files.PROGRAMS[path.suffix.lower()][0]
    with path.open("rb") as stream:
        start = stream.read(8)
    kind = next((kind for magic, kind in _MAGIC.items() if start.startswith(magic)), "text")
    # Many programs write tab-separated text and call it .xls.
    if _UNREAD_SUFFIX.fullmatch(path.suffix.lower()) or (
        path.suffix.lower() == ".xls" and start[:2] == b"\xd0\xcf"
    ):
        raise InputError(
            f"{path.suffix} files are not read. Save it as CSV, xlsx or Parquet, or pass a DataFrame."
        )
    return "text" if kind == "xlsx" and not workbook.is_workbook(path) else kind


def _refuse_unused(options: InputOptions, kind: str, accepted: tuple[str, ...]) -> None:
    for name in sorted({name for _, names in _FORMATS.values() for name in names} - set(accepted)):
        if getattr(options, name) is not None:
            raise InputError(f"The option {name} does not apply to {kind}. Remove it.")
