"""The frequencies of all pairs at the chosen cell, clustered."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colors
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from scipy import sparse
from scipy.cluster import hierarchy
from scipy.spatial import distance

from pcg_dask._checks import whole
from pcg_dask.results.network import Network, parts_of
from pcg_dask.results.weighted_graph import WeightedGraph
from pcg_dask.store.reading import read_upper
from pcg_dask.views import palette
from pcg_dask.views.annotations import Annotations
from pcg_dask.views.node_styling import plot_labels
from pcg_dask.views.plots import canvas

_SHADES = ("#ffffff", "#bfe0f3", "#56b4e9", palette.POSITIVE, "#06304f")
_SMALLEST_FONT = 6.0
_MOST_TO_ORDER_FINELY = 600


def frequencies(
    network: Network, ax: Axes | None = None, *, top: int = 500, labels: Annotations | None = None
) -> Axes:
    """Plot the frequency of every pair at the chosen ρ and c, with similar variables side by side.

    Where there is room, dots mark the selected edges and every variable is named; otherwise the most
    connected ones are.

    Parameters
    ----------
    network : Network
    ax : matplotlib.axes.Axes, optional
    top : int, default 500
        Show at most this many variables: those with the largest sum of frequencies.
    labels : mapping, Series, DataFrame or path, optional
        Texts to show in place of the variables' names. A table has them in its column `label`.
    """
    canvas.check_network(network)
    top = whole(1)("top", top)
    texts = plot_labels(parts_of(network).variables, labels)
    ax = canvas.axes_or_new(ax, (7.0, 6.4))
    graph = parts_of(network).graph
    pairs = WeightedGraph(
        graph.variables, *read_upper(network.sweep, "frequency", parts_of(network).cell)[1:]
    )
    p, totals, matrix = len(graph.variables), pairs.totals(pairs.weights), pairs.matrix(pairs.weights)
    kept = np.sort(np.argsort(-totals, kind="stable")[:top])
    order = kept[_clustered(_affinity(graph, matrix, kept))]
    shown = matrix[order][:, order].toarray().astype(float)
    np.fill_diagonal(shown, np.nan)

    shades = colors.LinearSegmentedColormap.from_list("frequency", _SHADES).with_extremes(bad="#d9dde1")
    image = ax.imshow(shown, cmap=shades, vmin=0, vmax=1, interpolation="none")
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0.25, 0.03, 0.5)), label="Frequency")
    if (cutoff := parts_of(network).cutoff) is not None:
        bar.ax.axhline(cutoff, color="#e69f00", lw=2)
        bar.set_label(f"Frequency (threshold {cutoff:.3g})")
    ax.spines[:].set(visible=True, color=palette.FAINT)
    ax.grid(False)
    cell_points = 0.95 * canvas.size_in_points(ax).min() / len(order)
    _name_variables(ax, texts.iloc[order].tolist(), totals[order], cell_points)
    if cell_points >= 6 and len(network.edges):
        _mark_edges(ax, graph, order, cell_points)
    title = rf"Frequencies at $\rho$ = {network.rho:.3g}, $c$ = {network.c:.4g}"
    ax.set_title(f"{title}\n{len(order):,} most connected of {p:,} variables" if len(order) < p else title)
    return ax


def _affinity(graph: WeightedGraph, frequency: sparse.csr_array, kept: np.ndarray) -> np.ndarray:
    """Weigh frequencies by strength: with many samples, weak edges are as frequent as those within a group."""
    strength = graph.matrix(np.abs(graph.weights))[kept][:, kept].toarray()
    return frequency[kept][:, kept].toarray() * (0.02 + strength / (strength.max() or 1))


def _clustered(matrix: np.ndarray) -> np.ndarray:
    """Order variables by the neighbourhoods that they share, counting each as its own neighbour."""
    if len(matrix) < 3:
        return np.arange(len(matrix))
    step = matrix + np.diag(matrix.max(axis=1) + 1e-9)
    step /= step.sum(axis=1, keepdims=True)
    # After two steps, the variables of a sparse cluster overlap even if they have no neighbour in common.
    distances = distance.pdist(step @ step, "cosine").clip(0)
    tree = hierarchy.linkage(distances, "average", optimal_ordering=len(matrix) <= _MOST_TO_ORDER_FINELY)
    return hierarchy.leaves_list(tree)


def _name_variables(ax: Axes, variables: list[str], totals: np.ndarray, cell_points: float) -> None:
    size = float(np.clip(cell_points / 1.15, _SMALLEST_FONT, canvas.small_font()))
    ticks: list[int] = []
    for index in np.argsort(-totals, kind="stable"):
        if all(abs(index - other) * cell_points >= 1.1 * size for other in ticks):
            ticks.append(index)
    ticks.sort()
    labels = [variables[index] for index in ticks]
    upright = 0.7 * size * max(map(len, labels)) <= cell_points
    ax.set_xticks(ticks, labels, size=size, rotation=0 if upright else 90, **canvas.VERBATIM)
    ax.set_yticks(ticks, labels, size=size, **canvas.VERBATIM)
    ax.tick_params(length=0 if len(ticks) == len(variables) else 2.5, width=0.5)
    if len(ticks) < len(variables):
        ax.set_xlabel(f"{len(ticks)} of {len(variables):,} variables are named", size="small")


def _mark_edges(ax: Axes, graph: WeightedGraph, order: np.ndarray, cell_points: float) -> None:
    position = np.full(len(graph.variables), -1)
    position[order] = np.arange(len(order))
    ends = position[np.array([graph.rows, graph.cols])]
    ends = ends[:, (ends >= 0).all(axis=0)]
    dot = Line2D(ends.ravel(), ends[::-1].ravel(), ls="", marker="o", ms=min(6, 0.35 * cell_points))
    dot.set(markerfacecolor="white", markeredgecolor=palette.INK, markeredgewidth=0.5, label="selected")
    ax.add_line(dot)
    style: dict[str, Any] = {"frameon": False, "handlelength": 1, "handletextpad": 0.3, "borderaxespad": 0}
    ax.legend(handles=[dot], loc="upper left", bbox_to_anchor=(1.01, 0.2), fontsize="small", **style)
