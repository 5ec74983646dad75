"""Counts and shares whose total in each row says nothing: log-ratios, and how the total enters them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from pcg_dask._errors import InputError, warn
from pcg_dask._messages import Message, Remedy, spell
from pcg_dask._wording import listing, plural, quote
from pcg_dask.io.input_options import matches
from pcg_dask.io.labels import has_fractions
from pcg_dask.preprocessing.table import Composition, Table
from pcg_dask.preprocessing.table_options import ONE_TOTAL, TableOptions
from pcg_dask.preprocessing.transforms import take_logs

# A standard deviation of the log totals below which they count as equal.
_EQUAL_TOTALS = 0.1
# The mean square of the rows' sums, over what independent columns would give it, below which it is rounding.
_ZERO_SUMS = 1e-3
_FEWEST_PARTS, _FEWEST_ROWS, _ROWS_COMPARED = 4, 5, 200
_MOST_NAMED = 12
_SKEWED = 0.5


def sum_to_zero(values: np.ndarray) -> bool:
    """Say whether the complete rows sum to 0 but for rounding, as centred log-ratios do."""
    values = values[:: max(1, len(values) // _ROWS_COMPARED)]
    values = values[np.isfinite(values).all(axis=1)]
    if len(values) < _FEWEST_ROWS or values.shape[1] < _FEWEST_PARTS:
        return False
    with np.errstate(all="ignore"):
        # Less the two largest: a column beside its negative is no composition.
        return bool(np.mean(values.sum(axis=1) ** 2) < _ZERO_SUMS * np.sort(values.var(axis=0))[:-2].sum())


def with_log_ratios_recognised(values: np.ndarray, options: TableOptions) -> TableOptions:
    """Take rows that sum to 0 as log-ratios, unless the other options exclude that."""
    may_be = options.transform in ("none", "clr") and options.allows(transform="log-ratios")
    if may_be and sum_to_zero(values) and not (options.keeps_gaps and np.isnan(values).any()):
        return replace(options, transform="log-ratios")
    return options


def naming_measurements(names: Sequence[str]) -> str:
    """Return the value of `measurements` for a remedy."""
    return ",".join(names) if len(names) <= _MOST_NAMED else "NAME"


def log_ratios(
    values: np.ndarray, names: Sequence[str], options: TableOptions
) -> tuple[np.ndarray, Composition, TableOptions]:
    """Return the (n, p) centred log-ratios, what they took out, and the options with their defaults.

    Values that are log-ratios already stay as they are. A measurement is not centred: see `are_log_normal`.
    """
    options = replace(options, totals=options.totals or ONE_TOTAL)
    is_part = _parts(names, list(options.measurements or ()))
    parts, part_names = (values if is_part.all() else values[:, is_part]), list(compress(names, is_part))
    blocks = np.full(len(names), -1)
    blocks[is_part] = _blocks(part_names, list(options.totals or ()))
    are_counts = options.transform == "clr" and not has_fractions(parts)
    # Adding 1 suits counts alone: it would flatten proportions.
    if are_counts and options.pseudocount is None and (parts == 0).any():
        options = replace(options, pseudocount=1.0)
    centres = np.zeros((len(values), blocks.max() + 1))
    if options.transform == "clr":
        if not are_counts:
            _warn_of_measurements(parts, part_names, options)
        parts, centres = _centred_logs(parts, part_names, blocks[is_part], options)
    composition = Composition(blocks, centres, are_counts)
    if is_part.all():
        return parts, composition, options
    mixed, logged = values.copy(), np.flatnonzero(~is_part)[are_log_normal(values[:, ~is_part])]
    mixed[:, is_part], mixed[:, logged] = parts, np.log(values[:, logged])
    return mixed, composition, options


def are_log_normal(values: np.ndarray) -> np.ndarray:
    """Mark the columns to take logarithms of: those that are positive and skewed, and less skewed as logarithms."""
    with np.errstate(all="ignore"):
        before, after = (pd.DataFrame(each).skew().abs().to_numpy() for each in (values, np.log(values)))
    return ~(values <= 0).any(axis=0) & (before > np.maximum(after, _SKEWED))


def _centred_logs(
    values: np.ndarray, names: Sequence[str], blocks: np.ndarray, options: TableOptions
) -> tuple[np.ndarray, np.ndarray]:
    logs, centres = take_logs(values, names, options), np.empty((len(values), blocks.max() + 1))
    _warn_of_absence(values, names)
    for block in range(centres.shape[1]):
        columns = blocks == block if blocks.any() else slice(None)
        centre = logs[:, columns].mean(axis=1)
        # An infinite cell stays one, and is reported as such.
        centres[:, block] = np.where(np.isinf(centre), 0, centre)
        logs[:, columns] -= centres[:, [block]]
    return logs, centres


def _parts(names: Sequence[str], measurements: list[str]) -> np.ndarray:
    """Mark the columns that count towards some total."""
    matched = _matching(names, measurements)
    is_part = matched.sum(axis=0) == 0
    for pattern, members in zip(measurements, matched, strict=True):
        if not members.any() or not is_part.any():
            found = "leaves no column to be a part" if members.any() else f"matches none of {listing(names)}"
            raise InputError(f"measurements {quote(pattern)} {found}. Name the columns that are in no total.")
    return is_part


def _matching(names: Sequence[str], patterns: Iterable[str] | None) -> np.ndarray:
    """Return whether each name matches each pattern, of shape (pattern, name)."""
    found = [[matches(name, pattern) for name in names] for pattern in patterns or ()]
    return np.array(found, bool).reshape(-1, len(names))


def _warn_of_measurements(values: np.ndarray, names: Sequence[str], options: TableOptions) -> None:
    """Name the columns with fractions among counts, unless they are shares or a pattern gives them a total."""
    is_whole = ~(values % 1 > 0).any(axis=0)
    is_odd = ~is_whole & ~_matching(names, set(options.totals or ()) - set(ONE_TOTAL)).any(axis=0)
    sums = values[:, is_odd].sum(axis=1)
    if (
        is_odd.any()
        and (is_whole & values.any(axis=0)).sum() > 1
        and np.nanstd(sums) > 1e-3 * abs(np.nanmean(sums))
    ):
        odd = list(compress(names, is_odd))
        problem = (
            f"{listing(odd)}: not counts, as other columns are, yet taken as parts of a total. That removes "
            "their edges if they are measurements."
        )
        advice = "Keep them out of every total with {}, or give them a pattern of their own in totals."
        named = naming_measurements([*(options.measurements or ()), *odd])
        warn(Message("measured_parts", problem, advice, Remedy(measurements=named)))


def _blocks(names: Sequence[str], patterns: list[str]) -> np.ndarray:
    matched = _matching(names, patterns)
    if (twice := np.flatnonzero(matched.sum(axis=0) > 1)).size:
        raise InputError(
            f"{quote(names[twice[0]])} matches {listing(np.compress(matched[:, twice[0]], patterns))}, but a "
            "column counts towards one total. Give patterns that do not overlap."
        )
    rest = ~matched.any(axis=0)
    for pattern, members in zip(patterns, matched, strict=True):
        if members.sum() < min(2, len(names)):
            problem = (
                f"A total needs at least 2 columns, but {quote(pattern)} matches {members.sum()} of "
                f"{listing(names)}."
            )
            example = Remedy(spell("totals", "bac_*,fun_*"), totals="NAME")
            raise InputError(
                Message("small_total", problem, "Give one pattern for each block, as in {}.", example)
            )
    if rest.sum() == 1:
        lone = names[int(rest.argmax())]
        problem = f"{quote(lone)} alone matches no pattern of totals, and one column has no shares."
        advice = "Widen a pattern, keep it out of every total with {}, or leave it out with {}."
        raise InputError(Message("lone_part", problem, advice, Remedy(measurements=lone), Remedy(drop=lone)))
    return np.where(rest, len(patterns), matched.argmax(axis=0))


def _warn_of_absence(counts: np.ndarray, names: Sequence[str]) -> None:
    if (absent := ~counts.any(axis=0)).any():
        problem = f"{listing(np.compress(absent, names))}: zero in every row, and so without edges."
        warn(Message("absent_parts", problem, "Leave such columns out with {}.", Remedy(min_prevalence=0.1)))
    if (empty := np.flatnonzero(~counts.any(axis=1))).size:
        warn(
            f"There are only zeros in {plural(len(empty), 'row')}, first in row {empty[0] + 1}. "
            "The clr transform treats that as equal shares; consider removing such rows."
        )


def amounts(table: Table, rows: np.ndarray) -> np.ndarray:
    """Undo the clr transform, exactly for counts and zeros. Measurements become NaN."""
    assert table.composition is not None
    pseudocount, composition = table.options.pseudocount or 0.0, table.composition
    logs = table.values[rows] + composition.centres[rows][:, composition.blocks]
    logs[:, composition.blocks < 0] = np.nan
    found = np.exp(logs) - pseudocount
    return np.rint(found) if composition.are_counts else np.where(abs(found) < 1e-9 * pseudocount, 0.0, found)


def total_loadings(table: Table, rows: np.ndarray) -> np.ndarray:
    """Return how far each column's logarithm moves with that of each block's total.

    That is 1 for an abundant part, and less for one near the pseudocount a. For a Poisson count c the
    slope of log(c + a) has the unbiased estimate c log((c + a) / (c − 1 + a)).
    """
    assert table.composition is not None
    blocks, a = table.composition.blocks, table.options.pseudocount
    slopes = np.ones(len(blocks))
    if a:
        c = amounts(table, rows)
        each = c * np.log1p(1 / (np.maximum(c, 1) - 1 + a)) if table.composition.are_counts else c / (c + a)
        slopes = each.mean(axis=0)
    return np.where(blocks[:, None] == table.composition.totals, slopes[:, None], 0.0)


def logs_less_totals(table: Table, rows: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    """Return the log-ratios, with each column giving up only as much of the row's centre as it has."""
    assert table.composition is not None
    if not table.options.pseudocount:
        return table.values[rows]
    centres = table.composition.centres[rows][:, table.composition.totals]
    logs = np.log(amounts(table, rows) + table.options.pseudocount) - centres @ loadings.T
    is_measured = table.composition.blocks < 0
    logs[:, is_measured] = table.values[np.ix_(rows, is_measured)]
    return logs


def depth_curves(values: np.ndarray, composition: Composition, options: TableOptions) -> np.ndarray:
    """Return (n, k) covariates: for each block with unequal totals, a quadratic term in the log total."""
    curves = [np.empty((len(values), 0))]
    if composition.are_counts and options.pseudocount:
        for block in composition.totals:
            depth = np.log1p(values[:, composition.blocks == block].sum(axis=1))
            if np.isfinite(depth).all() and depth.std() > _EQUAL_TOTALS:
                depth -= depth.mean()
                curves.append((depth**2 - depth * (depth**3).sum() / (depth**2).sum())[:, None])
    return np.hstack(curves)
