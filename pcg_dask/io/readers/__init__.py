"""One reader for each kind of input; all return a `RawTable`."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pcg_dask._errors import InputError
from pcg_dask._wording import plural
from pcg_dask.io.input_options import InputOptions
from pcg_dask.io.raw_table import RawTable
from pcg_dask.io.readers import annotated_matrices, delimited, in_memory, typed_files, workbook
from pcg_dask.io.readers.file_formats import identify
from pcg_dask.io.readers.matlab_files import read_matlab
from pcg_dask.io.readers.r_files import read_r
from pcg_dask.io.readers.reader_support import reading
from pcg_dask.io.readers.statistics_files import read_program_file

_LAYOUT = ("header", "skip_rows")
# Each format's reader, and the options that only some formats take.
_FORMATS: dict[str, tuple[Callable[[Path, InputOptions], RawTable], tuple[str, ...]]] = {
    "text": (delimited.read_text, (*_LAYOUT, "separator", "encoding")),
    "xlsx": (workbook.read_workbook, (*_LAYOUT, "sheet")),
    "npy": (typed_files.read_npy, ()),
    "Parquet": (typed_files.read_parquet, ()),
    "NetCDF": (typed_files.read_netcdf, ("variable",)),
    "Zarr": (typed_files.read_zarr, ("variable",)),
    "AnnData": (annotated_matrices.read_h5ad, ("variable",)),
    "BIOM": (annotated_matrices.read_biom, ()),
    "MatrixMarket": (annotated_matrices.read_matrix_market, ()),
    "10x HDF5": (annotated_matrices.read_10x_hdf5, ()),
    "MATLAB": (read_matlab, ("variable",)),
    "R": (read_r, ("variable", "encoding")),
    "SPSS": (partial(read_program_file, "read_sav"), ("encoding",)),
    "Stata": (partial(read_program_file, "read_dta"), ("encoding",)),
    "SAS": (partial(read_program_file, "read_sas7bdat"), ("encoding",)),
    "SAS transport": (partial(read_program_file, "read_xport"), ("encoding",)),
}
# The key in a DataFrame's `attrs` that says, for the notes, where one that this package made came from.
ORIGIN = "pcg_dask_origin"


def read_raw(data: Any, options: InputOptions) -> RawTable:
    """Read a file, known by its content rather than its name, or wrap data that is in memory."""
    if not isinstance(data, str | os.PathLike):
        kind = type(data).__name__
        kind = f"an {kind}" if kind[0] in "AEIO" else f"a {kind}"
        if isinstance(attrs := getattr(data, "attrs", None), dict):
            kind = attrs.get(ORIGIN, kind)
        holds_several = hasattr(data, "data_vars") or in_memory.is_anndata(data)
        _refuse_unused(options, kind, ("variable",) if holds_several else ())
        raw = in_memory.read_object(data, options)
        raw.notes.insert(0, "an array" if raw.plain_array and not raw.notes else kind)
    else:
        path = Path(os.path.expanduser(data))  # noqa: PTH111 (Path.expanduser fails on "~$book.xlsx")
        with reading(data):
            kind = identify(path, str(data))
            reader, accepted = _FORMATS[kind]
            _refuse_unused(options, f"{kind} input", accepted)
            raw = reader(path, options)
        raw.notes[:0] = [path.name] if kind in ("text", "xlsx") else [path.name, kind]
        if kind in ("text", "xlsx"):
            return raw
    if options.skip_footer:
        raw.left_out.append(f"the last {plural(options.skip_footer, 'row')} (skip_footer)")
        raw.keep_rows(slice(max(len(raw.numbers) - options.skip_footer, 0)))
    # R's NA is a signalling NaN, at which NumPy's NaN-aware functions stop and its arithmetic warns.
    try:
        with np.errstate(all="ignore", invalid="raise"):
            raw.numbers.sum()
    except FloatingPointError:
        raw.numbers = np.where(np.isnan(raw.numbers), np.nan, raw.numbers)
    return raw


def _refuse_unused(options: InputOptions, kind: str, accepted: tuple[str, ...]) -> None:
    for name in sorted({name for _, names in _FORMATS.values() for name in names} - set(accepted)):
        if getattr(options, name) is not None:
            raise InputError(f"The option {name} does not apply to {kind}. Remove it.")
