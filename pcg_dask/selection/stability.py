"""Stability selection, with the cell and the threshold calibrated against chance."""

from __future__ import annotations

import numpy as np
from scipy import special

from pcg_dask.selection.bounds import fewest_votes
from pcg_dask.selection.grid import Choice, Grid, best_cell, cells_of


def stability(grid: Grid, threshold: float | None = None) -> Choice:
    """Keep the edges whose frequency reaches a threshold."""
    usable = grid.usable(grid.n_fits)
    cutoff = threshold or 0.7
    gain, sizes = grid.blank(), grid.blank()
    for cell in cells_of(usable):
        counts, n = grid.histogram(cell), grid.n_fits[cell]
        rate = counts @ np.arange(n + 1) / n / grid.n_possible
        z = -np.sqrt(2) * special.ndtri(rate / 2) + special.ndtri(min(cutoff, 0.99))
        sizes[cell] = counts[fewest_votes(cutoff, n) :].sum()
        gain[cell] = sizes[cell] - 4 * grid.n_possible * special.ndtr(-z)
    cell = best_cell(gain)
    return Choice(
        cell,
        *grid.edges_with_votes(cell, fewest_votes(cutoff, grid.n_fits[cell])),
        curve=grid.curve(gain=(gain, "stable edges beyond chance"), n_edges=(sizes, "stable edges")),
        method=f"The network holds the edges found in at least {100 * cutoff:.3g}% of the fits.",
        threshold=cutoff,
        warnings=grid.end_warnings(cell, usable),
    )
