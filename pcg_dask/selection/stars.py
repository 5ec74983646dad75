"""StARS (Liu, Roeder and Wasserman, 2010): the least penalty at which the graph is still stable."""

from __future__ import annotations

import numpy as np

from pcg_dask._messages import Message, Remedy
from pcg_dask.selection.choice import CellChoice
from pcg_dask.selection.grid import Grid, best_cell, cells_of, go_sparser


def stars(grid: Grid, instability: float = 0.05) -> CellChoice:
    """Walk each path from its sparse end until the mean of 2f(1 − f) reaches `instability`."""
    usable = grid.usable(grid.n_fits)
    values = grid.blank()
    for cell in cells_of(usable):
        frequency = grid.votes(cell)[2] / grid.n_fits[cell]
        values[cell] = (2 * frequency * (1 - frequency)).sum() / grid.n_possible
    running = np.where(usable, np.fmax.accumulate(values[:, ::-1], axis=1)[:, ::-1], np.nan)
    sizes = grid.full_fit_sizes(usable)

    stable = running < instability
    if stable.any():
        # Each c offers its last stable penalty; StARS prefers the densest stable graph.
        last_stable = stable & (stable.cumsum(axis=1) == 1)
        cell = best_cell(np.where(last_stable, sizes[0], np.nan))
        warnings = grid.end_warnings(cell, usable)
        method = f"at the smallest penalty up to which the edge instability stayed below {instability:g}"
    else:
        cell = best_cell(-running)
        problem = f"The instability is {running[cell]:.3g} at the largest usable rho"
        warnings = [go_sparser(f"{problem}, already above {instability:g}.")]
        method = f"at the largest penalty, as none had an edge instability below {instability:g}"
    if not grid.scheme.suits_stars:
        problem = (
            f"StARS' limit on instability was devised for subsamples, not {grid.spec.resampling} resampling."
        )
        advice = "For the published procedure run a sweep with {}."
        warnings.append(Message("stars_scheme", problem, advice, Remedy(resampling="subsample")))
    return CellChoice(
        *grid.edges_of_full_fit(cell),
        cell=cell,
        curve=grid.curve(
            instability,
            instability=(values, "instability, mean of 2f(1 − f)"),
            running_instability=(running, "running maximum from the sparse end"),
            n_edges=sizes,
        ),
        method=f"Following StARS (Liu, Roeder and Wasserman, 2010), the network is the fit on all rows {method}.",
        details={"instability": float(running[cell]), "instability_limit": instability},
        warnings=warnings,
    )
