"""How often each answer of an ordinal item was given, which a simulation of the table needs."""

import numpy as np

from pcg_dask.correlation.polychoric import MOST_LEVELS
from pcg_dask.preprocessing.table import Table

_MOST_VARIABLES = 1000
_FIRST_ROWS = 200


def level_counts(table: Table) -> dict[str, dict[str, int]]:
    """Return, by name, the count of each value of the columns that hold a few whole numbers."""
    found: dict[str, dict[str, int]] = {}
    if table.options.transform not in ("none", "rank") or len(table.names) > _MOST_VARIABLES:
        return found
    # The first rows rule out most other columns, and spare their sorting.
    for column in np.flatnonzero(~(table.values[:_FIRST_ROWS] % 1 > 0).any(axis=0)):
        values = table.values[:, column]
        if len(np.unique(values[:_FIRST_ROWS])) <= MOST_LEVELS + 1:
            levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
            if len(levels) <= MOST_LEVELS and not (levels % 1).any():
                found[table.names[column]] = dict(
                    zip(map(str, map(int, levels)), counts.tolist(), strict=True)
                )
    return found
