"""Which format a file or folder has, known by its content where that is possible."""

from __future__ import annotations

import re
import zipfile
from pathlib import Path

from pcg_dask._errors import InputError
from pcg_dask.io.readers.annotated_matrices import MATRIX_MARKET_NAME
from pcg_dask.io.readers.compression import opener_of
from pcg_dask.io.readers.reader_support import require
from pcg_dask.io.readers.typed_files import ZARR_METADATA, parquet_parts

_BY_SUFFIX = {
    **dict.fromkeys((".rds", ".rda", ".rdata"), "R"),
    **dict.fromkeys((".sav", ".zsav"), "SPSS"),
    ".dta": "Stata",
    ".sas7bdat": "SAS",
    ".xpt": "SAS transport",
}
# Patterns for the first bytes, after unpacking. These formats may be compressed:
_STREAMED = {
    "MatrixMarket": rb"(?i)%%MatrixMarket",
    "BIOM": rb'\s*\{.*"(Biological Observation Matrix|matrix_(element_)?type")',
    "R": rb"RD[ABX][23]\n|X\n\0\0\0[\2\3]",
}
# And these may not:
_SEEKING = {
    "npy": rb"\x93NUMPY",
    "Parquet": rb"PAR1\x15",
    "NetCDF": rb"CDF[\1\2]",
    "HDF5": rb"\x89HDF",
    "MATLAB": rb"MATLAB [57]\.\d MAT-file",
    "SPSS": rb"\$FL[23]",
    "Stata": rb"<stata_dta>",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
}
_NOT_READ = {
    "JSON": rb'(\xef\xbb\xbf)?\s*(\{\s*"|\[\s*[\[{])',
    "XML or HTML": rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)",
    "PDF": rb"%PDF-",
    "SQLite": rb"SQLite format 3",
    "Arrow or Feather": rb"ARROW1|FEA1",
    "a Python pickle": rb"\x80[\2-\5]",
    "Excel's old xls, or another old Office file": rb"\xd0\xcf\x11\xe0",
    "Zstandard": rb"\x28\xb5\x2f\xfd",
    "7z": rb"7z\xbc\xaf",
    "a tar archive": rb".{257}ustar",
    "NIfTI": rb".{344}n[+i]1\0|.{4}n[+i]2\0",
    "FCS": rb"FCS[23]\.\d  ",
    "VCF": rb"##fileformat=VCF",
    "GEO's SOFT": rb"\^(DATABASE|SERIES|SAMPLE|PLATFORM) =",
    "ARFF": rb"(?i)(\s*%[^\n]*\n)*\s*@relation\s",
    "FASTA": rb">[^\n]*\n[A-Za-z]{20}",
}
# Zip archives are known by a member's name.
_ZIPPED = {
    "xlsx": r"xl/.*\.xml",
    "Excel's binary xlsb": r"xl/workbook\.bin",
    "OpenDocument": r"content\.xml",
    "NumPy's npz": r".*\.npy",
    "a QIIME 2 artifact": r"[^/]+/provenance/.*",
}


def identify(path: Path, given: str) -> str:
    """Return the format's name, or refuse a format that is not read, naming it."""
    if path.suffix.lower() in (".yaml", ".yml"):
        raise InputError("It is a config, not a table. Only `pcg-dask run` takes one; --dry-run checks it.")
    if path.is_dir():
        return _identify_folder(path)
    if not path.exists():
        raise InputError(
            "Tables are read from local files: download it first." if "://" in given else "No such file."
        )
    if not path.is_file():
        raise InputError("It is not a regular file. Save the table to one first.")
    if path.suffix.lower() in _BY_SUFFIX:
        return _BY_SUFFIX[path.suffix.lower()]
    compression, opener = opener_of(path)
    if compression == "zip" and (kind := _identify_archive(path)):
        return kind
    with opener(path, "rb") as stream:
        start = stream.read(2**14)
    patterns = (_STREAMED | _SEEKING | _NOT_READ).items()
    kind = next((kind for kind, pattern in patterns if re.match(pattern, start, re.DOTALL)), "text")
    if kind == "JSON" and ".biom" in path.name.lower():  # its keys come in any order
        return "BIOM"
    if kind in _NOT_READ:
        raise _not_read(kind)
    if kind in _SEEKING and compression:
        raise InputError(f"It is {kind}, compressed with {compression}. Unpack it first.")
    if kind == "text" and path.suffix.lower() == ".mat" and b"\0" in start[:20]:
        return "MATLAB"  # version 4 has no signature, and other programs call their text files .mat
    return _identify_hdf5(path) if kind == "HDF5" else kind


def _not_read(kind: str) -> InputError:
    return InputError(
        f"Its format, {kind}, is not read. Save it as CSV, xlsx or Parquet, or pass a DataFrame."
    )


def _identify_folder(path: Path) -> str:
    if any((path / name).exists() for name in ZARR_METADATA):
        return "Zarr"
    if sum(bool(MATRIX_MARKET_NAME.fullmatch(each.name)) for each in path.glob("[!.]*")) == 1:
        return "MatrixMarket"
    if parquet_parts(path):
        return "Parquet"
    raise InputError("It is a folder, but neither a Zarr store, nor Parquet files, nor one matrix from 10x.")


def _identify_archive(path: Path) -> str | None:
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    found = [kind for kind, pattern in _ZIPPED.items() if any(re.fullmatch(pattern, name) for name in names)]
    if found and found != ["xlsx"]:
        raise _not_read(found[-1])
    return "xlsx" if found else None


def _identify_hdf5(path: Path) -> str:
    require("HDF5 files (NetCDF 4, AnnData, BIOM, 10x)", "formats", "h5py")
    import h5py

    with h5py.File(path, "r") as file:
        if "obs" in file and "var" in file and "_NCProperties" not in file.attrs:
            return "AnnData"
        if "observation/matrix" in file:
            return "BIOM"
        if "matrix/barcodes" in file:
            return "10x HDF5"
        if "row_attrs" in file and "col_attrs" in file:
            raise _not_read("Loom")
        if "PYTABLES_FORMAT_VERSION" in file.attrs:
            raise _not_read("the HDF5 of pandas or PyTables")
    return "NetCDF"
