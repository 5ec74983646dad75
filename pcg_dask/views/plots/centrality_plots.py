"""Plots of the variables' centrality, and of how far it can be trusted."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pcg_dask._checks import one_of, whole
from pcg_dask.results.case_dropping import CORRELATION, CentralityStability
from pcg_dask.results.centrality_intervals import SUMMANDS
from pcg_dask.results.network import Network, parts_of
from pcg_dask.results.node_table import NODE_COLUMNS
from pcg_dask.views import palette
from pcg_dask.views.annotations import Annotations
from pcg_dask.views.node_styling import plot_labels
from pcg_dask.views.plots import canvas
from pcg_dask.views.plots.forest_plot import (
    BAR,
    DOT,
    TOP,
    bar_key,
    dot_key,
    figure_size,
    name_rows,
    side_column,
)

_RANKED = 3


def centrality(
    network: Network,
    ax: Axes | None = None,
    *,
    measure: str = "strength",
    top: int = TOP,
    labels: Annotations | None = None,
) -> Axes:
    """Plot the variables that are highest in one column of `network.nodes`.

    Degree, strength and expected influence come with what `centrality_intervals` has for them: a 95% interval,
    and the share of draws in which the variable is among the top three.

    Parameters
    ----------
    network : Network
    ax : matplotlib.axes.Axes, optional
    measure : str, default "strength"
    top : int, default 25
        How many variables to show.
    labels : mapping, Series, DataFrame or path, optional
        Texts to show in place of the variables' names. A table has them in its column `label`.
    """
    canvas.check_network(network)
    one_of([name for name in NODE_COLUMNS if name != "community"])("measure", measure)
    table = network.nodes
    if measure in SUMMANDS and not parts_of(network).why_no_intervals:
        table = network.centrality_intervals(_RANKED).combine_first(table).loc[table.index]
    shown = table.sort_values(measure, ascending=False, kind="stable").head(whole(1)("top", top))
    texts = plot_labels(parts_of(network).variables, labels)
    ax = canvas.axes_or_new(ax, figure_size(len(shown)))
    name_rows(ax, texts[shown.index].tolist())
    rows = np.arange(len(shown))
    if f"{measure}_lower" in shown:
        ax.hlines(rows, shown[f"{measure}_lower"], shown[f"{measure}_upper"], palette.POSITIVE, **BAR)
        side_column(ax, f"Share of draws in the top {_RANKED}", shown[f"{measure}_top"], "{:.2f}")
        canvas.legend_below(ax, [dot_key("the network"), bar_key("95% interval")], at_right=True)
    ax.scatter(shown[measure], rows, color=palette.POSITIVE, **DOT)
    if measure == "degree":
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.set_xlabel(_words(measure).capitalize())
    ax.set_title(f"Top {len(shown)} of {len(table):,} variables" if len(shown) < len(table) else "Variables")
    return ax


def case_dropping(stability: CentralityStability, ax: Axes | None = None) -> Axes:
    """Plot how the centralities of subsamples correlate with those of all rows, as more rows are dropped."""
    ax = canvas.axes_or_new(ax, (6.4, 4.4))
    by_share = stability.correlations.fillna(0).groupby("dropped")
    handles: list[Any] = []
    for (measure, value), colour, marker in zip(
        stability.coefficient.items(), palette.SERIES, "os^D", strict=True
    ):
        low, median, high = (by_share[measure].quantile(level) for level in (0.05, 0.5, 0.95))
        ax.fill_between(median.index, low, high, color=colour, alpha=0.13, lw=0)
        ax.plot(low, color=colour, lw=0.6)
        handles += ax.plot(
            median, color=colour, marker=marker, ms=3.5, label=f"{_words(measure)} ({value:.2f})"
        )
    ax.axhline(CORRELATION, color=canvas.text_colour(), lw=1, ls=":")
    handles.append(Patch(color=palette.FAINT, alpha=0.5, lw=0, label="5% to 95% of subsamples"))
    handles.append(Line2D([], [], color=canvas.text_colour(), lw=1, ls=":", label=f"limit {CORRELATION}"))
    ax.xaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=0))
    ax.set(xlabel="Rows dropped", ylabel="Correlation with all rows", ylim=(min(0, ax.get_ylim()[0]), 1.02))
    ax.set_title("Stability of the centralities (coefficients in brackets)")
    canvas.legend_below(ax, handles)
    return ax


def _words(measure: object) -> str:
    return str(measure).replace("_", " ")
