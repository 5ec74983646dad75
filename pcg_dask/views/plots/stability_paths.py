"""Stability paths: how often the resamples hold each pair, as the penalty grows."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pcg_dask.results.network import Network, parts_of
from pcg_dask.store.reading import read_upper
from pcg_dask.views import palette
from pcg_dask.views.plots import canvas

_MOST_LINES = 50
_OTHERS = "#7d8893"


def stability_paths(network: Network, ax: Axes | None = None) -> Axes:
    """Plot the frequencies against ρ at the chosen c, for the selected edges and for the runners-up.

    The runners-up are the other pairs that are most frequent at the chosen ρ: 50, or as many as were selected.
    Up to 50 edges get a line each. More are shown by their median, and bands that hold 50% and 90% of them.

    Parameters
    ----------
    network : Network
    ax : matplotlib.axes.Axes, optional
    """
    canvas.check_network(network)
    ax = canvas.axes_or_new(ax, (6.4, 4.2))
    rho = network.sweep["rho"].values
    selected, runners_up = _paths(network)
    draw = _lines if len(selected) <= _MOST_LINES or len(rho) == 1 else _bands
    draw(ax, rho, runners_up, _OTHERS if draw is _bands else palette.FAINT)
    draw(ax, rho, selected, palette.POSITIVE)
    handles: list[Any] = [
        Line2D([], [], color=palette.POSITIVE, label=f"selected ({len(selected):,})"),
        Line2D([], [], color=_OTHERS, label=f"most frequent others ({len(runners_up):,})"),
    ]
    if draw is _bands:
        handles.append(Patch(color=_OTHERS, alpha=0.3, lw=0, label="median, 50% and 90%"))
    handles.append(
        ax.axvline(
            network.rho, color=canvas.text_colour(), lw=1, ls="--", label=rf"$\rho$ = {network.rho:.3g}"
        )
    )
    if (cutoff := parts_of(network).cutoff) is not None:
        label = f"threshold {cutoff:.3g}"
        handles.append(ax.axhline(cutoff, color=palette.NEGATIVE, lw=1.2, ls=":", label=label))
    canvas.rho_axis(ax, rho)
    if len(rho) > 1:
        ax.update_datalim([(rho[0], 0), (rho[-1], 1)])
        ax.margins(x=0.02)
    ax.set(ylim=(-0.02, 1.02), ylabel="Frequency")
    ax.set_title(f"Stability paths at $c$ = {network.c:.4g}")
    canvas.legend_below(ax, handles)
    return ax


def _paths(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """Return the frequencies of the selected edges and of the runners-up, indexed (pair, ρ)."""
    sweep, graph, (c_index, chosen) = network.sweep, parts_of(network).graph, parts_of(network).cell
    shape = (len(graph.variables),) * 2

    def frequencies(rho_index: int) -> tuple[np.ndarray, np.ndarray]:
        _, rows, cols, values = read_upper(sweep, "frequency", (c_index, rho_index))
        return np.ravel_multi_index((rows, cols), shape), values

    selected = np.ravel_multi_index((graph.rows, graph.cols), shape)
    pairs, values = frequencies(chosen)
    runners_up = pairs[np.argsort(-values, kind="stable")]
    drawn = np.r_[selected, runners_up[~np.isin(runners_up, selected)][: max(len(selected), _MOST_LINES)]]
    paths = np.zeros((len(drawn), sweep.sizes["rho"]))
    for index in range(sweep.sizes["rho"]):
        pairs, values = frequencies(index)
        _, ours, theirs = np.intersect1d(drawn, pairs, assume_unique=True, return_indices=True)
        paths[ours, index] = values[theirs]
    paths[:, sweep["n_fits"].values[c_index] == 0] = np.nan
    return paths[: len(selected)], paths[len(selected) :]


def _lines(ax: Axes, rho: np.ndarray, paths: np.ndarray, colour: str) -> None:
    opacity = np.clip(5 / np.sqrt(len(paths) + 1), 0.05, 0.9)
    if len(rho) == 1:
        ax.plot(np.repeat(rho, len(paths)), paths[:, 0], "_", markersize=30, color=colour, alpha=opacity)
    else:
        segments = np.stack(np.broadcast_arrays(rho, paths), axis=-1)
        ax.add_collection(LineCollection(list(segments), lw=0.9, color=colour, alpha=opacity))


def _bands(ax: Axes, rho: np.ndarray, paths: np.ndarray, colour: str) -> None:
    if len(paths):
        lowest, low, median, high, highest = np.quantile(paths, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
        ax.fill_between(rho, lowest, highest, color=colour, alpha=0.14, lw=0)
        ax.fill_between(rho, low, high, color=colour, alpha=0.26, lw=0)
        ax.plot(rho, median, color=colour, lw=2)
