"""Counts and shares whose total in each row says nothing: log-ratios, and how the total enters them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pcg_dask._errors import InputError, warn
from pcg_dask._messages import Message, Remedy, spell
from pcg_dask._wording import listing, plural, quote
from pcg_dask.io.input_options import matches
from pcg_dask.preprocessing.table import Composition, Table
from pcg_dask.preprocessing.table_options import ONE_TOTAL, TableOptions
from pcg_dask.preprocessing.transforms import take_logs

# A standard deviation of the log totals below which they count as equal.
_EQUAL_TOTALS = 0.1


def clr_defaults(values: np.ndarray, are_counts: bool, options: TableOptions) -> TableOptions:
    """Fill in the defaults. Adding 1 suits counts alone: it would flatten proportions."""
    adds_one = options.pseudocount is None and are_counts and (values == 0).any()
    pseudocount = 1.0 if adds_one else options.pseudocount
    return replace(options, pseudocount=pseudocount, totals=options.totals or ONE_TOTAL)


def log_ratios(
    values: np.ndarray, names: Sequence[str], are_counts: bool, options: TableOptions
) -> tuple[np.ndarray, Composition]:
    blocks, logs = _blocks(names, list(options.totals or ())), take_logs(values, names, options)
    _warn_of_absence(values, names)
    centres = np.empty((len(logs), blocks.max() + 1))
    for block in range(centres.shape[1]):
        columns = blocks == block if blocks.any() else slice(None)
        centre = logs[:, columns].mean(axis=1)
        # An infinite cell stays one, and is reported as such.
        centres[:, block] = np.where(np.isinf(centre), 0, centre)
        logs[:, columns] -= centres[:, [block]]
    return logs, Composition(blocks, centres, are_counts)


def _blocks(names: Sequence[str], patterns: list[str]) -> np.ndarray:
    matched = np.array([[matches(name, pattern) for name in names] for pattern in patterns])
    if (twice := np.flatnonzero(matched.sum(axis=0) > 1)).size:
        raise InputError(
            f"{quote(names[twice[0]])} matches {listing(np.compress(matched[:, twice[0]], patterns))}, but a "
            "column counts towards one total. Give patterns that do not overlap."
        )
    rest = ~matched.any(axis=0)
    for pattern, members in zip(patterns, matched, strict=True):
        if members.sum() < min(2, len(names)):
            raise InputError(
                f"A total needs at least 2 columns, but {quote(pattern)} matches {members.sum()} of "
                f"{listing(names)}. Give one pattern for each block, as in {spell('totals', 'bac_*,fun_*')}."
            )
    if rest.sum() == 1:
        lone = names[int(rest.argmax())]
        problem = f"{quote(lone)} alone matches no pattern of totals, and one column has no shares."
        raise InputError(
            Message("lone_part", problem, "Widen a pattern, or leave it out with {}.", Remedy(drop=lone))
        )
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
    """Undo the clr transform, exactly for counts and zeros."""
    assert table.composition is not None
    pseudocount, composition = table.options.pseudocount or 0.0, table.composition
    found = np.exp(table.values[rows] + composition.centres[rows][:, composition.blocks]) - pseudocount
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
    return slopes[:, None] * (blocks[:, None] == np.unique(blocks))


def logs_less_totals(table: Table, rows: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    """Return the log-ratios, with each column giving up only as much of the row's centre as it has."""
    assert table.composition is not None
    if not table.options.pseudocount:
        return table.values[rows]
    centres = table.composition.centres[rows][:, np.unique(table.composition.blocks)]
    return np.log(amounts(table, rows) + table.options.pseudocount) - centres @ loadings.T


def depth_curves(values: np.ndarray, composition: Composition, options: TableOptions) -> np.ndarray:
    """Return (n, k) covariates: for each block with unequal totals, a quadratic term in the log total."""
    curves = [np.empty((len(values), 0))]
    if composition.are_counts and options.pseudocount:
        for block in np.unique(composition.blocks):
            depth = np.log1p(values[:, composition.blocks == block].sum(axis=1))
            if np.isfinite(depth).all() and depth.std() > _EQUAL_TOTALS:
                depth -= depth.mean()
                curves.append((depth**2 - depth * (depth**3).sum() / (depth**2).sum())[:, None])
    return np.hstack(curves)
