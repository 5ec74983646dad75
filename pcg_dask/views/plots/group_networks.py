"""The groups' networks side by side, where they differ, and the tests of that."""

from __future__ import annotations

from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pcg_dask._wording import plural
from pcg_dask.results.comparison import Comparison, fits_of
from pcg_dask.results.weighted_graph import WeightedGraph
from pcg_dask.views import captions, display_names, palette
from pcg_dask.views.annotations import Annotations
from pcg_dask.views.node_styling import Labels, Styling, plot_labels, style
from pcg_dask.views.plots import canvas, graph_drawing
from pcg_dask.views.plots.forest_plot import DOT, name_rows, pair_names, side_column

SIZE = (11.0, 9.0)

_TOP = 15
_COLOURS = ("#009e73", "#cc79a7", "#e69f00", "#56b4e9", palette.INK)
_MARKERS = "oDs^"


def comparison(
    result: Comparison,
    ax: Axes | None = None,
    *,
    labels: Labels = True,
    groups: Annotations | None = None,
    pos: Annotations | None = None,
) -> Axes:
    """Draw the edges that differ most. A figure of its own also gets the networks and the two tests."""
    if ax is not None and ax is not canvas.DETACHED:
        texts = plot_labels(result.sweep.indexes["row"], None)
        return _differences(result, canvas.axes_or_new(ax, SIZE), texts)
    styling, count = shared_styling(result, labels, groups, pos), len(result.groups)
    n_columns = 2 if count in (2, 4) else 3
    n_rows = -(-count // n_columns)
    heights = [n_rows * 10 / n_columns, 4]
    figure = _new_figure((SIZE[0], sum(heights)), is_detached=ax is not None)
    halves = figure.add_gridspec(2, 1, height_ratios=heights)
    above, below = halves[0].subgridspec(n_rows, n_columns), halves[1].subgridspec(2, 2, width_ratios=[3, 2])
    _networks(result, [figure.add_subplot(above[side]) for side in range(count)], styling)
    for row, test in enumerate(result.tests.index):
        _permutations(result, canvas.axes_or_new(figure.add_subplot(below[row, 1]), SIZE), test)
    texts = pd.Series(styling.texts, styling.layout.index)
    return _differences(result, canvas.axes_or_new(figure.add_subplot(below[:, 0]), SIZE), texts)


def shared_styling(
    result: Comparison, labels: Labels, groups: Annotations | None, pos: Annotations | None
) -> Styling:
    """Lay out the networks as one, so that a variable has the same place in each."""
    fits = fits_of(result)
    return style(_graph(fits.pooled, abs(fits.observed).mean(axis=0)), labels, groups, pos)


def _new_figure(size: tuple[float, float], is_detached: bool) -> Figure:
    if is_detached:
        return Figure(size, layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def _graph(pairs: WeightedGraph, weights: np.ndarray) -> WeightedGraph:
    joined = weights != 0
    return replace(pairs, rows=pairs.rows[joined], cols=pairs.cols[joined], weights=weights[joined])


def _networks(result: Comparison, axes: list[Axes], styling: Styling) -> None:
    pairs, weights = fits_of(result).pooled, fits_of(result).observed
    for ax, own, group in zip(axes, weights, result.groups.itertuples(), strict=True):
        size = f"{plural(group.n_samples, 'sample')}, {plural(group.n_edges, 'edge')}"
        ax.set_title(f"{display_names.label(group.Index)} ({size})", **canvas.VERBATIM)
        key = graph_drawing.draw_graph(
            ax,
            _graph(pairs, own),
            styling,
            "shrunken partial correlation",
            shared_weights=weights[weights != 0],
        )
    graph_drawing.draw_key(axes[-1], key)


def _differences(result: Comparison, ax: Axes, texts: pd.Series) -> Axes:
    """Draw each pair's weight in every group, with the smallest q-value between any two."""
    by_pair = result.edges[result.edges["difference"] != 0].groupby(["source", "target"], sort=False)
    edges = by_pair["q_value"].min().head(_TOP).reset_index()
    if edges.empty:
        ax.set_axis_off()
        canvas.show_message(ax, "No edge differs")
        return ax
    pairs = fits_of(result).pooled
    ends = tuple(pairs.variables.get_indexer(edges[end]) for end in ("source", "target"))
    weights = np.array([pairs.matrix(own)[ends] for own in fits_of(result).observed])
    name_rows(ax, pair_names(edges, texts))
    rows, differs = np.arange(len(edges)), edges["q_value"] <= captions.LEVEL
    colours = np.where(differs, palette.INK, palette.FAINT).tolist()
    ax.hlines(rows, weights.min(axis=0), weights.max(axis=0), colours, lw=2)
    handles: list[Any] = []
    for own, label, colour, marker in zip(weights, result.groups.index, cycle(_COLOURS), cycle(_MARKERS)):
        text = f" {display_names.label(label)}"  # a leading underscore would hide it
        handles.append(ax.scatter(own, rows, color=colour, marker=marker, label=text, **DOT))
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
