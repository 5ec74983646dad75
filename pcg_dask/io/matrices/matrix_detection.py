"""Recognise a correlation or covariance matrix, and find its cells among the labels and statistics."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import compress
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from pcg_dask.io.labels import has_fractions
from pcg_dask.io.number_formats import without_stars
from pcg_dask.io.raw_table import RawTable, as_name, unique_names

# Rows or columns of descriptive statistics that may stand beside the matrix.
MOST_EXTRA = 12
_MOST_UNKNOWN_ROWS = 4
# This many variables are enough to tell a matrix from samples.
_ENOUGH_VARIABLES = 300
_STATISTIC = re.compile(
    r"(m|mw|means?|median|s\.? ?d|std?\.? ?(dev(iation)?)?|standard deviations?|variance|n|min(imum)?|max(imum)?"
    r"|range|skew(ness)?|kurtosis|(cronbach.?s )?(alpha|α)|ω|omega|reliability)\.?",
    re.I,
)
_NUMBERED = re.compile(r"[(\[]?(\d{1,5})(?:[.)\]]?$|[.)\]:]\s*(?=[^\d\s])|\s+)(.*)")


class Placement(NamedTuple):
    """A candidate assignment of a table's rows and columns to the variables of a square matrix."""

    names: list[str]
    # Each row's and column's place among the names, or -1.
    rows: np.ndarray
    columns: np.ndarray
    evidence: Literal["shape", "labels", "none"]


def find_matrix(raw: RawTable) -> pd.DataFrame | None:
    """Return the square of cells, with the variables' names, if the table is a matrix and not samples.

    Its ``attrs["unplaced"]`` are the labels of other numbers that are no known statistics.
    """
    n, p = raw.numbers.shape
    if min(n, p) < 2 or not p - MOST_EXTRA <= n <= 2 * p + MOST_EXTRA:
        return None
    numbers = _with_starred(raw)
    rows, columns, down = _candidates(raw, numbers)
    across = [raw.names[j] for j in columns]
    for names, at_row, at_column, evidence in _placements(down, across):
        taken = np.ix_(np.array(rows, int)[at_row >= 0], np.array(columns, int)[at_column >= 0])
        square = np.full((len(names), len(names)), np.nan)
        square[np.ix_(at_row[at_row >= 0], at_column[at_column >= 0])] = numbers[taken]
        fits = len(names) > 1 and len(rows) - len(names) <= _MOST_UNKNOWN_ROWS
        if fits and _is_matrix(square[:_ENOUGH_VARIABLES, :_ENOUGH_VARIABLES], evidence):
            matrix = pd.DataFrame(square, unique_names(names), unique_names(names), copy=False)
            held = np.isfinite(numbers)
            matrix.attrs["unplaced"] = [
                *compress(down, (at_row < 0) & held.any(axis=1)[rows]),
                *compress(across, (at_column < 0) & held.any(axis=0)[columns]),
            ]
            return matrix
    return None


def _candidates(raw: RawTable, numbers: np.ndarray) -> tuple[list[int], list[int], list[str]]:
    """Return the rows and columns that may belong to variables, and those rows' labels."""
    held, (n, p) = np.isfinite(numbers), numbers.shape
    texts = [j for j in sorted(raw.words) if not held[:, j].any() and len(set(raw.words[j].values())) > n / 2]
    labels = raw.index
    if texts and (labels is None or labels.dtype.kind in "iu"):
        labels = raw.cells(texts[0])
    elif labels is None and raw.named and not raw.names[0]:
        labels, texts = raw.cells(0), [0]
    down, across = [""] * n if labels is None else [as_name(label) for label in labels], raw.names
    rows, columns = list(range(n)), [j for j in range(p) if j not in texts]
    if labels is not None and raw.named:
        # Section titles and notes go, but a triangle's empty first or last row and column stay.
        row_keys, column_keys = set(map(_key, down)), set(map(_key, across))
        first = max(int(held.any(axis=1).argmax()) - 1, 0)
        rows = [
            i for i in rows if held[i].any() or (i == first and down[i]) or _is_variable(down[i], column_keys)
        ]
        columns = [j for j in columns if held[:, j].any() or _is_variable(across[j], row_keys)]
    elif raw.named:
        columns = [j for j in columns if across[j] or held[:, j].any()]
    rows = _no_statistics(rows, down, across, numbers)
    columns = _no_statistics(columns, across, down, numbers.T)
    return rows, columns, [down[i] for i in rows]


def _with_starred(raw: RawTable) -> np.ndarray:
    numbers = raw.numbers.copy() if raw.words else raw.numbers
    for j, words in raw.words.items():
        for i, word in words.items():
            with suppress(ValueError):
                numbers[i, j] = float(without_stars(word).replace("−", "-").replace(",", "."))
    return numbers


def _key(name: str) -> str:
    """Compare names as R's make.names and a paper's numbering leave them."""
    return re.sub(r"[\W_]+", "", _unnumbered(name)).lower()


def _unnumbered(label: str) -> str:
    return (numbered[2] if (numbered := _NUMBERED.fullmatch(label)) else "") or label


def _names(labels: list[str]) -> list[str]:
    """Remove a paper's numbering, but not the number of "6 min walk"."""
    numbers = [int(found[1]) for label in labels if (found := _NUMBERED.fullmatch(label))]
    is_numbering = len(numbers) > len(labels) / 2 and numbers[0] <= 2 and (np.diff(numbers) == 1).all()
    return [_unnumbered(label) for label in labels] if is_numbering else labels


def _is_variable(label: str, column_keys: set[str]) -> bool:
    return bool(label) and (_key(label) in column_keys or bool(_NUMBERED.fullmatch(label)))


