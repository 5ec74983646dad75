"""Whether the order of the variables' centralities survives dropping rows."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from pcg_dask._checks import whole
from pcg_dask._errors import InputError, warn
from pcg_dask._messages import Message, Remedy
from pcg_dask._status import Status
from pcg_dask.resampling.schemes import CaseDrop
from pcg_dask.results.centrality import MEASURES, centralities
from pcg_dask.results.network import Network, parts_of
from pcg_dask.results.subsampling import Subsampler
from pcg_dask.results.weighted_graph import WeightedGraph
from pcg_dask.selection.grid import Grid, check_sweep
from pcg_dask.selection.likelihood import ebic
from pcg_dask.selection.select_options import SelectOptions
from pcg_dask.store.opening import open_sweep
from pcg_dask.store.reading import read_fits, read_upper

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CORRELATION = 0.7
_SHARES = CaseDrop.dropped_shares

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
        The cell of the grid whose fits were compared, or the network's own.
    rule : str or None
        The rule that selected a network in each subsample; None if penalised fits were compared.
    """

    coefficient: pd.Series
    correlations: pd.DataFrame
    rho: float
    c: float
    rule: str | None = None

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot each measure's correlations against the share of rows dropped, and return the axes."""
        return resolve_name("pcg_dask.views.plots.centrality_plots:case_dropping")(self, ax)

    def __repr__(self) -> str:
        lines = [f"  {measure:20}{value:.2f}" for measure, value in self.coefficient.items()]
        how = f"under the rule {self.rule}" if self.rule else f"at rho = {self.rho:.4g}, c = {self.c:.4g}"
        where = f"{len(self.correlations):,} subsamples {how}"
        return "\n".join([f"Correlation-stability coefficients from {where}", *lines])


def centrality_stability(
    sweep: Network | xr.Dataset | str | os.PathLike[str],
    rho: float | None = None,
    c: float | None = None,
    *,
    subsamples: int = 250,
) -> CentralityStability:
    """Find how many rows can be dropped before the variables' centralities change their order.

    Given a network, its rule selects again in each subsample, and the centralities are correlated with its
    own. The subsamples are drawn from the stored correlations, as those of normal rows would fall. Given a
    `casedrop` sweep, the penalised fits of its subsamples are compared with the fit on all rows.

    Parameters
    ----------
    sweep : Network, xarray.Dataset or path
        A network of the rule "probable", "fdr", "pfer" or "refined"; or a sweep with
        ``resampling="casedrop"``, or its store.
    rho, c : float, optional
        For a sweep, the cell of its grid. What is left open is chosen by EBIC on all rows.
    subsamples : int, default 250
        For a network, how many to draw. They take turns at ten sizes.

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
    >>> network = pcg.select(pcg.sweep(data, resamples=8, workers=0))
    >>> print(pcg.centrality_stability(network).coefficient["strength"])
    0.75
    """
    if isinstance(sweep, Network):
        if rho is not None or c is not None:
            raise InputError("rho and c choose among the fits of a casedrop sweep. For a network, drop them.")
        return _of_network(sweep, whole(len(_SHARES))("subsamples", subsamples))
    sweep = open_sweep(sweep) if isinstance(sweep, str | os.PathLike) else sweep
    if not isinstance(sweep, xr.Dataset) or not check_sweep(sweep).scheme.dropped_shares:
        problem = "centrality_stability needs a network, or a sweep whose subsamples drop more and more rows."
        advice = "Pass what select returns, or run a sweep with {}."
        raise InputError(Message("no_case_dropping", problem, advice, Remedy(resampling="casedrop")))
    return _of_fits(sweep, rho, c)


def why_no_subsamples(network: Network) -> str | None:
    """Say why the network's rule cannot be repeated on subsamples, if it cannot."""
    if parts_of(network).repeat is not None:
        return None
    return (
        f"The rule {network.rule!r} chose among penalised fits, which subsamples of the stored correlations do "
        f"not have. Run a sweep with resampling='casedrop' at rho = {network.rho:.4g} and c = {network.c:.4g} and "
        "pass it to centrality_stability, or select by the rule 'probable' or 'fdr'."
    )


def _of_network(network: Network, subsamples: int) -> CentralityStability:
    parts, seed = parts_of(network), network.sweep.attrs["seed"]
    if parts.repeat is None:
        raise InputError(why_no_subsamples(network))
    table = pd.DataFrame(np.nan, pd.RangeIndex(subsamples, name="resample"), list(MEASURES))
    dropped = np.resize(_SHARES, subsamples)
    if network.edges.empty:
        warn("The network has no edges, so nothing is stable.")
    else:
        evidence, own = Grid(network.sweep).required_evidence(), centralities(parts.graph).to_numpy()
        subsampler = Subsampler(evidence.correlation, evidence.sizes.n, seed)
        for index, share in enumerate(1 - dropped):
            part = evidence.of_subsample(subsampler.draw(share), share)
            rows, cols = parts.repeat(part)
            graph = WeightedGraph(parts.variables, rows, cols, part.estimates(rows, cols)[0])
            table.iloc[index] = _correlations(own, centralities(graph).to_numpy())
    table.insert(0, "dropped", dropped)
    _warn_if_rough(table)
    return CentralityStability(coefficients(table), table, network.rho, network.c, network.rule)


def _warn_if_rough(table: pd.DataFrame) -> None:
    if (each := len(table) // len(_SHARES)) < _ENOUGH_PER_SHARE:
        warn(f"With {each} subsamples for each share the coefficients are rough. Use 1,000 in all.")


def _of_fits(sweep: xr.Dataset, rho: float | None, c: float | None) -> CentralityStability:
    options = SelectOptions.checked(rho=rho, c=c)
    grid = Grid(sweep, options.rho, options.c)
    cell = ebic(grid).cell
    variables = sweep.indexes["row"]
    diagonal, rows, cols, values = read_upper(sweep, "full_precision", cell)
    partial = -values / np.sqrt(diagonal[rows] * diagonal[cols])
    own = centralities(WeightedGraph(variables, rows, cols, partial)).to_numpy()
    if not len(rows):
        warn(
            f"The fit at rho = {grid.rho[cell[1]]:.4g} has no edges, so nothing is stable. Give a smaller rho."
        )

    found = np.full((len(grid.status), len(MEASURES)), np.nan)
    for index, fit in enumerate(read_fits(sweep, *cell)):
        if fit is not None:
            graph = WeightedGraph(variables, fit.rows, fit.cols, fit.values)
            found[index] = _correlations(own, centralities(graph).to_numpy())
    table = pd.DataFrame(found, columns=MEASURES).rename_axis("resample")
    table.insert(0, "dropped", np.resize(grid.scheme.dropped_shares, len(table)))
    status = grid.status[:, cell[0], cell[1]]
    table = table[status != Status.PENDING]
    _warn_if_rough(table)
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
