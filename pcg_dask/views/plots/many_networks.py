"""Many networks as figures: the population's, small multiples on one layout, and their course over time."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib import colors
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pcg_dask._checks import one_of
from pcg_dask._errors import InputError, unknown_choice
from pcg_dask._wording import plural
from pcg_dask.collection import networks_text
from pcg_dask.collection.networks_result import Networks, parts_of
from pcg_dask.io.raw_table import as_name
from pcg_dask.results.centrality import communities
from pcg_dask.results.weighted_graph import WeightedGraph
from pcg_dask.views import display_names, palette
from pcg_dask.views.annotations import Annotations
from pcg_dask.views.node_styling import Labels, Styling, style
from pcg_dask.views.plots import canvas
from pcg_dask.views.plots.graph_drawing import draw_graph, draw_key

_PANELS, _MOST_PANELS, _PANEL_INCHES = 12, 100, 3.2
# More names than this would hide the edges of a small panel.
_MOST_NAMED_IN_PANEL = 25
_PAIRS_OVER_TIME, _VARIABLES_OVER_TIME, _TIME_TICKS = 20, 10, 7


def plot(
    each: Networks,
    kind: str | None,
    networks: Iterable[str] | None,
    labels: Labels,
    groups: Annotations | None,
    pos: Annotations | None,
    ax: Axes | None,
) -> Axes:
    """Do what `Networks.plot` describes."""
    default = "each" if networks is not None else "time" if parts_of(each).are_windows else "population"
    kind = one_of(["population", "each", "time"])("kind", kind or default)
    if kind != "population" and ax not in (None, canvas.DETACHED):
        raise InputError(f"The plot {kind!r} has several panels, and makes a figure of its own. Drop ax.")
    if kind != "each" and networks is not None:
        raise InputError(f"networks chooses the panels of the plot 'each', and this is {kind!r}. Drop it.")
    styling = _shared_styling(each, labels, groups, pos)
    if kind == "population":
        return _population(each, styling, canvas.axes_or_new(ax, (8.0, 6.0)))
    if kind == "time":
        return _over_time(each, styling, _figure((9.0, 8.5), ax))
    if labels is True and len(styling.drawn) > _MOST_NAMED_IN_PANEL:
        styling = _shared_styling(each, False, groups, pos)
    return _small_multiples(each, _chosen(each, networks), styling, ax)


def _figure(size: tuple[float, float], ax: Axes | None) -> Figure:
    if ax is canvas.DETACHED:
        return Figure(size, layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def _population_graph(each: Networks) -> WeightedGraph:
    edges = networks_text.population_edges(parts_of(each), each.edges)
    return WeightedGraph.of(parts_of(each).variables, edges, edges["estimate"])


def _own_graph(each: Networks, label: str) -> WeightedGraph:
    stored, selected = parts_of(each), each.selected.loc[label].to_numpy()
    weights = np.nan_to_num(each.weights.loc[label].to_numpy()[selected])
    return WeightedGraph(stored.variables, stored.ends[0][selected], stored.ends[1][selected], weights)


def _shared_styling(
    each: Networks, labels: Labels, groups: Annotations | None, pos: Annotations | None
) -> Styling:
    """Lay out the population's edges; with few networks, the edges of any of them too."""
    edges = each.edges
    shown = edges.index.isin(networks_text.population_edges(parts_of(each), edges).index)
    edges = edges[shown | (edges["share"] >= 0.25)]
    graph = WeightedGraph.of(parts_of(each).variables, edges, edges["estimate"])
    if isinstance(groups, str) and groups == "community":
        numbers = pd.Series(communities(graph), graph.variables)
        groups = numbers[numbers.duplicated(keep=False)].sort_values(kind="stable").map("Community {}".format)
    return style(graph, labels, groups, pos)


def _population(each: Networks, styling: Styling, ax: Axes) -> Axes:
    stored = parts_of(each)
    ax.set_title(f"{networks_text.finding(stored, each.edges)}\n{networks_text.headline(stored)}")
    draw_key(ax, draw_graph(ax, _population_graph(each), styling, "mean partial correlation"))
    return ax


def _chosen(each: Networks, networks: Iterable[str] | None) -> list[str]:
    labels = list(each)
    if networks is None:
        return [labels[k] for k in _evenly(len(labels), _PANELS)]
    chosen = [as_name(label) for label in ([networks] if isinstance(networks, str) else networks)]
    for label in chosen:
        if label not in each:
            raise unknown_choice("network", label, labels[:20])
    if not 0 < len(chosen) <= _MOST_PANELS:
        raise InputError(f"networks has {len(chosen):,} labels. Choose from 1 to {_MOST_PANELS}.")
    return chosen


