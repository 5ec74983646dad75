"""Text formats with a fixed layout and variables in rows: GCT, GEO's series matrix, MZmine's peak table."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import chain, dropwhile, islice, takewhile

import numpy as np

from pcg_dask._errors import InputError
from pcg_dask.io.input_options import InputOptions
from pcg_dask.io.layout.cell_rows import Dialect, Rows
from pcg_dask.io.layout.row_stream import read_rows
from pcg_dask.io.raw_table import RawTable

_PEAKS = re.compile(r'"?row ID\W+row m/z', re.IGNORECASE)
Annotations = dict[str, list[str]]


def reader_for(head: list[str]) -> Callable[[Rows, InputOptions], RawTable] | None:
    """Recognise a format by its first lines."""
    if len(head) > 2 and re.fullmatch(r'"?#1\.[23]\W*', head[0]) and re.match(r"\d+[\t,; ]+\d", head[1]):
        return _read_gct
    if any(_PEAKS.match(line) for line in head[:20]):
        return _read_peaks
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
    annotations: Annotations = {}
    for _, row in takewhile(lambda row: str(row[1][0]).strip() != "!series_matrix_table_begin", rows):
        key, *cells = (str(cell).strip() for cell in row)
        for sample, cell in enumerate(cells if key.startswith("!Sample_") else (), 1):
            name, value = key.removeprefix("!Sample_"), cell
            if name.startswith("characteristics") and ": " in cell:  # not every sample has each one
                name, value = cell.split(": ", 1)
            annotations.setdefault(name, [""] * len(row))[sample] = value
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
    # An export may hold several measures of each sample.
    for measure in " peak area", " peak height", "":
        if samples := {
            j
            for j, name in enumerate(map(str.lower, raw.names))
            if name.endswith(measure) and name[:4] != "row "
        }:
            raw.excluded |= dict.fromkeys(set(range(1, len(raw.names))) - samples, "annotations")
            break
    return raw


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
