"""Whether the order of the variables' centralities survives dropping rows."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from pcg_dask._errors import InputError, warn
from pcg_dask._status import Status
from pcg_dask.results.centrality import MEASURES, centralities
from pcg_dask.results.weighted_graph import WeightedGraph
from pcg_dask.selection.grid import Grid, check_sweep
from pcg_dask.selection.likelihood import ebic
from pcg_dask.selection.select_options import SelectOptions
from pcg_dask.store.opening import open_sweep
from pcg_dask.store.reading import read_fits, read_upper

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CORRELATION = 0.7

# Below this, "over 95%" of a share's subsamples means every one.
_ENOUGH_PER_SHARE = 20


@dataclass(frozen=True, eq=False, repr=False)
class CentralityStability:
    """What `centrality_stability` found.

    Attributes
    ----------
    coefficient : pandas.Series
        For each measure, the largest dropped share at which over 95% of the subsamples correlate above 0.7
        with the whole table; 0 if there is none. Look for at least 0.25, and prefer 0.5.
    correlations : pandas.DataFrame
        One row for each subsample: the share `dropped`, and each measure's correlation. It is NaN, and counts
        as a failure, where the fit did not converge or all variables are equally central.
    rho, c : float
        The cell of the grid whose fits were compared.
    """

    coefficient: pd.Series
    correlations: pd.DataFrame
    rho: float
    c: float

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot each measure's correlations against the share of rows dropped, and return the axes."""
        return resolve_name("pcg_dask.views.plots.centrality_plots:case_dropping")(self, ax)

    def __repr__(self) -> str:
        lines = [f"  {measure:20}{value:.2f}" for measure, value in self.coefficient.items()]
        where = f"{len(self.correlations):,} subsamples at rho = {self.rho:.4g}, c = {self.c:.4g}"
        return "\n".join([f"Correlation-stability coefficients from {where}", *lines])


def centrality_stability(
    sweep: xr.Dataset | str | os.PathLike[str], rho: float | None = None, c: float | None = None
) -> CentralityStability:
    """Find how many rows can be dropped before the variables' centralities change their order.

    The centralities of the fit on each subsample are correlated with those of the fit on all rows, at one
    cell of the grid.

    Parameters
    ----------
    sweep : xarray.Dataset or path
        A sweep with ``resampling="casedrop"``, or its store.
    rho, c : float, optional
        The cell, best that of the network that you report. What is left open is chosen by EBIC on all rows.

    Returns
    -------
    CentralityStability

    References
    ----------
    Epskamp, Borsboom and Fried (2018), "Estimating psychological networks and their accuracy: a tutorial
    paper", Behavior Research Methods 50, 195-212.

    Examples
    --------
    >>> data, _ = pcg.simulate("hub", p=10, n=2000)
    >>> dropped = pcg.sweep(data, rho=0.1, resampling="casedrop", resamples=200, workers=0)
    >>> print(pcg.centrality_stability(dropped).coefficient["strength"])
    0.75
    """
    sweep = open_sweep(sweep) if isinstance(sweep, str | os.PathLike) else sweep
    if not isinstance(sweep, xr.Dataset) or not check_sweep(sweep).scheme.dropped_shares:
        raise InputError(
            "centrality_stability needs a sweep whose subsamples drop more and more rows. "
            "Run one with resampling='casedrop' (--resampling casedrop)."
        )
    options = SelectOptions.checked(rho=rho, c=c)
    grid = Grid(sweep, options.rho, options.c)
    cell = ebic(grid).cell
    variables = sweep.indexes["row"]
    diagonal, rows, cols, values = read_upper(sweep, "full_precision", cell)
    partial = -values / np.sqrt(diagonal[rows] * diagonal[cols])
    whole = centralities(WeightedGraph(variables, rows, cols, partial)).to_numpy()
    if not len(rows):
        warn(
            f"The fit at rho = {grid.rho[cell[1]]:.4g} has no edges, so nothing is stable. Give a smaller rho."
        )

    found = np.full((len(grid.status), len(MEASURES)), np.nan)
    for index, fit in enumerate(read_fits(sweep, *cell)):
        if fit is not None:
            graph = WeightedGraph(variables, fit.rows, fit.cols, fit.values)
            found[index] = _correlations(whole, centralities(graph).to_numpy())
    table = pd.DataFrame(found, columns=MEASURES).rename_axis("resample")
    table.insert(0, "dropped", np.resize(grid.scheme.dropped_shares, len(table)))
    status = grid.status[:, cell[0], cell[1]]
    table = table[status != Status.PENDING]
    if (each := len(table) // len(grid.scheme.dropped_shares)) < _ENOUGH_PER_SHARE:
        warn(f"With {each} subsamples for each share the coefficients are rough. Use 1,000 resamples in all.")
    if lost := len(table) - grid.n_fits[cell]:
        warn(f"{lost} of {len(table)} subsamples have no converged fit, and count as unstable.")
    return CentralityStability(coefficients(table), table, float(grid.rho[cell[1]]), float(grid.c[cell[0]]))


def coefficients(correlations: pd.DataFrame) -> pd.Series:
    passing = (correlations.set_index("dropped") > CORRELATION).groupby("dropped").mean() > 0.95
    return passing.mul(passing.index, axis=0).max().fillna(0.0).rename("coefficient").rename_axis("measure")


def _correlations(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Correlate column by column; NaN where either is constant."""
    varies = (np.ptp(first, axis=0) > 1e-12) & (np.ptp(second, axis=0) > 1e-12)
    first, second = first - first.mean(axis=0), second - second.mean(axis=0)
    scale = np.linalg.norm(first, axis=0) * np.linalg.norm(second, axis=0)
    return np.divide((first * second).sum(axis=0), scale, out=np.full(len(scale), np.nan), where=varies)
