"""Plots of a selected network. Each draws on the matplotlib axes `ax`, or on a new figure, and returns them."""

from pcg_dask.views.plots.centrality_plots import centrality
from pcg_dask.views.plots.convergence_plot import convergence
from pcg_dask.views.plots.criterion_plot import criterion
from pcg_dask.views.plots.edge_intervals import edge_intervals
from pcg_dask.views.plots.heat_map import frequencies
from pcg_dask.views.plots.network_figure import network
from pcg_dask.views.plots.stability_paths import stability_paths

__all__ = [
    "centrality",
    "convergence",
    "criterion",
    "edge_intervals",
    "frequencies",
    "network",
    "stability_paths",
]
