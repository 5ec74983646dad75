"""Matrices, usually sparse, whose labels are kept beside them: AnnData, BIOM, MatrixMarket and 10x's HDF5."""

from __future__ import annotations

import json
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pcg_dask._errors import InputError, warn
from pcg_dask._messages import Message, Remedy
from pcg_dask._wording import listing, quote
from pcg_dask.io import size_limits
from pcg_dask.io.input_options import InputOptions
from pcg_dask.io.number_formats import typed_metadata
from pcg_dask.io.raw_table import RawTable, unique_names
from pcg_dask.io.readers.compression import opener_of
from pcg_dask.io.readers.reader_support import any_sparse_type, choose_table, require
from pcg_dask.io.sparse_matrix import SparseMatrix

MATRIX_MARKET_NAME = re.compile(r"(.*?)(matrix)?\.mtx(\.\w+)?", re.IGNORECASE)


def read_sparse(
    matrix: Any,
    options: InputOptions,
    rows: pd.DataFrame | None = None,
    columns: pd.DataFrame | None = None,
    variables_in_rows: bool = False,
) -> RawTable:
    """Wrap a matrix without reading its cells. `rows` and `columns` describe its axes, indexed by their labels."""
    transposed = variables_in_rows if options.transpose is None else options.transpose
    n, p = matrix.shape[::-1] if transposed else matrix.shape
    size_limits.refuse_over(n, size_limits.MAX_ROWS, "rows")
    size_limits.refuse_over(p, size_limits.MAX_COLUMNS, "columns")
    if np.dtype(matrix.dtype).kind not in "biuf":
        raise InputError(f"The matrix holds {matrix.dtype} values. Give one of real numbers.")
    samples, variables = (columns, rows) if transposed else (rows, columns)
    names = [""] * p if variables is None else [str(name) for name in variables.index]
    raw = RawTable(names, np.empty((n, 0)), named=variables is not None, plain_array=True)
    raw.implied = {"transpose": False, "skip_footer": options.skip_footer or 0}
    stored = matrix.tocsr() if hasattr(matrix, "tocsr") and matrix.format != "csc" else matrix
    raw.sparse = SparseMatrix(stored, transposed, np.arange(n), np.arange(p))
    if n == p <= size_limits.MAX_VARIABLES:  # it may be a correlation matrix, which must be seen whole
        raw.numbers, raw.sparse = raw.sparse.dense(), None
    if samples is not None:
        raw.index = samples.index.to_numpy(object)
        for name, (_, column) in zip(unique_names(map(str, samples)), samples.items(), strict=True):
            is_amount = (
                column.dtype.kind in "iuf"
            )  # a categorical column is not, even if its labels are numbers
            raw.row_metadata[name] = column.to_numpy(float if is_amount else object, na_value=np.nan)
    if transposed:
        raw.notes.append("transposed")
    return raw


def read_anndata(data: Any, options: InputOptions) -> RawTable:
    """Read X, or the layer in `variable`. The names come from var, and obs describes the rows."""
    layers = [name for name in data.layers if name is not None]
    name = _choose_layer(layers, data.X is not None, data.raw is not None, options)
    holder = data.raw if name == "raw" and name not in layers else data
    raw = read_sparse(data.layers[name] if name in layers else holder.X, options, data.obs, holder.var)
    raw.notes.insert(0, f"layer {quote(name)}")
    return raw


def _choose_layer(layers: list[str], has_x: bool, has_raw: bool, options: InputOptions) -> str:
    main = ["X"] if has_x else []
    return choose_table([*main, *layers, *(["raw"] if has_raw else [])], options, "layers", main)


def read_stored_anndata(root: Any, options: InputOptions) -> RawTable:
    """Read an open HDF5 file or Zarr group as `read_anndata` would, leaving the matrix on disk."""
    require("AnnData files", "anndata", "anndata")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about older encodings, which are read all the same
        from anndata.io import read_elem, sparse_dataset

        if hasattr(root["obs"], "shape"):
            raise InputError("It is from anndata 0.6 or older. Read it with anndata and write it again.")
        layers = sorted(root["layers"].keys()) if "layers" in root else []
        name = _choose_layer(layers, "X" in root, "raw/X" in root, options)
        prefix = "raw/" if name == "raw" and name not in layers else ""
        matrix = root[f"layers/{name}" if name in layers else f"{prefix}X"]
        matrix = matrix if hasattr(matrix, "shape") else sparse_dataset(matrix)
        raw = read_sparse(matrix, options, read_elem(root["obs"]), read_elem(root[f"{prefix}var"]))
    raw.notes.insert(0, f"layer {quote(name)}")
    return raw


def read_h5ad(path: Path, options: InputOptions) -> RawTable:
    import h5py

    return read_stored_anndata(h5py.File(path, "r"), options)  # h5py closes it once the matrix is released


def read_biom_table(table: Any, options: InputOptions) -> RawTable:
    """Read a `biom.Table`: its observations are the variables, and its sample metadata describe the rows."""
    given = pd.DataFrame([dict(each or {}) for each in table.metadata(axis="sample") or ()], dtype=object)
    metadata = {
        name: typed_metadata(cells.astype(str).to_numpy(object), options) for name, cells in given.items()
    }
    samples = pd.DataFrame(metadata, index=table.ids("sample"))
    return read_sparse(
        table.matrix_data, options, pd.DataFrame(index=table.ids("observation")), samples, True
    )


