"""`select`: check the request, apply a rule and assemble the network."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import xarray as xr

from pcg_dask._errors import warn
from pcg_dask.selection.edges import edge_table, node_table
from pcg_dask.selection.grid import Choice, Grid, sweep_settings
from pcg_dask.selection.likelihood import cross_validation, ebic
from pcg_dask.selection.options import check_options
from pcg_dask.selection.pfer import pfer
from pcg_dask.selection.result import Selection
from pcg_dask.selection.stability import stability
from pcg_dask.selection.stars import stars

_RULES: dict[str, Callable[..., Choice]] = {
    "stability": stability,
    "pfer": pfer,
    "stars": stars,
    "cv": cross_validation,
    "ebic": ebic,
}


def select(sweep: xr.Dataset, rule: str | None = None, **options: Any) -> Selection:
    """Select a network from a sweep, without fitting anything again.

    Parameters
    ----------
    sweep : xarray.Dataset or path
        What `sweep` or `open_sweep` returned, or the store.
    rule : {"stability", "pfer", "stars", "cv", "ebic"}, optional
        By default "cv" for a K-fold sweep, "ebic" for a single resample, and "stability" for any other.
    **options
        An option that the rule does not take is refused.

        c : float
            Keep to this value of the grid (any rule).
        rho, threshold : float
            Fix the penalty, or the frequency that an edge must reach ("stability", "pfer").
        pfer : float, default 1
            The most false edges to expect ("pfer").
        bound : {"r-concave", "unimodal", "mb"}, default "r-concave"
            The inequality that bounds them ("pfer").
        instability : float, default 0.05
            The limit on the mean of 2f(1 − f) ("stars").
        one_se : bool, default False
            Take the sparsest fit within one standard error of the best ("cv").
        gamma : float, default 0.5
            The weight of the extra penalty on edges; 0 gives BIC ("ebic").

    Returns
    -------
    Selection
    """
    settings = sweep_settings(sweep)
    if rule is None and settings["resamples"] == 1:
        rule = "ebic"
    rule, options = check_options(rule, options, settings["resampling"])
    grid = Grid(sweep, options.pop("rho", None), options.pop("c", None))
    choice = _RULES[rule](grid, **options)
    edges = edge_table(grid, choice)
    warnings = (*_sweep_warnings(grid, choice), *choice.warnings)
    for message in warnings:
        warn(message)
    return Selection(
        edges=edges,
        nodes=node_table(edges, sweep["row"].values),
        rule=rule,
        rho=float(grid.rho[choice.cell[1]]),
        c=float(grid.c[choice.cell[0]]),
        threshold=choice.threshold,
        curve=choice.curve,
        details={
            **choice.details,
            "n_fits": int(grid.n_fits[choice.cell]),
            "partial": not sweep.attrs["complete"],
            "method": choice.method,
        },
        warnings=warnings,
        sweep=sweep,
    )


def _sweep_warnings(grid: Grid, choice: Choice) -> list[str]:
    used, planned = grid.n_fits[choice.cell], len(grid.status)
    if not grid.ds.attrs["complete"]:
        return [
            f"This is a partial result from an unfinished sweep, with {used} of {planned} resamples. "
            "Run the sweep again to resume it."
        ]
    if used < planned:
        return [
            f"{planned - used} of {planned} resamples have no converged fit at the chosen rho and c; "
            f"the frequencies count the other {used}."
        ]
    return []
