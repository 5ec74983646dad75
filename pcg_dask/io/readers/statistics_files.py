"""The files of SPSS, Stata, SAS and R. Values that they declare missing are missing."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pcg_dask._errors import warn
from pcg_dask._messages import Message, Remedy
from pcg_dask._wording import listing, quote
from pcg_dask.io import size_limits
from pcg_dask.io.input_options import InputOptions
from pcg_dask.io.raw_table import RawTable
from pcg_dask.io.readers.compression import opener_of
from pcg_dask.io.readers.in_memory import ask_for_variable, read_frame, read_object
from pcg_dask.io.readers.typed_files import require
from pcg_dask.io.survey_answers import usual_order

# Each suffix's program, and its reader in pyreadstat.
PROGRAMS = {
    ".sav": ("SPSS", "read_sav"),
    ".zsav": ("SPSS", "read_sav"),
    ".dta": ("Stata", "read_dta"),
    ".sas7bdat": ("SAS", "read_sas7bdat"),
    ".xpt": ("SAS", "read_xport"),
}
R_SUFFIXES = (".rds", ".rda", ".rdata")

_NO_ANSWER = re.compile(
    r"(do ?n.?t|do not) know|dk|refus(ed|al)|no (answer|response)|not (applicable|answered|asked)|n/?a|missing"
    r"|unknown|prefer not.*|skipped",
    re.I,
)
Labels = Mapping[float, str]


def read_program_file(path: Path, options: InputOptions) -> RawTable:
    """Read a file of SPSS, Stata or SAS."""
    program, function = PROGRAMS[path.suffix.lower()]
    require(f"{program} files", "stats", "pyreadstat")
    import pyreadstat

    read = getattr(pyreadstat, function)
    declared = read(path, metadataonly=True, encoding=options.encoding)[1]
    rows = max(declared.number_rows or 0, 0)
    size_limits.check_shape(rows, declared.number_columns)
    size_limits.check_expansion(8 * rows * declared.number_columns, path.stat().st_size)
    frame, about = read(path, encoding=options.encoding)
    ordered = {name for name, level in about.variable_measure.items() if level in ("ordinal", "scale")}
    return _read_labelled(frame, about.variable_value_labels, ordered, options)


def _read_labelled(
    frame: pd.DataFrame, labels: Mapping[str, Labels], ordered: set[str], options: InputOptions
) -> RawTable:
    """Keep ratings as their codes, and give categories that have no order their labels."""
    labels = {
        name: each for name, each in labels.items() if name in frame and frame[name].dtype.kind in "iuf"
    }
    uses = Counter(frozenset(each.items()) for each in labels.values())
    missing = {str(code).lower() for code in options.na_values or ()}
    chosen = {part for entry in options.columns or () for part in (entry, *str(entry).split(","))}
    nominal, unanswered = [], {}
    for name, each in labels.items():
        held = {code: each.get(code) for code in frame[name].dropna().unique()}
        gone = [code for code, label in held.items() if {f"{code:g}", str(label).lower()} & missing]
        frame[name] = frame[name].mask(frame[name].isin(gone))
        held = {code: label for code, label in held.items() if code not in gone}
        if odd := [(code, label) for code, label in held.items() if _NO_ANSWER.fullmatch(label or "")]:
            unanswered[name] = odd[0]
        answers = set(filter(None, held.values()))
        # SPSS calls most items nominal, so a scale is also known by its words, or by being shared.
        is_rating = name in ordered or uses[frozenset(each.items())] > 2 or usual_order(answers or [""])
        if len(answers) == len(held) > 2 and not is_rating and name not in chosen:
            frame[name] = frame[name].astype(object).map(held)
            nominal.append(name)
            unanswered.pop(name, None)
    raw = read_frame(frame, options)
    raw.excluded |= {raw.names.index(name): "labelled categories" for name in nominal if not options.levels}
    for name, (code, label) in list(unanswered.items())[:1]:
        example = f"{code:g} is {quote(label)} in {quote(name)}"
        problem = f"In {listing(unanswered)}, a code that is no answer is not declared missing: {example}."
        warn(Message("non_answer", problem, "To treat it as missing, give {}.", Remedy(na_values=label)))
    return raw


def read_r(path: Path, options: InputOptions) -> RawTable:
    """Read a data frame or a matrix that R saved. Nothing in the file is evaluated."""
    require("R files", "stats", "rdata")
    import rdata

    content = bytearray()
    with opener_of(path)[1](path, "rb") as stream:
        while chunk := stream.read(2**24):
            content += chunk
            size_limits.check_expansion(len(content), path.stat().st_size)
            size_limits.refuse_over(len(content), 8 * size_limits.MAX_CELLS, "bytes")
    classes: Any = {**rdata.conversion.DEFAULT_CLASS_MAP, **_R_CLASSES}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="rdata")  # about classes such as tbl_df, which add nothing
        parsed = rdata.parser.parse_data(bytes(content), extension=path.suffix.lower())
        found = rdata.conversion.convert(parsed, classes, default_encoding=options.encoding)

    objects = found if isinstance(found, dict) else {path.stem: found}
    tables = {str(name): each for name, each in objects.items() if getattr(each, "ndim", 0) == 2}
    if options.variable not in tables and (options.variable is not None or len(tables) != 1):
        raise ask_for_variable("data frames and matrices", tables)
    table = tables[options.variable or next(iter(tables))]
    if hasattr(table, "dims"):
        table = table.to_pandas()
    if not isinstance(table, pd.DataFrame):
        return read_object(table, options)
    if isinstance(table.index, pd.RangeIndex):
        table = table.reset_index(drop=True)
    return _read_labelled(table.rename_axis(None), table.attrs.pop("labels", {}), set(), options)


class _Labelled(np.ndarray):
    """A column that haven imported, on its way into a data frame."""

    labels: Labels


def _labelled(values: np.ndarray, attributes: Mapping[str, Any]) -> np.ndarray:
    if values.dtype.kind not in "iuf":
        return values
    numbers = _floats(values)
    low, high = attributes.get("na_range", (np.inf, np.inf))
    in_range = (low <= numbers) & (numbers <= high)
    numbers[in_range | np.isin(numbers, attributes.get("na_values", ()))] = np.nan
    column, codes = numbers.view(_Labelled), attributes.get("labels")
    column.labels = {} if codes is None else {code: str(name) for name, code in codes.to_series().items()}
    return column


def _data_frame(columns: Mapping[str, Any], attributes: Mapping[str, Any]) -> pd.DataFrame:
    from rdata.conversion import dataframe_constructor

    frame = dataframe_constructor(columns, attributes)
    frame.attrs["labels"] = {
        name: each.labels for name, each in columns.items() if isinstance(each, _Labelled)
    }
    return frame


def _floats(values: np.ndarray) -> np.ndarray:
    return np.ma.filled(np.ma.masked_array(values).astype(float), np.nan)


def _factor(codes: np.ndarray, attributes: Mapping[str, Any]) -> pd.Categorical:
    levels = pd.Index(attributes["levels"])
    if levels.str.fullmatch(r"0|[1-9]\d{0,15}").all():  # or they would be read as measurements
        levels = levels.astype(int)
    return pd.Categorical.from_codes(np.ma.filled(codes, 0) - 1, levels)


_R_CLASSES = {
    "data.frame": _data_frame,
    "factor": _factor,
    "ordered": lambda codes, _: _floats(codes),
    "haven_labelled": _labelled,
    "Date": lambda days, _: pd.to_datetime(_floats(days), unit="D"),
    "POSIXct": lambda seconds, _: pd.to_datetime(_floats(seconds), unit="s"),
    "ts": lambda values, _: values,
}