def read_biom(path: Path, options: InputOptions) -> RawTable:
    """Read BIOM 1.0 (JSON) or 2.1 (HDF5)."""
    require("BIOM files", "formats", "biom", "h5py")
    import biom
    import h5py

    if h5py.is_hdf5(path):
        return read_biom_table(biom.load_table(str(path)), options)
    _check_unpacked_size(path)
    with opener_of(path)[1](path, "rb") as stream:
        # Other programs omit some of these, which say nothing about the table.
        fields = {"date": "", "generated_by": "", "type": None} | json.load(stream)
    return read_biom_table(biom.Table.from_json(fields), options)


def read_10x_hdf5(path: Path, options: InputOptions) -> RawTable:
    """Read the feature-barcode matrix of Cell Ranger 3 or later."""
    import h5py
    from scipy import sparse

    with h5py.File(path, "r") as file:
        group = file["matrix"]
        size_limits.check_expansion(12 * group["data"].size, path.stat().st_size)
        parts = tuple(group[name][()] for name in ("data", "indices", "indptr"))
        matrix = sparse.csc_array(parts, shape=tuple(group["shape"][()]))
        matrix.check_format()
        features, barcodes = (
            pd.DataFrame(index=group[name].asstr("utf-8")[()]) for name in ("features/name", "barcodes")
        )
    return read_sparse(matrix, options, features, barcodes, True)


def read_matrix_market(path: Path, options: InputOptions) -> RawTable:
    """Read a MatrixMarket file, or a folder that holds one, with 10x's files of features and barcodes."""
    from scipy.io import mmread

    if path.is_dir():
        (path,) = (
            each for each in path.iterdir() if MATRIX_MARKET_NAME.fullmatch(each.name) and each.name[0] != "."
        )
    size = _check_unpacked_size(path)
    with opener_of(path)[1](path, "rb") as stream:
        declared = [int(each) for each in next(line for line in stream if line[:1] not in b"%\r\n").split()]
        # Each entry takes two characters or more, and a symmetric array lists only half of them.
        if (declared[2] if len(declared) > 2 else declared[0] * declared[1] // 2) > size:
            raise InputError("It declares more entries than it holds. It may be cut short.")
        stream.seek(0)
        with any_sparse_type():
            matrix = mmread(stream)
    features, barcodes = _side_file(path, "features", "genes"), _side_file(path, "barcodes")
    lengths = [None if each is None else len(each) for each in (features, barcodes)]

    def fits(shape: tuple[int, ...]) -> bool:
        return all(length in (None, size) for length, size in zip(lengths, shape, strict=True))

    if not fits(matrix.shape) and not fits(matrix.shape[::-1]):
        found = " and ".join(
            f"{len(each):,} in {each.index.name}" for each in (features, barcodes) if each is not None
        )
        shape = "{:,} × {:,}".format(*matrix.shape)
        raise InputError(f"The matrix is {shape}, but the files of labels beside it do not fit: {found}.")
    if lengths == [None, None] and options.transpose is None and matrix.shape[0] != matrix.shape[1]:
        problem = (
            f"No file of features or barcodes is beside {path.name}, so its rows are taken as variables."
        )
        advice = "Confirm with {}, or give {} if they are samples."
        warn(Message("no_side_files", problem, advice, Remedy(transpose=True), Remedy(transpose=False)))
    axes = (features, barcodes) if fits(matrix.shape) else (barcodes, features)
    raw = read_sparse(matrix, options, *axes, variables_in_rows=fits(matrix.shape))
    if sources := [each.index.name for each in axes if each is not None]:
        raw.notes.append(f"labels from {listing(sources)}")
    return raw


def _side_file(matrix: Path, *kinds: str) -> pd.DataFrame | None:
    """Read the labels in a file such as GSM1_features.tsv.gz, beside GSM1_matrix.mtx.gz."""
    stem = found[1] if (found := MATRIX_MARKET_NAME.fullmatch(matrix.name)) else matrix.stem
    pattern = re.compile(rf"({re.escape(stem)}[._]?)?({'|'.join(kinds)})\.(tsv|txt)(\.\w+)?", re.IGNORECASE)
    paths = [each for each in sorted(matrix.parent.iterdir()) if pattern.fullmatch(each.name)]
    if not paths:
        return None
    path = max(paths, key=lambda each: each.name.startswith(stem))
    _check_unpacked_size(path)
    with opener_of(path)[1](path, "rb") as stream:
        rows = [line.split("\t") for line in stream.read().decode("utf-8-sig").splitlines() if line]
    # A feature's id is followed by its symbol, which is the name that people know.
    return pd.DataFrame(
        index=pd.Index([row[:2][-1] if "genes" in kinds else row[0] for row in rows], name=path.name)
    )


def _check_unpacked_size(path: Path) -> int:
    """Return the file's size once unpacked, refusing it as soon as that passes the limits."""
    compression, opener = opener_of(path)
    size, stored = 0, path.stat().st_size
    with opener(path, "rb") as stream:
        while compression and (chunk := stream.read(2**22)):
            size += len(chunk)
            size_limits.check_expansion(size, stored, size_limits.TEXT_EXPANSION)
    size_limits.refuse_over(size or stored, size_limits.MAX_TEXT_BYTES, "bytes")
    return size or stored
