"""Changes to a grid's rows: leaving out totals, and transposing."""

from __future__ import annotations

import re
from operator import countOf

import numpy as np
import pandas as pd

from pcg_dask._errors import InputError, warn
from pcg_dask.tables.grid import Grid
from pcg_dask.tables.labels import is_annotation_name, is_label_name, numbers_are_names
from pcg_dask.tables.options import TableOptions, spell
from pcg_dask.tables.table import row_blocks
from pcg_dask.tables.wording import listing, quote

_TOTAL = re.compile(r"(grand |sub-?|column )?(totals?|sum|summe|gesamt|mean|average|avg|median)\W*", re.I)
_STATISTIC = re.compile(r"(sd|std|st\.? ?dev|se|sem|var|variance|min|max|minimum|maximum|n|count)\W*", re.I)


def trim_totals(grid: Grid, options: TableOptions) -> None:
    """Leave out rows of totals or means below the data, and point out any that are further up."""
    n = len(grid.numbers)
    if options.skip_footer is not None or (grid.bare and grid.index is None) or n < 4:
        return
    keep = n
    for row in range(n - 1, max(n - 9, 2), -1):
        labels = _summary_labels(grid, row)
        if any(map(_TOTAL.fullmatch, labels)) or _is_sum(grid.numbers, row):
            keep = row
        elif not any(map(_STATISTIC.fullmatch, labels)):
            break
    if keep < n:
        where = grid.locate(keep) + (" and those below" if keep < n - 1 else "")
        warn(f"Left out {where} as totals or summaries. To keep every row, give {spell('skip_footer', 0)}.")
        grid.left_out.append(f"{where} (totals)")
        grid.keep_first(keep)
    labels_by_row = grid.words.get(0, {})
    totals = [row for row, label in labels_by_row.items() if len(label) < 16 and _TOTAL.fullmatch(label)]
    if totals and not options.transpose and len(set(labels_by_row.values())) > len(labels_by_row) / 2:
        warn(
            f"{grid.locate(totals[0]).capitalize()} is labelled {quote(labels_by_row[totals[0]])} but is used as a "
            f"sample. Remove such rows, or confirm with {spell('skip_footer', 0)}."
        )


def _summary_labels(grid: Grid, row: int) -> list[str]:
    """Return a row's labels such as "Total", unless they recur: "Average" may be a rating."""

    def is_summary(label: str) -> bool:
        return bool(_TOTAL.fullmatch(label.strip()) or _STATISTIC.fullmatch(label.strip()))

    columns = [(words[row], words.values()) for words in grid.words.values() if row in words]
    found = [label for label, cells in columns if is_summary(label) and countOf(cells, label) == 1]
    if grid.index is not None and is_summary(label := str(grid.index[row])):
        found += [label] * (countOf(map(str, grid.index), label) == 1)
    return [label.strip() for label in found]


def _is_sum(numbers: np.ndarray, row: int) -> bool:
    last = numbers[row]
    present = np.isfinite(last) & (last != 0)
    if present.sum() < 2:
        return False
    above = numbers[:row]
    with np.errstate(all="ignore"):
        sums = sum(np.nansum(above[part], axis=0) for part in row_blocks(*above.shape))
        matches = present & (abs(last - sums) <= 2e-3 * abs(last))
    # Sparse counts can match by chance, but not while they exceed every value above them.
    if matches.sum() < max(2, 0.7 * present.sum()):
        return False
    return bool((abs(last[matches]) > np.nanmax(abs(above[:, matches]), axis=0)).sum() >= 2)


def transpose(grid: Grid, options: TableOptions) -> tuple[Grid, set[str]]:
    """Make each row a column. Also return the names in `drop` that were columns before that."""
    n, p = grid.numbers.shape
    has_numbers = ~np.isnan(np.fmax.reduce(grid.numbers, axis=0))
    text = [j for j in range(p) if j in grid.words and len(grid.words[j]) > n / 2]
    asked = {name for entry in options.drop or () for name in (entry, *entry.split(","))}
    dropped = [j for j, name in enumerate(grid.names) if name in asked]
    empty = [j for j in range(p) if not has_numbers[j] and j not in grid.words and not grid.names[j]]

    source = next((j for j in text if j not in dropped), None)
    first_labels = 0 not in text + empty + dropped and _first_column_names(grid, options)
    if options.row_names or (first_labels and source is None):
        source = 0
    labels = grid.index if source is None else grid.cells(source)
    names = [""] * n if labels is None else [_as_name(label) for label in labels]

    blank = {j for j in range(p) if not has_numbers[j] and j not in grid.words} - {*empty}
    aside = {*text, *dropped, *grid.excluded, *blank, *([0] if first_labels else [])} - {source}
    notes = [j for j in range(p) if j != source and j not in aside and is_annotation_name(grid.names[j])]
    if notes and options.row_names is not False:
        aside.update(notes)
        warn(
            f"Left out {listing(grid.names[j] for j in notes)}, which seem to describe the variables. "
            f"If they are samples, give {spell('row_names', False)}."
        )
    kept = sorted(set(range(p)) - aside - {source, *empty})
    if aside:
        grid.left_out.append(f"{listing(grid.names[j] for j in sorted(aside))} (not samples)")
    words: dict[int, dict[int, str]] = {}
    for row, j in enumerate(kept):
        for column, word in grid.words.get(j, {}).items():
            words.setdefault(column, {})[row] = word
    turned = Grid(
        names,
        grid.numbers.T if len(kept) == p else grid.numbers.T[kept],
        named=labels is not None,
        words=words,
        index=np.array(grid.names, dtype=object)[kept] if grid.named else None,
        extras=grid.extras if grid.bare else {},
        lines=np.array(kept) + 1,
        line_word="the input's column",
        bare=grid.bare,
        notes=[*grid.notes, "transposed"],
        left_out=grid.left_out,
    )
    return turned, {grid.names[j] for j in dropped}


def _as_name(label: object) -> str:
    if isinstance(label, float) and label.is_integer():
        return str(int(label))
    return "" if pd.isna(label) is True else str(label).strip()


def _first_column_names(grid: Grid, options: TableOptions) -> bool:
    """Whether a first column of numbers names the variables, as gene ids do."""
    if options.row_names is not None or grid.bare:
        return bool(options.row_names)
    if grid.named and (not grid.names[0] or is_label_name(grid.names[0])):
        return True
    if grid.index is not None:
        return False
    verdict = numbers_are_names(grid.numbers[:, 0], grid.numbers[:, 1:200].T)
    if verdict is None:
        raise InputError(
            f"The first column, {listing(map(_as_name, grid.cells(0)[:4]))}..., could be the variables' names or a "
            f"sample. Say which with {spell('row_names', True)} or {spell('row_names', False)}."
        )
    return verdict
