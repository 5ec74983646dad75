"""The files of SPSS, Stata and SAS, through pyreadstat. Values that they declare missing are missing."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import pandas as pd

from pcg_dask.io import size_limits
from pcg_dask.io.input_options import InputOptions
from pcg_dask.io.raw_table import RawTable
from pcg_dask.io.readers.declared_columns import DeclaredColumn, read_declared
from pcg_dask.io.readers.reader_support import require

# The display formats of dates and times. pyreadstat converts only some of them, and leaves the rest numbers.
_DATE_FORMAT = re.compile(
    r"%-?(t[cdwmqhyb]|d).*"  # Stata
    r"|([aejs]?date|datetime|ymdhms|[md]?time|qyr|moyr|wkyr|wkday|month"  # SPSS
    r"|(ddmmyy|mmddyy|yymmdd|mmyy|yymm|yyqr?)[bcdnps]?|monyy|yymon|year|qtr|julian|monname|downame|weekday"  # SAS
    r"|(week|word)dat[ex]|(date|time)ampm|hhmm|mmss|tod|dt[a-z]+|nldat[a-z]+|(e|b|is)8601[a-z]+)[\d.]*",
    re.IGNORECASE,
)


def read_program_file(function: str, path: Path, options: InputOptions) -> RawTable:
    """Read a file with the function of pyreadstat that has this name."""
    require("SPSS, Stata and SAS files", "stats", "pyreadstat")
    import pyreadstat

    read = getattr(pyreadstat, function)
    declared = read(path, metadataonly=True, encoding=options.encoding)[1]
    rows = max(declared.number_rows or 0, 0)
    size_limits.check_shape(rows, declared.number_columns)
    size_limits.check_expansion(8 * rows * declared.number_columns, path.stat().st_size)
    frame, about = read(path, encoding=options.encoding)
    return read_declared([_column(name, values, about) for name, values in frame.items()], None, options)


def _column(name: str, values: pd.Series, about: Any) -> DeclaredColumn:
    if about.readstat_variable_types[name] == "string":
        return DeclaredColumn(name, values.to_numpy(object), "text")
    if _DATE_FORMAT.fullmatch(about.original_variable_types.get(name) or ""):
        return DeclaredColumn(name, values.to_numpy(), "date")
    is_rating = about.variable_measure.get(name) in ("ordinal", "scale")
    labels = about.variable_value_labels.get(name, {})
    return DeclaredColumn(name, values.to_numpy(), "rating" if is_rating else "number", labels)
