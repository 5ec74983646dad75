"""Routes for a drawing's edges. One that ran behind a third node would read as two edges."""

from __future__ import annotations

import numpy as np

# How far an edge's middle may move sideways, as shares of its length, in the order in which they are tried.
_BENDS = (0, 0.04, -0.04, 0.08, -0.08, 0.13, -0.13, 0.2, -0.2, 0.28, -0.28)
# With more (node, edge) pairs than this, few edges could be cleared.
_MOST_TO_ROUTE = 500_000
_CURVE_POINTS = 25


def route_edges(
    points: np.ndarray, radii: np.ndarray, ends: np.ndarray, gaps: np.ndarray, frame: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray]:
    """Bend each edge into the flattest parabola within the frame that passes all other nodes by its gap.

    `points` (nodes, 2), `radii`, `gaps` (edges,) and the frame's width and height are in one unit, and `ends`
    (edges, 2) are positions in `points`. Return each edge's vertices (k, 2), and a mask of the edges that no
    parabola clears. Those run straight from rim to rim, and must be drawn in front of the nodes.
    """
    start, span = points[ends[:, 0]], points[ends[:, 1]] - points[ends[:, 0]]
    normal, length = span[:, ::-1] * [-1, 1], np.hypot(*span.T).clip(min=1e-9)
    bends = np.full(len(ends), np.nan)
    if len(points) * len(ends) <= _MOST_TO_ROUTE:
        # Each node's place along and across each edge, as shares of its length: (edges, nodes).
        along, across = (
            (axis @ points.T - (axis * start).sum(axis=1, keepdims=True)) / length[:, None] ** 2
            for axis in (span, normal)
        )
        is_beside = (along > 0) & (along < 1)
        np.put_along_axis(is_beside, ends, False, axis=1)
        for bend in reversed(_BENDS):
            distance = np.abs(across - 4 * bend * along * (1 - along)) / np.hypot(
                1, 4 * bend * (1 - 2 * along)
            )
            hits = is_beside & (distance * length[:, None] <= radii + gaps[:, None])
            middle = start + span / 2 + bend * normal
            fits = ((middle > 0) & (middle < frame)).all(axis=1) | (bend == 0)
            bends[fits & ~hits.any(axis=1)] = bend
    in_front = np.isnan(bends)
    trims = np.where(in_front[:, None], radii[ends] / length[:, None], 0).clip(max=0.5)
    routes = list(start[:, None] + np.abs([0, 1] - trims)[..., None] * span[:, None])
    steps = np.linspace(0, 1, _CURVE_POINTS)[:, None]
    for edge in np.flatnonzero(np.nan_to_num(bends)):
        routes[edge] = start[edge] + steps * span[edge] + 4 * bends[edge] * steps * (1 - steps) * normal[edge]
    return routes, in_front
