"""The strongest edges, with their intervals."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array

from pcg_dask._checks import whole
from pcg_dask.results.network import Network, parts_of
from pcg_dask.results.weighted_graph import has_estimates, strongest_first, weight_name
from pcg_dask.views import captions, palette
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
    pair_names,
    side_column,
)


def edge_intervals(
    network: Network, ax: Axes | None = None, *, top: int = TOP, labels: Annotations | None = None
) -> Axes:
    """Plot the strongest edges' unshrunk partial correlations with their 95% confidence intervals.

    Doubtful edges are pale, and the probabilities stand at the side. Rings mark the shrunken values of a rule
    that has any. A format 1 store has only those, and they are then shown with the range of 95% of their
    resampled values, which is not a confidence interval.

    Parameters
    ----------
    network : Network
    ax : matplotlib.axes.Axes, optional
    top : int, default 25
        How many edges to show.
    labels : mapping, Series, DataFrame or path, optional
        Texts to show in place of the variables' names. A table has them in its column `label`.
    """
    canvas.check_network(network)
    edges = strongest_first(network.edges).head(whole(1)("top", top))
    texts = plot_labels(parts_of(network).variables, labels)
    ax = canvas.axes_or_new(ax, figure_size(len(edges)))
    if edges.empty:
        ax.set_axis_off()
        canvas.show_message(ax, "No edges were selected")
        return ax
    name_rows(ax, pair_names(edges, texts))
    lower, upper, interval = captions.interval_columns(network.edges)
    rows, doubtful = np.arange(len(edges)), captions.doubtful(edges)
    colours = to_rgba_array([palette.sign_colour(value) for value in edges["weight"]])
    if doubtful is not None:
        colours[doubtful, :3] += (1 - colours[doubtful, :3]) * 0.6
    ax.hlines(rows, edges[lower], edges[upper], colors=colours.tolist(), **BAR)
    ax.scatter(edges["weight"], rows, c=colours, **DOT)
    handles = [dot_key("estimate")]
    if edges[lower].notna().any():
        handles.append(bar_key(interval))
    if has_estimates(edges) and (edges["partial_correlation"] != edges["weight"]).any():
        ax.scatter(edges["partial_correlation"], rows, 14, "none", edgecolors=palette.SOFT, linewidths=0.7)
        handles.append(dot_key("shrunken by the penalty", mfc="none", mew=0.7))
    if doubtful is not None:
        side_column(ax, "Probability", edges["probability"], "{:.2f}")
    elif edges["frequency"].notna().all():
        side_column(ax, "Frequency", edges["frequency"], "{:.2f}")
    ax.set_xlabel(weight_name(network.edges).capitalize())
    canvas.legend_below(ax, handles, at_right=True)
    total = len(network.edges)
    ax.set_title(f"The strongest {len(edges)} of {total:,} edges" if len(edges) < total else "Selected edges")
    return ax