def _no_statistics(
    positions: list[int], labels: Sequence[str], others: Sequence[str], numbers: np.ndarray
) -> list[int]:
    on_both_axes = set(_names(list(others)))
    found = {k for k in positions if _STATISTIC.fullmatch(labels[k]) and labels[k] not in on_both_axes}
    # Alone, M may be a mediator and N neuroticism.
    if all(labels[k] in ("M", "N") and not np.fmin.reduce(numbers[k]) > 1 for k in found):
        return positions
    return [k for k in positions if k not in found]


def _placements(down: list[str], across: list[str]) -> Iterator[Placement]:
    """Yield the placements by names, by numbers and by position."""
    yield from _by_names(down, across)
    n, p, names = len(down), len(across), _names(down)

    def leading(size: int, count: int, shift: int = 0) -> np.ndarray:
        places = np.arange(count) - shift
        return np.where(places < size, places, -1)

    counted = np.array([int(m[1]) - 1 if (m := _NUMBERED.fullmatch(label)) else -1 for label in across], int)
    numbered = counted[counted >= 0]
    if len(numbered) >= 2 and numbered[0] <= 1 and "0" not in across and (np.diff(numbered) == 1).all():
        # A table that runs on over a page has more numbered rows than columns.
        most = max(numbered[-1] + 2, sum(map(str.__ne__, names, down)))
        for size in range(min(n, most), numbered[-1], -1):
            yield Placement(names[:size], leading(size, n), counted, "labels")
    size, has_names = min(n, p), all(names) and not any(map(str.isdigit, names))
    for shift in dict.fromkeys([p - size, 0]):
        best = names[:size] if has_names else across[shift : shift + size]
        yield Placement(best, leading(size, n), leading(size, p, shift), "shape" if n == p else "none")


def _by_names(down: list[str], across: list[str]) -> Iterator[Placement]:
    rows, columns = [_key(label) for label in down], [_key(label) for label in across]
    common = set(rows) & set(columns) - {""}
    lone_rows, lone_columns = set(rows) - common, set(columns) - common
    are_distinct = len(set(rows)) == len(rows) and len(set(columns)) == len(columns)
    if len(common) < max(min(len(rows), len(columns)) - 1, 2) or not are_distinct:
        return
    if (lone_rows or lone_columns) and all(map(str.isdigit, common)):
        return  # any two counters overlap
    if lone_rows and len(rows) == len(columns) and sum(map(str.__eq__, rows, columns)) == len(common):
        return  # one name is spelled in two ways
    spelled = dict(zip(columns + rows, _names(across) + _names(down), strict=True))
    # A triangle without its diagonal may lack one variable's row and another's column.
    union = list(dict.fromkeys(rows + columns if lone_rows == {rows[0]} else columns + rows))
    shared = [key for key in columns if key in common]
    for order in [union, shared] if max(len(lone_rows), len(lone_columns)) == 1 else [shared]:
        places = pd.Index(order, dtype=object).get_indexer
        evidence: Any = "labels" if lone_rows or lone_columns else "shape"
        yield Placement([spelled[key] for key in order], places(rows), places(columns), evidence)


def _is_matrix(square: np.ndarray, evidence: str) -> bool:
    """Test the cells for symmetry, a unit diagonal or one triangle. Weaker `evidence` needs a stricter test."""
    size, lower = len(square), np.tri(len(square), k=-1, dtype=bool)
    below, above, diagonal = square[lower], square.T[lower], np.diag(square)
    given = np.concatenate([below, above])
    given = given[np.isfinite(given) & (given != 0)]
    fractions, unit = has_fractions(given), bool((abs(diagonal - 1) < 1e-3).all())
    bounded = fractions and np.mean(abs(given) <= 1) >= 0.8
    with np.errstate(all="ignore"):
        # Rounding may break the symmetry, but by little against the cells' spread, whatever their offset.
        tolerance = 1e-3 * np.fmin(abs(below), np.ptp(given) if given.size else 0)
        pairs = np.isfinite(below) & np.isfinite(above) & ((below != 0) | (above != 0))
        agree = (abs(below - above) <= tolerance)[pairs]
    symmetric = agree.size > 0 and agree.all()
    nearly_symmetric = fractions and agree.size >= 6 and agree.mean() >= 0.6
    triangle = _is_triangle(below, above, diagonal) or _is_triangle(above, below, diagonal)
    # Two groups may share a table, one on each side of an empty diagonal.
    shared = bounded and np.isnan(diagonal).all() and pairs.all()

    if size == 2:
        return evidence == "shape" and ((unit and bounded) or (symmetric and fractions))
    if unit and bounded:
        return True
    if evidence == "shape":
        is_mirrored = symmetric and agree.size >= size - 1
        return (unit and not given.size) or is_mirrored or nearly_symmetric or triangle or shared
    if evidence == "none":
        return fractions and symmetric and size > 3 and pairs.all()
    # A row or column of statistics that was taken for a variable's shows on the diagonal.
    gaps = np.isnan(diagonal).sum()
    if (gaps and (abs(diagonal) < 0.5).any()) or (gaps == 1 and agree.size):
        return False
    return fractions and ((symmetric and agree.size >= size) or nearly_symmetric or triangle or shared)


def _is_triangle(full: np.ndarray, empty: np.ndarray, diagonal: np.ndarray) -> bool:
    if np.isnan(empty).all():
        return np.mean(np.isfinite(full)) >= 0.6 and bool(np.nan_to_num(full).any())
    return not empty.any() and np.mean(full != 0) >= 0.8 and not (diagonal == 0).any()
