"""Nodes and edges on axes, with the key that explains them."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colors
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from scipy import spatial

from pcg_dask._wording import plural
from pcg_dask.inference.edge_probabilities import SURE
from pcg_dask.results.weighted_graph import WeightedGraph
from pcg_dask.views import display_names, palette
from pcg_dask.views.node_styling import Styling
from pcg_dask.views.plots import canvas, label_placement
from pcg_dask.views.plots.edge_lines import DASHES, EdgeLines, EdgeStyle

_NODE_SHADES = ("#f7f9fa", "#b9c3cc", "#5b6875")
_HUBS_NAMED = 30
# More nodes and edges than this become one image in SVG and PDF, under the names.
_MOST_SHAPES = 10_000
_LONGEST_GROUP = 36
# The share of the axes that the key leaves to the drawing, if the figure has yet to be laid out.
_BESIDE_KEY = 0.85


def draw_graph(
    ax: Axes,
    graph: WeightedGraph,
    styling: Styling,
    weight_name: str,
    largest: float | None = None,
    shared_weights: np.ndarray | None = None,
    doubtful: np.ndarray | None = None,
) -> list[Any]:
    """Draw the graph, and return the entries of the key. An edge of the `largest` weight gets the full width.

    `shared_weights` holds the weights of all the graphs that share the key. Their nodes then have one size.
    `doubtful` marks the edges to draw pale.
    """
    key_weights = graph.weights if shared_weights is None else shared_weights
    ax.set_axis_off()
    drawn = np.flatnonzero(styling.drawn)
    if not len(drawn):
        canvas.show_message(ax, "No edges were selected")
        return []
    frame = canvas.size_in_points(ax) * [_BESIDE_KEY, 1]
    spacing = min(np.sqrt(frame.prod() / len(drawn)), 90)
    positions, degree = styling.positions[drawn], graph.degree[drawn]
    share = degree / max(degree.max(), 1) if shared_weights is None else np.full(len(drawn), 0.3)
    texts = {int(np.searchsorted(drawn, node)): styling.texts[node] for node in styling.named}
    size = canvas.small_font() * float(np.clip(spacing / 45, 0.85, 1.15))
    all_named = len(texts) == len(drawn)
    inside = _radius_for_labels(list(texts.values()), positions * frame, size) if all_named else 0
    unit = min(spacing, 60) ** 0.7
    radii = inside * (1 + 0.25 * share) if inside else 0.2 * unit + max(0.26 * unit, 3) * share
    if styling.may_skip:
        texts = {node: texts[node] for node in _spread_hubs(list(texts), positions, share)}

    ends = np.searchsorted(drawn, np.column_stack([graph.rows, graph.cols]))
    # Widths do not depend on which variables have edges, so that two networks can share a scale.
    widest = max(0.27 * min(np.sqrt(frame.prod() / len(graph.variables)), 90) ** 0.7, 2.4)
    largest = largest or np.abs(key_weights).max(initial=0)
    edge_style = EdgeStyle(largest, widest, len(key_weights) / len(drawn))
    _leave_margins(ax, frame, radii, [] if inside else list(texts.values()), size)
    EdgeLines(ax, positions, radii, ends, graph.weights, edge_style(graph.weights, doubtful))
    fills = colors.LinearSegmentedColormap.from_list("degree", _NODE_SHADES[: 2 if inside else 3])(share)
    if styling.key:
        fills = colors.to_rgba_array(styling.colours[drawn].tolist())
    # Where only some are named, a dark rim shows which.
    rimmed = np.isin(np.arange(len(drawn)), list(texts)) & (len(texts) < len(drawn))
    rims = np.where(rimmed, palette.INK, palette.SOFT).tolist()
    x, y = positions.T
    rim_widths = np.where(rimmed, 1.1, min(0.8, spacing / 40))
    ax.scatter(x, y, (2 * radii) ** 2, fills, edgecolors=rims, lw=rim_widths, zorder=3)
    if len(drawn) + len(ends) > _MOST_SHAPES:
        for shapes in ax.collections:
            shapes.set_rasterized(True)

    if inside:
        _name_inside(ax, texts, positions, fills, size)
    elif texts:
        strongest = np.argsort(-np.abs(graph.weights))
        label_placement.NodeLabels(ax, texts, positions, radii, ends[strongest], size, styling.may_skip)

    groups = display_names.short_labels(styling.key, _LONGEST_GROUP)
    key = [_dot(name, colour, 8) for name, colour in zip(groups, styling.key.values(), strict=True)]
    if len(key_weights):
        key += [_heading("")] if key else []
        key += [_heading(weight_name.capitalize().replace(" corr", "\ncorr"))]
        key += _edge_key(edge_style, key_weights, doubtful is not None)
    if len(ends) and not inside and shared_weights is None:
        key += [_heading(""), _heading("Variable with")]
        for node in dict.fromkeys([share.argmax(), np.where(degree, share, 2).argmin()]):
            fill = palette.UNGROUPED if styling.key else fills[node]
            key.append(_dot(plural(degree[node], "edge"), fill, 2 * radii[node]))
    return key


def draw_key(ax: Axes, key: list[Any]) -> None:
    """Put the key to the right of the axes."""
    if not key:
        return
    size = min(canvas.small_font(), canvas.size_in_points(ax)[1] / (1.6 * len(key)))
    legend = ax.legend(
        handles=key,
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        frameon=False,
        fontsize=size,
        handlelength=2.6,
        labelspacing=0.65,
    )
    for text, entry in zip(legend.texts, key, strict=True):
        text.set(text=text.get_text()[1:], **canvas.VERBATIM)
        if entry.get_linestyle() == entry.get_marker() == "None":
            text.set(style="italic")


def _leave_margins(ax: Axes, frame: np.ndarray, radii: np.ndarray, texts: list[str], size: float) -> None:
    """Set the limits so that the outermost nodes, and most of the `texts` beside them, fit."""
    margin = np.full(2, radii.max() + 2)
    if texts:
        halves = label_placement.half_sizes(texts, size)
        margin += np.minimum([np.median(halves[:, 0]), 1.3 * size], 0.1 * frame)
    pad = margin / np.maximum(frame - 2 * margin, margin)
    ax.set(xlim=(-pad[0], 1 + pad[0]), ylim=(-pad[1], 1 + pad[1]))


def _edge_key(style: EdgeStyle, weights: np.ndarray, has_probabilities: bool) -> list[Line2D]:
    shown = style.key_weights(weights)
    key = [
        _line(f"{weight:+.3g}".replace("-", "−") if weight else "zero on all rows", shade, width, weight)
        for weight, shade, width in zip(
            shown, *style(shown, 0 * shown if has_probabilities else None), strict=True
        )
    ]
    if has_probabilities:
        key += [_heading(""), _heading("Probability")]
        texts = {f"sure, ≥ {SURE}": palette.SURE_OPACITY, "doubtful": palette.DOUBTFUL_OPACITY}
        key += [
            _line(text, (palette.POSITIVE, opacity), 0.6 * style.widest, 1) for text, opacity in texts.items()
        ]
    return key


def _radius_for_labels(texts: list[str], points: np.ndarray, size: float) -> float:
    """Return the radius of a node that holds any of the names, or 0 if such nodes would crowd each other."""
    radius = max(np.hypot(*label_placement.half_sizes(texts, size).T).max(), 1.2 * size)
    nearest = spatial.KDTree(points).query(points, 2)[0][:, 1].min()
    return radius if radius <= 1.9 * size and 3.2 * radius <= nearest else 0


def _name_inside(
    ax: Axes, texts: dict[int, str], positions: np.ndarray, fills: np.ndarray, size: float
) -> None:
    for node, text in texts.items():
        colour = palette.INK if fills[node, :3] @ [0.3, 0.59, 0.11] > 0.52 else "white"
        style: dict[str, Any] = {"ha": "center", "va": "center_baseline", "size": size, "color": colour}
        ax.annotate(text, positions[node], zorder=4, **style, **canvas.VERBATIM)


def _spread_hubs(order: list[int], positions: np.ndarray, share: np.ndarray) -> list[int]:
    """Take the main hubs, then the best-connected node of each region, to spread the names."""
    hubs: list[int] = []
    for rank, node in enumerate(order):
        is_main = rank < _HUBS_NAMED // 3 and share[node] >= 0.25
        if is_main or (np.hypot(*(positions[hubs] - positions[node]).T) > 0.1).all():
            hubs.append(node)
        if len(hubs) == _HUBS_NAMED:
            break
    return hubs


def _entry(text: str, **style: Any) -> Line2D:
    # `draw_key` drops the space, without which matplotlib would skip a name that starts with an underscore.
    return Line2D([], [], **style, label=f" {text}")


def _heading(text: str) -> Line2D:
    return _entry(text, ls="")


def _line(text: str, colour: Any, width: float, weight: float) -> Line2D:
    return _entry(text, color=colour, lw=width, ls=DASHES[np.sign(weight)], solid_capstyle="butt")


def _dot(text: str, colour: Any, size: float) -> Line2D:
    return _entry(text, ls="", marker="o", ms=size, mfc=colour, mec=palette.SOFT, mew=0.6)
