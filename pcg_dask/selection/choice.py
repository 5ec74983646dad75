"""What a rule decided."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from pcg_dask.inference.neighbours import Pairs
from pcg_dask.selection.grid import Cell, Grid, cells_of
from pcg_dask.selection.pair_evidence import PairEvidence

Repeat = Callable[[PairEvidence], Pairs]
"""Applies a rule, with its options, to other correlations."""

# In the search for the closest fit, an edge that it lacks counts as much as this many that it adds.
_COST_OF_LACK = 9


@dataclass(frozen=True)
class Choice:
    """The chosen edges, with the rule's sentences for the methods paragraph as `method`."""

    rows: np.ndarray
    cols: np.ndarray
    method: str
    details: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    repeat: Repeat | None = None


@dataclass(frozen=True, kw_only=True)
class CellChoice(Choice):
    """Edges taken from one cell of the grid: those of its fit, or those whose frequency reaches `threshold`."""

    cell: Cell
    curve: xr.Dataset
    threshold: float | None = None


def closest_fit(grid: Grid, choice: Choice) -> tuple[Cell, xr.Dataset]:
    """Return the cell whose fit on all rows is most like the chosen edges, and every cell's likeness."""
    usable = grid.usable(grid.n_fits if len(grid.status) > 1 else None)
    likeness, chosen = grid.blank(), grid.codes(choice.rows, choice.cols)
    for cell in cells_of(usable):
        fit = grid.codes(*grid.edges_of_full_fit(cell))
        shared = np.isin(fit, chosen, assume_unique=True).sum()
        differing = (len(fit) - shared + _COST_OF_LACK * (len(chosen) - shared)) / (1 + _COST_OF_LACK)
        likeness[cell] = (shared + 1e-9) / (shared + differing + 1e-9)
    # Among equals, the smallest penalty shrinks least.
    rho_index, c_index = divmod(int(np.nanargmax(likeness.T)), len(grid.c))
    score = likeness, "likeness of the fit to the network (F3)"
    return (c_index, rho_index), grid.curve(score=score, n_edges=grid.full_fit_sizes(usable))
