"""Where each variable of a network is drawn: by its edges, or as the user fixed it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pcg_dask._errors import InputError
from pcg_dask.results.weighted_graph import WeightedGraph
from pcg_dask.views.annotations import Annotations, coordinates
from pcg_dask.views.display_names import MOST_ALL_NAMED
from pcg_dask.views.force_directed import place_in_gaps, place_nodes

ASPECT = 1.15


def drawn_by_default(graph: WeightedGraph) -> np.ndarray:
    return (graph.degree > 0) | (len(graph.variables) <= MOST_ALL_NAMED)


def layout(graph: WeightedGraph, aspect: float = ASPECT, quick: bool = False) -> pd.DataFrame:
    """Return each variable's x and y in [0, 1]. Undrawn ones get free spots, so other networks can use the layout."""
    drawn = drawn_by_default(graph)
    ends = np.searchsorted(np.flatnonzero(drawn), [graph.rows, graph.cols])
    positions = np.empty((len(drawn), 2))
    positions[drawn] = place_nodes(int(drawn.sum()), ends[0], ends[1], graph.weights, aspect, quick)
    positions[~drawn] = place_in_gaps(int((~drawn).sum()), positions[drawn], aspect)
    return pd.DataFrame((positions / [aspect, 1]).clip(0, 1), graph.variables, ["x", "y"])


def fixed_layout(pos: Annotations, variables: pd.Index, needed: np.ndarray) -> pd.DataFrame:
    """Return the user's positions, stretched to [0, 1] unless they fill it. Only the `needed` must have one."""
    table = coordinates(pos, variables).reindex(variables)
    if len(missing := variables[needed & table["x"].isna().to_numpy()]):
        raise InputError(
            f"pos has no position for {len(missing)} of the variables to draw, such as {missing[0]!r}. "
            "Add them, or take the layout of a network that has them all."
        )
    low, high = table.min(), table.max()
    fills_unit_square = low.min() >= 0 and high.max() <= 1 and (high - low).max() > 0.9
    if not fills_unit_square:
        table = (table - (low + high) / 2) / (high - low).replace(0, 1) + 0.5
    unplaced = table["x"].isna()
    table[unplaced] = place_in_gaps(unplaced.sum(), table[~unplaced].to_numpy(), 1)
    return table
