"""A part of a large table that is enough to judge it by, so that checks take a bounded time."""

from collections.abc import Iterable

import numpy as np

from pcg_dask.preprocessing.block_sums import standardised
from pcg_dask.preprocessing.table import Table

_STRETCHES = 20


def excerpt(table: Table, most_rows: int, most_columns: int) -> Table:
    part = some_rows(table, most_rows)
    return part.with_columns(some_columns(part, most_columns))


def some_rows(table: Table, most: int) -> Table:
    """Take stretches of consecutive rows from all over the table, or of rows in the order of their levels."""
    n = len(table.values)
    if n <= most:
        return table
    labels = table.groups if table.design is None or not table.design.levels.any() else table.design.levels
    length = most // _STRETCHES
    places = np.linspace(0, n - length, _STRETCHES).astype(int)[:, None] + np.arange(length)
    return table.take(np.unique(places if labels is None else np.argsort(labels, kind="stable")[places]))


def some_columns(table: Table, most: int) -> np.ndarray:
    """Spread over the table, with the columns that might be hubs: without its hub, a star is a factor."""
    p = len(table.names)
    if p <= most:
        return np.arange(p)
    scores = standardised(table.values)
    spread = spread_columns([scores], most - most // 10)
    ties = np.square(scores.T @ scores[:, spread])
    ties[spread, np.arange(len(spread))] = 0
    return np.union1d(spread, np.argsort(-ties.sum(axis=1), kind="stable")[: most // 10])


def spread_columns(blocks: Iterable[np.ndarray], count: int) -> np.ndarray:
    """Pick columns of some blocks of standardised rows, whatever their order, units and signs.

    They are spread evenly over the ranks of the columns' co-kurtosis with all the others.
    """
    squares = (np.nan_to_num(block) ** 2 for block in blocks)
    order = np.argsort(sum(each.sum(axis=1) @ each for each in squares))
    return order[((np.arange(count) + 0.5) * len(order) / count).astype(int)]
