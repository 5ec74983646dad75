"""A part of a large table that is enough to judge it by, so that checks take a bounded time."""

import numpy as np

from pcg_dask.preprocessing.block_sums import mean_and_scale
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
    spread = np.linspace(0, p - 1, most - most // 10).astype(int)
    values = table.values[:: max(1, len(table.values) // 500)]
    mean, scale = mean_and_scale(values, None)
    scores = np.nan_to_num((values - mean) / np.where(scale > 0, scale, np.inf))
    ties = np.square(scores.T @ scores[:, spread])
    ties[spread, np.arange(len(spread))] = 0
    return np.union1d(spread, np.argsort(-ties.sum(axis=1), kind="stable")[: most // 10])
