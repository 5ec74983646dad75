"""What the explorer of a report or a notebook is made from: the variables, the candidate edges and the slider."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from pcg_dask._wording import printable
from pcg_dask.inference.edge_probabilities import SURE
from pcg_dask.results.edge_table import edge_table
from pcg_dask.results.network import Network, parts_of
from pcg_dask.results.node_table import NODE_COLUMNS
from pcg_dask.results.weighted_graph import has_estimates, leading_weights, weight_name
from pcg_dask.selection.grid import Grid
from pcg_dask.views import captions
from pcg_dask.views.node_styling import Styling

_LOWEST_PERCENT = 5
_MOST_UNSELECTED = 10_000


def explorer_values(network: Network, styling: Styling) -> dict[str, Any]:
    """Return the values of the template `explorer.html`. Its scripts read `data`."""
    parts = parts_of(network)
    slider, others = _by_frequency(network) if parts.probabilities is None else _by_probability(network)
    edges = pd.concat([network.edges.assign(selected=True), others.assign(selected=False)], ignore_index=True)
    variables = drawn_variables(styling).join(network.nodes[list(NODE_COLUMNS)])
    if not (note := parts.why_no_intervals):
        variables = variables.join(network.centrality_intervals().filter(regex="_(lower|upper|top)$"))
        note = "The 95% intervals of strength are over the resamples, and take the selected edges as given."
    if parts.has_draws:
        note = "The 95% intervals include the uncertainty about which edges there are."
    return {
        "data": {
            "variables": as_rows(variables),
            "edges": drawn_edges(edges.assign(value=leading_weights(edges)), parts.variables),
            "slider": slider,
        },
        "finding": captions.finding(network),
        "key": styling.key,
        "weight": weight_name(network.edges),
        "has_estimates": has_estimates(network.edges),
        "has_shrunken": network.rule != "probable",
        "has_labels": (variables["name"] != variables["label"]).any(),
        "centrality_note": note,
    }


def drawn_variables(styling: Styling) -> pd.DataFrame:
    """Return the columns that `network-drawing.js` and `search.js` read, indexed by variable."""
    return styling.layout.round(4).assign(
        name=styling.layout.index.map(printable),
        label=styling.labels,
        text=styling.texts,
        colour=styling.colours if styling.key else None,
        group=styling.groups.map(printable, na_action="ignore"),
    )


def drawn_edges(edges: pd.DataFrame, variables: pd.Index) -> dict[str, Any]:
    """Return the edges `as_rows` for `network-drawing.js`: largest `value` first, with their ends by position."""
    edges = edges.assign(**{end: variables.get_indexer(edges[end]) for end in ("source", "target")})
    return as_rows(edges.sort_values("value", key=lambda values: -values.abs(), kind="stable"))


def as_rows(table: pd.DataFrame) -> dict[str, Any]:
    """Return a table's columns as plain JSON types, to six digits."""

    def plain(value: Any) -> Any:
        return None if pd.isna(value) else float(f"{value:.6g}") if isinstance(value, float) else value

    return {"columns": list(table), "data": [list(map(plain, row)) for row in table.itertuples(index=False)]}


def _by_probability(network: Network) -> tuple[dict[str, Any], pd.DataFrame]:
    """Return the slider's settings, and a table of the unselected edges that reach its lower end."""
    cut = network.details.get("probability")
    lowest = min(_LOWEST_PERCENT, math.floor(100 * (cut or 1))) / 100
    others = parts_of(network).other_edges(lowest, _MOST_UNSELECTED + 1)
    if len(others) > _MOST_UNSELECTED:
        lowest = min(math.floor(100 * others["probability"].min()) + 1, 100) / 100
    slider = {"key": "probability", "lowest": lowest, "cut": cut, "sure": SURE}
    return slider, others[others["probability"] >= lowest]


def _by_frequency(network: Network) -> tuple[dict[str, Any], pd.DataFrame]:
    """Return the same for a store that has no probabilities."""
    grid, parts = Grid(network.sweep), parts_of(network)
    rows, cols, votes = grid.votes(parts.cell)
    others = np.flatnonzero(~np.isin(grid.codes(rows, cols), grid.codes(parts.graph.rows, parts.graph.cols)))
    percents = 100 * votes[others] // max(grid.n_fits[parts.cell], 1)
    lowest = min(_LOWEST_PERCENT, math.floor(100 * (parts.cutoff or 1)))
    if len(percents) > _MOST_UNSELECTED:
        lowest = max(lowest, min(100, int(np.sort(percents)[-_MOST_UNSELECTED - 1]) + 1))
    others = others[percents >= lowest]
    slider = {"key": "frequency", "lowest": lowest / 100, "cut": parts.cutoff, "sure": None}
    return slider, edge_table(grid, parts.cell, rows[others], cols[others])
