"""The data behind the report's slider, drawing and tables: the variables and the candidate edges."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from pcg_dask.results.edge_table import edge_table
from pcg_dask.results.network import Network, parts_of
from pcg_dask.results.node_table import NODE_COLUMNS
from pcg_dask.results.weighted_graph import leading_weights
from pcg_dask.selection.grid import Grid
from pcg_dask.views.display_names import printable
from pcg_dask.views.force_directed import MOST_ALL_NAMED
from pcg_dask.views.node_styling import Styling

_LOWEST_PERCENT = 5
_MOST_UNSELECTED = 10_000


def explorer_data(network: Network, styling: Styling) -> dict[str, Any]:
    """Return plain JSON types. Edges come strongest first, and name their variables by position."""
    variables = parts_of(network).variables
    lowest, edges = _candidates(network)
    edges = edges.assign(
        value=leading_weights(edges),
        **{end: variables.get_indexer(edges[end]) for end in ("source", "target")},
    )
    x, y = styling.positions.round(4).T
    groups = styling.groups.map(printable, na_action="ignore")
    return {
        "names": [printable(name) for name in variables],
        "labels": styling.texts,
        "colours": styling.colours.tolist() if styling.key else None,
        "variables": as_rows(network.nodes.loc[variables, list(NODE_COLUMNS)].assign(x=x, y=y, group=groups)),
        "edges": as_rows(edges.sort_values("value", key=lambda values: -values.abs(), kind="stable")),
        "drawn": max(int(styling.drawn.sum()), 1),
        "few": MOST_ALL_NAMED,
        "lowest": lowest,
        "threshold": parts_of(network).cutoff,
    }


def as_rows(table: pd.DataFrame) -> dict[str, Any]:
    """Return a table as plain JSON types, to six digits."""

    def plain(value: Any) -> Any:
        return None if pd.isna(value) else float(f"{value:.6g}") if isinstance(value, float) else value

    return {"columns": list(table), "data": [list(map(plain, row)) for row in table.itertuples(index=False)]}


def _candidates(network: Network) -> tuple[float, pd.DataFrame]:
    """Return the slider's lower end, and a table of the selected edges and all that reach it."""
    grid, cell, graph = Grid(network.sweep), parts_of(network).cell, parts_of(network).graph
    rows, cols, votes = grid.votes(cell)
    others = np.flatnonzero(~np.isin(grid.codes(rows, cols), grid.codes(graph.rows, graph.cols)))
    percents = 100 * votes[others] // max(grid.n_fits[cell], 1)
    lowest = min(_LOWEST_PERCENT, math.floor(100 * (parts_of(network).cutoff or 1)))
    if len(percents) > _MOST_UNSELECTED:
        lowest = max(lowest, min(100, int(np.sort(percents)[-_MOST_UNSELECTED - 1]) + 1))
    others = others[percents >= lowest]
    added = edge_table(grid, cell, rows[others], cols[others])
    edges = pd.concat([network.edges.assign(selected=True), added.assign(selected=False)], ignore_index=True)
    return lowest / 100, edges
