"""Rows of totals, means or codes, which must not be used as samples."""

from __future__ import annotations

import re
from operator import countOf

import numpy as np

from pcg_dask._errors import warn
from pcg_dask._memory import row_blocks
from pcg_dask._messages import Message, Remedy
from pcg_dask._wording import listing, quote
from pcg_dask.io.input_options import InputOptions
from pcg_dask.io.labels import has_fractions
from pcg_dask.io.raw_table import RawTable, as_name

_TOTAL = re.compile(r"(grand |sub-?|column )?(totals?|sum|summe|gesamt|mean|average|avg|median)\W*", re.I)
_DATE = re.compile(r"\d{1,4}[-/.:MQ]+\d.*", re.I)
_STATISTIC = re.compile(r"(sd|std|st\.? ?dev|se|sem|var|variance|min|max|minimum|maximum|n|count)\W*", re.I)


def trim_totals(raw: RawTable, options: InputOptions) -> None:
    """Leave out rows of totals or means below the data, and point out any that are further up."""
    n = len(raw.numbers)
    if options.skip_footer is not None or (raw.plain_array and raw.index is None) or n < 4:
        return
    keep = n
    for row in range(n - 1, max(n - 9, 2), -1):
        labels = _summary_labels(raw, row)
        if any(map(_TOTAL.fullmatch, labels)) or _is_sum(raw.numbers, row):
            keep = row
        elif not any(map(_STATISTIC.fullmatch, labels)):
            break
    if keep < n:
        where = raw.locate(keep) + (" and those below" if keep < n - 1 else "")
        problem = f"Left out {where} as totals or summaries."
        warn(Message("totals_left_out", problem, "To keep every row, give {}.", Remedy(skip_footer=0)))
        raw.left_out.append(f"{where} (totals)")
        raw.keep_rows(slice(keep))
    labels_by_row = raw.words.get(0, {})
    totals = [row for row, label in labels_by_row.items() if len(label) < 16 and _TOTAL.fullmatch(label)]
    if totals and not options.transpose and len(set(labels_by_row.values())) > len(labels_by_row) / 2:
        where, label = raw.locate(totals[0]).capitalize(), quote(labels_by_row[totals[0]])
        problem = f"{where} is labelled {label} but is used as a sample."
        warn(Message("totals_kept", problem, "Remove such rows, or confirm with {}.", Remedy(skip_footer=0)))


def trim_codes(raw: RawTable, options: InputOptions) -> None:
    """Leave out first rows of whole numbers that are labelled like "Transform:", or by other text above dates."""
    n = len(raw.numbers)
    if options.row_names is False or raw.plain_array or n < 8:
        return
    if raw.index is None or raw.index.dtype.kind in "iu":
        words = next((each for _, each in sorted(raw.words.items()) if 0 in each), {})
        labels = [words.get(row, "").strip() for row in range(8)]
    else:
        labels = [as_name(label) for label in raw.index[:8]]
    is_dated = all(map(_DATE.fullmatch, labels[3:]))
    is_setting = [
        label.endswith(":") or (is_dated and bool(label) and not _DATE.match(label)) for label in labels
    ]
    count = is_setting.index(False) if not any(is_setting[3:]) else 0
    if count and not has_fractions(raw.numbers[:count]):
        where = f"{raw.locate(0)}{' and the next' if count > 1 else ''}"
        problem = f"Left out {where}, labelled {listing(labels[:count])}, as codes that describe the columns."
        warn(Message("row_of_codes", problem, "If that is data, give {}.", Remedy(row_names=False)))
        raw.left_out.append(f"{where} (codes)")
        raw.keep_rows(slice(count, None), renumber=raw.lines is not None)


def is_summary(label: str) -> bool:
    return bool(_TOTAL.fullmatch(label.strip()) or _STATISTIC.fullmatch(label.strip()))


def _summary_labels(raw: RawTable, row: int) -> list[str]:
    """Return a row's labels such as "Total", unless they recur: "Average" may be a rating."""
    columns = [(words[row], words.values()) for words in raw.words.values() if row in words]
    found = [label for label, cells in columns if is_summary(label) and countOf(cells, label) == 1]
    label = "" if raw.index is None else str(raw.index[row])
    if raw.index is not None and is_summary(label) and countOf(map(str, raw.index), label) == 1:
        found.append(label)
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
