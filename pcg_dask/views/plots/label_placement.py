"""The names beside a drawing's nodes, placed so that none covers another."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path

from pcg_dask.views import palette
from pcg_dask.views.plots import canvas

_ANGLES = np.linspace(0, 2 * np.pi, 16, endpoint=False)
_DIRECTIONS = np.column_stack([np.sin(_ANGLES), np.cos(_ANGLES)])
# The gaps to try between a node and its name, in font sizes. From the second on, a line joins them.
_GAPS = np.array([0.1, 0.9, 1.8, 3, 4.5, 6.5, 9, 12])
_SHRINKINGS = 0.9 ** np.arange(12)
# Down to this size, smaller names are better than distant ones.
_SMALL = 6.5
_MOST_EDGES_AVOIDED = 400


def half_sizes(texts: list[str], size: float, renderer: Any = None) -> np.ndarray:
    """Return half the width and the height of each text's box, in points. Coarse pixels make text wider."""
    font, pixels = FontProperties(size=size), renderer.points_to_pixels(1) if renderer else 1
    widths = [
        (renderer or text_to_path).get_text_width_height_descent(text, font, False)[0] for text in texts
    ]
    return np.column_stack([np.array(widths) / pixels + 0.25 * size, np.full(len(texts), 1.25 * size)]) / 2


class NodeLabels(Artist):
    """Places the names again whenever the axes have changed: a figure's layout is final only when drawn.

    With `may_skip`, a name that finds no room is left out; otherwise all get smaller until they fit.
    """

    def __init__(
        self,
        ax: Axes,
        texts: dict[int, str],
        positions: np.ndarray,
        radii: np.ndarray,
        ends: np.ndarray,
        size: float,
        may_skip: bool,
    ) -> None:
        super().__init__()
        self._ax, self._nodes = ax, list(texts)
        self._positions, self._radii, self._ends = positions, radii, ends[:_MOST_EDGES_AVOIDED]
        self._size, self._may_skip = size, may_skip
        self._placed_for = np.zeros((3, 2))
        # An outline around the letters would turn them into paths in SVG and PDF.
        backing = {"boxstyle": "round,pad=0.05", "facecolor": ax.get_facecolor(), "alpha": 0.75, "lw": 0}
        style: dict[str, Any] = {"ha": "center", "va": "center", "bbox": backing, "zorder": 4}
        self._texts = [
            ax.annotate(text, positions[node], (0, 0), textcoords="offset points", **style, **canvas.VERBATIM)
            for node, text in texts.items()
        ]
        self._leaders = ax.add_line(Line2D([], [], color=palette.SOFT, lw=0.5, zorder=3.5))
        for artist in self, *self._texts:
            artist.set_in_layout(False)
        ax.add_artist(self)
        self._place()

    def draw(self, renderer: Any) -> None:
        self._place(renderer)

    def _place(self, renderer: Any = None) -> None:
        ax, per_pixel = self._ax, 72 / self._ax.figure.dpi
        state = np.array([canvas.size_in_points(ax), ax.viewLim.size, [per_pixel, bool(renderer)]])
        if np.allclose(state, self._placed_for, rtol=1e-3):
            return
        self._placed_for = state
        points = (ax.transData.transform(self._positions) - ax.bbox.min) * per_pixel
        for size in self._size * _SHRINKINGS:
            halves = half_sizes([text.get_text() for text in self._texts], size, renderer)
            offsets, gaps, clear = self._arrange(points, halves, state[0], size)
            is_tidy = size < _SMALL or (np.hypot(*gaps.T) <= self._radii[self._nodes] + 2 * size).all()
            if self._may_skip or (clear.all() and is_tidy):
                break
        leaders = []
        for text, node, offset, gap, fits in zip(self._texts, self._nodes, offsets, gaps, clear, strict=True):
            text.set(position=offset, size=size, visible=fits or not self._may_skip)
            if gap.any() and text.get_visible():
                reach = np.array([[self._radii[node] / np.hypot(*gap)], [1], [np.nan]])
                leaders.append(self._positions[node] + reach * gap * state[1] / state[0])
        self._leaders.set_data(np.reshape(leaders, (-1, 2)).T)

    def _arrange(
        self, points: np.ndarray, halves: np.ndarray, frame: np.ndarray, size: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Put each name where it covers least: no name, few nodes, few edges.

        Return the offsets (names, 2) of its centre and of its leader line's end, and whether it overlaps no other.
        """
        steps = np.linspace(0, 1, 16)[:, None, None]
        on_edges = (points[self._ends[:, 0]] * steps + points[self._ends[:, 1]] * (1 - steps)).reshape(-1, 2)
        gaps = np.repeat(_GAPS[: 3 if self._may_skip else None], len(_DIRECTIONS))
        directions = np.resize(_DIRECTIONS, (len(gaps), 2))
        centres, ends = np.full((len(halves), 2), np.inf), np.zeros((len(halves), 2))
        clear = np.zeros(len(halves), bool)
        for index, (node, half) in enumerate(zip(self._nodes, halves, strict=True)):
            reach = directions * (self._radii[node] + size * gaps)[:, None]
            tried = points[node] + reach + (directions * 1.6).clip(-1, 1) * half
            clashes = _within(tried, centres, half + halves).sum(axis=1)
            clashes += ((tried < half) | (tried > frame - half)).any(axis=1)
            nodes = _within(tried, points, half + 0.9 * self._radii[:, None]) @ (
                self._radii / self._radii.max()
            )
            crossed = _within(tried, on_edges, half).sum(axis=1)
            # A name beside another node would be read as that one's.
            beside = _within(tried, points, half + self._radii[:, None] + 0.4 * size)
            beside[:, node] = False
            cost = 1e6 * clashes + 150 * nodes + 8 * beside.sum(axis=1) + crossed.clip(max=15) + 14 * gaps
            best = np.argmin(cost)
            clear[index] = not clashes[best]
            if clear[index] or not self._may_skip:
                centres[index], ends[index] = tried[best], reach[best] * (gaps[best] > _GAPS[0])
        return np.nan_to_num(centres - points[self._nodes], posinf=0), ends, clear


def _within(centres: np.ndarray, points: np.ndarray, reach: np.ndarray) -> np.ndarray:
    across, up = (np.abs(centres[:, None, axis] - points[:, axis]) < reach[..., axis] for axis in (0, 1))
    return across & up