def _evenly(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _small_multiples(each: Networks, labels: list[str], styling: Styling, ax: Axes | None) -> Axes:
    n_columns = math.ceil(math.sqrt(len(labels)))
    n_rows = math.ceil(len(labels) / n_columns)
    figure = _figure((_PANEL_INCHES * n_columns + 1.2, _PANEL_INCHES * 0.9 * n_rows + 0.3), ax)
    grid = figure.add_gridspec(n_rows, n_columns)
    axes = [canvas.axes_or_new(figure.add_subplot(grid[k]), (1, 1)) for k in range(len(labels))]
    graphs = [_own_graph(each, label) for label in labels]
    # One scale for all panels: the heaviest edge of any, and the density of the densest.
    largest = max(np.abs(graph.weights).max(initial=0) for graph in graphs)
    shared = np.sort(np.concatenate([graph.weights for graph in graphs]))
    shared = shared[_evenly(len(shared), max(2, *(len(graph.weights) for graph in graphs)))]
    for panel, label, graph in zip(axes, labels, graphs, strict=True):
        title = f"{display_names.label(label)} ({plural(len(graph.weights), 'edge')})"
        panel.set_title(title, size="medium", **canvas.VERBATIM)
        key = draw_graph(panel, graph, styling, "partial correlation", largest, shared)
    draw_key(axes[n_columns - 1], key)
    if len(labels) < len(each):
        figure.suptitle(f"{len(labels)} of {len(each):,} networks")
    return axes[0]


def _over_time(each: Networks, styling: Styling, figure: Figure) -> Axes:
    stored, weights = parts_of(each), each.weights.to_numpy()
    on_edges = np.where(each.selected, np.nan_to_num(weights), 0)
    panels = figure.subplots(3, sharex=True, height_ratios=[4, 2.2, 1.2])
    pairs_ax, strength_ax, size_ax = (canvas.axes_or_new(panel, (1, 1)) for panel in panels)

    pairs = np.argsort(-np.abs(on_edges).sum(axis=0), kind="stable")[:_PAIRS_OVER_TIME]
    names = [" – ".join(styling.texts[end[pair]] for end in stored.ends) for pair in pairs]
    signed = colors.LinearSegmentedColormap.from_list("signed", [palette.NEGATIVE, "white", palette.POSITIVE])
    reach = np.abs(np.nan_to_num(weights[:, pairs])).max() or 1
    _rows_over_time(pairs_ax, weights[:, pairs], names, "Partial correlation", signed, -reach, reach)
    pairs_ax.set_title("The strongest edges")

    strength = WeightedGraph(stored.variables, *stored.ends, np.empty(0)).totals(np.abs(on_edges))
    top = np.argsort(-strength.sum(axis=0), kind="stable")[:_VARIABLES_OVER_TIME]
    shades = colors.LinearSegmentedColormap.from_list("strength", ["white", palette.INK])
    names = [styling.texts[variable] for variable in top]
    _rows_over_time(strength_ax, strength[:, top], names, "Strength", shades, 0, strength.max() or 1)
    strength_ax.set_title("The most central variables")

    size_ax.plot(each.selected.sum(axis=1).to_numpy(), color=palette.INK, marker=".", ms=3)
    size_ax.set(
        ylabel="Edges", xlabel="End of the window" if stored.are_windows else "Network", ylim=(0, None)
    )
    times, ticks = (
        each.descriptors["end"] if stored.are_windows else stored.labels,
        _evenly(len(each), _TIME_TICKS),
    )
    size_ax.set_xticks(
        ticks, [display_names.label(time) for time in np.asarray(times)[ticks]], **canvas.VERBATIM
    )
    return pairs_ax


def _rows_over_time(
    ax: Axes,
    values: np.ndarray,
    names: list[str],
    meaning: str,
    shades: colors.Colormap,
    low: float,
    high: float,
) -> None:
    """Show `values`, indexed (network, row), as a heat map with a row for each name."""
    shades = shades.with_extremes(bad=palette.FAINT)
    image = ax.imshow(values.T, shades, vmin=low, vmax=high, aspect="auto", interpolation="nearest")
    ax.set_yticks(range(len(names)), names, size="small", **canvas.VERBATIM)
    ax.figure.colorbar(image, ax=ax, label=meaning, pad=0.01)
