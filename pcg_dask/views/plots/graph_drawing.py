"""Nodes and edges on axes, with the key that explains them."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colors
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from scipy import spatial

from pcg_dask._wording import plural
from pcg_dask.results.weighted_graph import WeightedGraph
from pcg_dask.views import display_names, palette
from pcg_dask.views.node_styling import Styling
from pcg_dask.views.plots import canvas, label_placement

_NODE_SHADES = ("#f7f9fa", "#b9c3cc", "#5b6875")
_DASHES = {1: "solid", -1: (0, (2.5, 1.2)), 0: (0, (1, 2))}
_HUBS_NAMED = 30
_THINNEST = 0.3
# More nodes and edges than this become one image in SVG and PDF, under the names.
_MOST_SHAPES = 10_000
_KEY_WEIGHTS = np.array([0.8, 0.4, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001])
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
) -> list[Any]:
    """Draw the graph, and return the entries of the key. An edge of the `largest` weight gets the full width.

    `shared_weights` holds the weights of all the graphs that share the key. Their nodes then have one size.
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

    ends = np.searchsorted(drawn, np.column_stack([graph.rows, graph.cols]))
    # Widths do not depend on which variables have edges, so that two networks can share a scale.
    widest = max(0.27 * min(np.sqrt(frame.prod() / len(graph.variables)), 90) ** 0.7, 2.4)
    largest = largest or np.abs(key_weights).max(initial=0)
    edge_style = _EdgeStyle(largest, widest, len(key_weights) / len(drawn))
    edge_style.draw(ax, positions[ends], graph.weights)
    fills = colors.LinearSegmentedColormap.from_list("degree", _NODE_SHADES[: 2 if inside else 3])(share)
    if styling.key:
        fills = colors.to_rgba_array(styling.colours[drawn].tolist())
    if styling.may_skip:
        texts = {node: texts[node] for node in _spread_hubs(list(texts), positions, share)}
    # Where only some are named, a dark rim shows which.
    rimmed = np.isin(np.arange(len(drawn)), list(texts)) & (len(texts) < len(drawn))
    rims = np.where(rimmed, palette.INK, palette.SOFT).tolist()
    x, y = positions.T
    rim_widths = np.where(rimmed, 1.1, min(0.8, spacing / 40))
    ax.scatter(x, y, (2 * radii) ** 2, fills, edgecolors=rims, lw=rim_widths, zorder=3)
    if len(drawn) + len(ends) > _MOST_SHAPES:
        for shapes in ax.collections:
            shapes.set_rasterized(True)

    margin = np.full(2, radii.max() + 2)
    if texts and not inside:
        halves = label_placement.half_sizes(list(texts.values()), size)
        margin += np.minimum([np.median(halves[:, 0]), 1.3 * size], 0.1 * frame)
    pad = margin / np.maximum(frame - 2 * margin, margin)
    ax.set(xlim=(-pad[0], 1 + pad[0]), ylim=(-pad[1], 1 + pad[1]))
    if inside:
        _name_inside(ax, texts, positions, fills, size)
    elif texts:
        strongest = np.argsort(-np.abs(graph.weights))
        label_placement.NodeLabels(ax, texts, positions, radii, ends[strongest], size, styling.may_skip)

    key = [_dot(display_names.label(name, _LONGEST_GROUP), colour, 8) for name, colour in styling.key.items()]
    if len(key_weights):
        key += [_heading("")] if key else []
        key += [_heading(weight_name.capitalize().replace(" corr", "\ncorr")), *edge_style.key(key_weights)]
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


class _EdgeStyle:
    """Maps a weight to the colour and width of its line, in the drawing and in the key alike."""

    def __init__(self, largest: float, widest: float, density: float) -> None:
        self._largest, self._widest = largest or 1.0, widest
        # Weak edges fade only where there are enough of them to hide the strong ones.
        self._faintest = float(np.clip(0.7 - 0.15 * density, 0.12, 0.55))

    def _style(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        share = np.where(weights == 0, 0.2, np.abs(weights) / self._largest).clip(max=1)
        opacity = self._faintest + (0.95 - self._faintest) * share**0.7
        shades = colors.to_rgba_array([palette.sign_colour(weight) for weight in weights], alpha=opacity)
        return shades, np.maximum(self._widest * share, _THINNEST)

    def draw(self, ax: Axes, segments: np.ndarray, weights: np.ndarray) -> None:
        # Weakest first, so that the strong ones lie on top.
        order = np.argsort(np.abs(weights), kind="stable")
        for sign, dashes in _DASHES.items():
            if len(chosen := order[np.sign(weights[order]) == sign]):
                shades, widths = self._style(weights[chosen])
                lines = list(segments[chosen])
                ax.add_collection(LineCollection(lines, colors=shades, lw=widths, linestyles=[dashes]))

    def key(self, weights: np.ndarray) -> list[Line2D]:
        """Show a few round weights of each sign that occurs."""
        shown = [0.0] if (weights == 0).any() else []
        for sign in 1, -1:
            if (reach := min((sign * weights).max(), self._largest)) > 0:
                levels = _KEY_WEIGHTS[max(reach, self._largest / 2, _KEY_WEIGHTS[-1]) >= _KEY_WEIGHTS]
                count = 3 if (sign * weights).max() == np.abs(weights).max() else 1
                shown += list(sign * levels[:count])
        shown.sort(reverse=True)
        return [
            _entry(
                f"{weight:+.3g}".replace("-", "−") if weight else "zero on all rows",
                color=shade,
                lw=width,
                ls=_DASHES[np.sign(weight)],
                solid_capstyle="butt",
            )
            for weight, shade, width in zip(shown, *self._style(np.array(shown)), strict=True)
        ]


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


def _dot(text: str, colour: Any, size: float) -> Line2D:
    return _entry(text, ls="", marker="o", ms=size, mfc=colour, mec=palette.SOFT, mew=0.6)
