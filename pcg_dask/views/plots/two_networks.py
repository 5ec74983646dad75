"""Two groups' networks side by side, where they differ, and the tests of that."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pcg_dask._wording import plural
from pcg_dask.results.comparison import Comparison
from pcg_dask.results.weighted_graph import WeightedGraph
from pcg_dask.views import captions, display_names, palette
from pcg_dask.views.annotations import Annotations
from pcg_dask.views.node_styling import Labels, Styling, style
from pcg_dask.views.plots import canvas, graph_drawing
from pcg_dask.views.plots.forest_plot import DOT, name_rows, pair_names, side_column

SIZE = (11.0, 9.0)

_TOP = 15
_SIDES = {"first": ("#009e73", "o"), "second": ("#cc79a7", "D")}


def comparison(
    result: Comparison,
    ax: Axes | None = None,
    *,
    labels: Labels = True,
    groups: Annotations | None = None,
    pos: Annotations | None = None,
) -> Axes:
    """Draw the edges that differ most. A figure of its own also gets both networks and the two tests."""
    if ax is not None:
        return _differences(result, canvas.axes_or_new(ax, SIZE))
    styling = shared_styling(result, labels, groups, pos)
    from matplotlib import pyplot

    return draw_comparison(result, pyplot.figure(figsize=SIZE, layout="constrained"), styling)


def shared_styling(
    result: Comparison, labels: Labels, groups: Annotations | None, pos: Annotations | None
) -> Styling:
    """Lay out the two networks as one, so that a variable has the same place in both."""
    return style(_graph(result, result.edges[list(_SIDES)].abs().mean(axis=1)), labels, groups, pos)


def draw_comparison(result: Comparison, figure: Figure, styling: Styling) -> Axes:
    halves = figure.add_gridspec(2, 1, height_ratios=[5, 4])
    above, below = halves[0].subgridspec(1, 2), halves[1].subgridspec(2, 2, width_ratios=[3, 2])
    _networks(result, [figure.add_subplot(above[side]) for side in (0, 1)], styling)
    for row, test in enumerate(result.tests.index):
        _permutations(result, canvas.axes_or_new(figure.add_subplot(below[row, 1]), SIZE), test)
    return _differences(result, canvas.axes_or_new(figure.add_subplot(below[:, 0]), SIZE))


def _graph(result: Comparison, weights: pd.Series) -> WeightedGraph:
    return WeightedGraph.of(result.sweep.indexes["row"], result.edges[weights != 0], weights[weights != 0])


def _networks(result: Comparison, axes: list[Axes], styling: Styling) -> None:
    weights = result.edges[list(_SIDES)].to_numpy().ravel()
    for ax, side, group in zip(axes, _SIDES, result.groups.itertuples(), strict=True):
        size = f"{plural(group.n_samples, 'sample')}, {plural(group.n_edges, 'edge')}"
        ax.set_title(f"{display_names.label(group.Index)} ({size})", **canvas.VERBATIM)
        graph = _graph(result, result.edges[side])
        key = graph_drawing.draw_graph(
            ax, graph, styling, "shrunken partial correlation", shared_weights=weights[weights != 0]
        )
    graph_drawing.draw_key(axes[-1], key)


def _differences(result: Comparison, ax: Axes) -> Axes:
    edges = result.edges[result.edges["difference"] != 0].head(_TOP)
    if edges.empty:
        ax.set_axis_off()
        canvas.show_message(ax, "No edge differs")
        return ax
    name_rows(ax, pair_names(edges))
    rows, differs = np.arange(len(edges)), edges["q_value"] <= captions.LEVEL
    ax.hlines(
        rows, edges["first"], edges["second"], np.where(differs, palette.INK, palette.FAINT).tolist(), lw=2
    )
    handles: list[Any] = []
    for (side, (colour, marker)), label in zip(_SIDES.items(), result.groups.index, strict=True):
        text = f" {display_names.label(label)}"  # a leading underscore would hide it
        handles.append(ax.scatter(edges[side], rows, color=colour, marker=marker, label=text, **DOT))
    if differs.any():
        handles.append(Line2D([], [], color=palette.INK, lw=2, label=f"q ≤ {captions.LEVEL}"))
    side_column(ax, "q-value", edges["q_value"], "{:.2g}")
    ax.set(xlabel="Shrunken partial correlation", title="The largest differences")
    canvas.legend_below(ax, handles, verbatim=True)
    return ax


def _permutations(result: Comparison, ax: Axes, test: str) -> None:
    statistic, p_value = result.tests.loc[test, ["statistic", "p_value"]]
    null = result.null[test]
    ax.hist(null, 30, range=(0, 1.05 * max(statistic, *null, 1e-3)), color=palette.FAINT)
    ax.axvline(statistic, color=palette.NEGATIVE, lw=2)
    ax.set(xlabel=captions.STATISTICS[test], ylabel="Permutations")
    ax.set_title(f"{test.capitalize()}: observed {statistic:.3f}, p = {p_value:.3g}")
