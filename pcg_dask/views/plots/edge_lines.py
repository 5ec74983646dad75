"""The edges' lines. Width shows the weight, colour and dashes the sign, and paleness a low probability."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colors
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from pcg_dask.views import palette
from pcg_dask.views.edge_routing import route_edges
from pcg_dask.views.plots import canvas

DASHES = {1: "solid", -1: (0, (2.5, 1.2)), 0: (0, (1, 2))}

_THINNEST = 0.3
_KEY_WEIGHTS = np.array([0.8, 0.4, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001])
# Nodes are at 3, and their names at 4.
_ZORDERS = {False: 2, True: 3.2}


class EdgeStyle:
    """Maps a weight to the colour and width of its line, in the drawing and in the key alike."""

    def __init__(self, largest: float, widest: float, density: float) -> None:
        self._largest, self.widest = largest or 1.0, widest
        self._faintest = float(np.clip(0.7 - 0.15 * density, 0.12, 0.55))

    def __call__(self, weights: np.ndarray, doubtful: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Return the colours (edges, 4) and the widths in points.

        Where it is unknown which edges are `doubtful`, weak ones fade if they are many enough to hide the rest.
        """
        share = np.where(weights == 0, 0.2, np.abs(weights) / self._largest).clip(max=1)
        opacity = self._faintest + (palette.SURE_OPACITY - self._faintest) * share**0.7
        if doubtful is not None:
            opacity = np.where(doubtful, palette.DOUBTFUL_OPACITY, palette.SURE_OPACITY)
        shades = colors.to_rgba_array([palette.sign_colour(weight) for weight in weights])
        shades[:, 3] = opacity
        return shades, np.maximum(self.widest * share, _THINNEST)

    def key_weights(self, weights: np.ndarray) -> np.ndarray:
        """Return a few round weights of each sign that occurs, in falling order."""
        shown = [0.0] if (weights == 0).any() else []
        for sign in 1, -1:
            if (reach := min((sign * weights).max(), self._largest)) > 0:
                levels = _KEY_WEIGHTS[max(reach, self._largest / 2, _KEY_WEIGHTS[-1]) >= _KEY_WEIGHTS]
                count = 3 if (sign * weights).max() == np.abs(weights).max() else 1
                shown += list(sign * levels[:count])
        return np.sort(shown)[::-1]


class EdgeLines(Artist):
    """Routes the edges again whenever the axes have changed: a figure's layout is final only when drawn."""

    def __init__(
        self,
        ax: Axes,
        positions: np.ndarray,
        radii: np.ndarray,
        ends: np.ndarray,
        weights: np.ndarray,
        styles: tuple[np.ndarray, np.ndarray],
    ) -> None:
        super().__init__()
        # Weakest first, so that the strong ones lie on top.
        order = np.argsort(np.abs(weights), kind="stable")
        self._ax, self._positions, self._radii = ax, positions, radii
        self._ends, self._signs = ends[order], np.sign(weights[order])
        self._shades, self._widths = (values[order] for values in styles)
        self._layers = {
            (sign, in_front): LineCollection([], linestyles=[DASHES[sign]], zorder=zorder)
            for sign in np.unique(self._signs)
            for in_front, zorder in _ZORDERS.items()
        }
        for lines in self._layers.values():
            ax.add_collection(lines, autolim=False)
        self._routed_for = np.zeros(2)
        self.set_in_layout(False)
        ax.add_artist(self)
        self._route()

    def draw(self, renderer: Any) -> None:
        self._route()

    def _route(self) -> None:
        frame, view = canvas.size_in_points(self._ax), self._ax.viewLim
        scale = frame / view.size
        if np.allclose(scale, self._routed_for, rtol=1e-3):
            return
        self._routed_for = scale
        points = (self._positions - view.p0) * scale
        routes, are_in_front = route_edges(points, self._radii, self._ends, 1.5 + self._widths / 2, frame)
        for (sign, in_front), lines in self._layers.items():
            chosen = np.flatnonzero((self._signs == sign) & (are_in_front == in_front))
            lines.set_segments([routes[edge] / scale + view.p0 for edge in chosen])
            lines.set(color=self._shades[chosen], linewidth=self._widths[chosen], visible=len(chosen) > 0)
