"""Text formats with a fixed layout and variables in rows: GCT, GEO's series matrix, MZmine and MaxQuant."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import chain, dropwhile, islice, takewhile

import numpy as np

from pcg_dask._errors import InputError
from pcg_dask.io.input_options import InputOptions, matches
from pcg_dask.io.layout.cell_rows import Dialect, Rows
from pcg_dask.io.layout.row_stream import read_rows
from pcg_dask.io.raw_table import RawTable, as_name, unique_names

_PEAKS = re.compile(r'"?row ID\W+row m/z', re.IGNORECASE)
_PROTEIN_HEADER = tuple(rf'(^|[\t,;])"?{name}\W*([\t,;]|$)' for name in ("protein ids", "intensity"))
_PROTEIN_FLAGS = ("reverse", "potential contaminant", "contaminant", "only identified by site")
Annotations = dict[str, list[str]]


def reader_for(head: list[str]) -> Callable[[Rows, InputOptions], RawTable] | None:
    """Recognise a format by its first lines."""
    if len(head) > 2 and re.fullmatch(r'"?#1\.[23]\W*', head[0]) and re.match(r"\d+[\t,; ]+\d", head[1]):
        return _read_gct
    if any(_PEAKS.match(line) for line in head[:20]):
        return _read_peaks
    if any(all(re.search(name, line, re.IGNORECASE) for name in _PROTEIN_HEADER) for line in head[:20]):
        return _read_protein_groups
    is_geo = head and re.match(r'"?!(series|sample)_', head[0], re.IGNORECASE)
    return _read_series_matrix if is_geo else None


def _read_gct(rows: Rows, options: InputOptions) -> RawTable:
    _, (_, sizes), header = islice(rows, 3)
    # Version 1.2 gives two sizes, and always has one column of descriptions.
    counts = [int(size) for size in re.findall(r"\d+", " ".join(map(str, sizes)))]
    variables, samples, described, annotated = [*counts, 1, 0][:4]
    annotations = {str(cells[0]): list(map(str, cells)) for _, cells in islice(rows, annotated)}
    raw = _read_table(chain([header], rows), annotations, options, "GCT")
    raw.excluded |= dict.fromkeys(range(1, 1 + described), "annotations")
    found = len(raw.numbers), sum(map(bool, raw.names[1 + described :]))
    if found != (variables, samples) and not options.skip_footer:
        raise InputError(
            f"It declares {variables:,} rows and {samples:,} samples, but holds {found[0]:,} and {found[1]:,}. "
            "It may be cut short; if it was edited, correct its second line."
        )
    return raw


def _read_series_matrix(rows: Rows, options: InputOptions) -> RawTable:
    found: dict[tuple[str, str], list[str]] = {}  # by name and channel
    for _, row in takewhile(lambda row: str(row[1][0]).strip() != "!series_matrix_table_begin", rows):
        key, *cells = (str(cell).strip() for cell in row)
        for sample, cell in enumerate(cells if key.startswith("!Sample_") else (), 1):
            name, value, channel = key.removeprefix("!Sample_"), cell, ""
            if name.startswith("characteristics") and ": " in cell:  # not every sample has each one
                channel = name.removeprefix("characteristics")
                name, value = cell.split(": ", 1)
            if value:
                held = found.setdefault((name, channel), [""] * len(row))
                held[sample] = f"{held[sample]}; {value}" if held[sample] else value
    channels = Counter(name for name, _ in found)
    annotations = {
        name + channel if channels[name] > 1 else name: cells for (name, channel), cells in found.items()
    }
    ended = []

    def table() -> Rows:
        for row in rows:
            if str(row[1][0]).strip() == "!series_matrix_table_end":
                ended.append(row)
                return
            yield row

    body = table()
    if len(first := list(islice(body, 2))) < 2:
        raise InputError(
            "This GEO series holds no table of values, as is usual for sequencing. Use its supplementary file."
        )
    varying = {name: cells for name, cells in annotations.items() if len(set(cells[1:])) > 1}
    raw = _read_table(chain(first, body), varying, options, "GEO series matrix")
    if not ended:
        raise InputError("It is cut short: the line !series_matrix_table_end is missing.")
    return raw


def _read_peaks(rows: Rows, options: InputOptions) -> RawTable:
    rows = dropwhile(lambda row: str(row[1][0]).strip().lower() != "row id", rows)
    raw = _read_table(rows, {}, options, "MZmine peak table")
    _keep_one_measure(raw, ("* peak area", "* peak height", "*"), options)
    return raw


def _read_protein_groups(rows: Rows, options: InputOptions) -> RawTable:
    rows = dropwhile(lambda row: "protein ids" not in (str(cell).strip().lower() for cell in row[1]), rows)
    raw = _read_table(rows, {}, options, "MaxQuant protein groups")
    raw.name_column = [name.lower() for name in raw.names].index("protein ids")
    _keep_one_measure(
        raw, ("lfq intensity *", "reporter intensity corrected *", "intensity *", "ibaq *"), options
    )
    raw.numbers = np.where(raw.numbers == 0, np.nan, raw.numbers)
    raw.notes.append("zeros as missing")
    flags = [j for j, name in enumerate(raw.names) if name.lower() in _PROTEIN_FLAGS]
    flagged = sorted(
        {row for j in flags for row, mark in raw.words.get(j, {}).items() if mark.strip() == "+"}
    )
    if flagged and raw.implied.get("transpose"):
        proteins = unique_names(map(as_name, raw.cells(raw.name_column)))
        raw.implied["drop"] = (*(options.drop or ()), *(proteins[row] for row in flagged))
        raw.notes.append("decoys and contaminants dropped")
    return raw


def _keep_one_measure(raw: RawTable, measures: tuple[str, ...], options: InputOptions) -> None:
    """Of an export's several columns for each sample, keep the first kind that it has and that is not dropped."""
    dropped = [name for entry in options.drop or () for name in entry.split(",")]
    left = {
        j: name.lower()
        for j, name in enumerate(raw.names)
        if not name.lower().startswith("row ") and not any(matches(name, each) for each in dropped)
    }
    for measure in measures:
        if samples := {j for j, name in left.items() if matches(name, measure)}:
            raw.excluded |= dict.fromkeys(
                set(range(len(raw.names))) - samples - {raw.name_column}, "annotations"
            )
            return


def _read_table(rows: Rows, annotations: Annotations, options: InputOptions, kind: str) -> RawTable:
    implied = {} if options.transpose is False else {"transpose": True}
    layout = replace(options, header=True, skip_rows=0, transpose=True)
    raw = read_rows(rows, layout, Dialect(usual_mark="."))
    raw.implied = implied | {"row_names": True}
    raw.notes.insert(0, kind)
    width = len(raw.names)
    for name, cells in annotations.items():
        raw.column_metadata[name] = np.array((cells + [""] * width)[:width], dtype=object)
    return raw
