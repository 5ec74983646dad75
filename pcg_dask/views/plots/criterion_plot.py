"""A selection rule's criterion over the grid of penalties."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps, colors, ticker
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pcg_dask.results.network import Network, parts_of
from pcg_dask.views import palette
from pcg_dask.views.plots import canvas


def criterion(network: Network, ax: Axes | None = None) -> Axes:
    """Plot the rule's criterion and its choice: a curve for each c, or for over four a (ρ, c) surface.

    Parameters
    ----------
    network : Network
    ax : matplotlib.axes.Axes, optional
    """
    canvas.check_network(network)
    ax = canvas.axes_or_new(ax, (6.4, 4.2))
    values = network.curve[network.curve.attrs["criterion"]]
    name = values.attrs["long_name"]
    # Bounds on false edges span many orders of magnitude.
    logarithmic = values.name == "bound" and bool((values > 0).any())
    draw = _curves if values.sizes["c"] <= len(palette.SERIES) else _surface
    handles = draw(ax, network, values, name[0].upper() + name[1:], logarithmic)
    canvas.legend_below(ax, handles)
    chose_cell = values.name != "likeness"
    ax.set_title(
        f"The choice of rule “{network.rule}”" if chose_cell else "The penalised fit most like the network"
    )
    return ax


def _curves(ax: Axes, network: Network, values: xr.DataArray, name: str, logarithmic: bool) -> list[Any]:
    curve, rho = network.curve, values["rho"].values
    handles: list[Any] = []
    for index, c in enumerate(values["c"].values):
        line, colour = values.values[index], palette.SERIES[index]
        handles += ax.plot(rho, line, color=colour, marker="os^D"[index], ms=3.5, label=f"$c$ = {c:.4g}")
        if f"{values.name}_error" in curve:
            error = curve[f"{values.name}_error"].values[index]
            ax.fill_between(rho, line - error, line + error, color=colour, alpha=0.15, lw=0)
    if f"{values.name}_error" in curve:
        handles.append(Patch(color=palette.FAINT, alpha=0.5, lw=0, label="± 1 standard error"))
    if "level" in curve.attrs:
        label = f"limit {curve.attrs['level']:.4g}"
        handles.append(ax.axhline(curve.attrs["level"], color=palette.NEGATIVE, lw=1.2, ls=":", label=label))
    cell = parts_of(network).cell
    ax.axvline(network.rho, color=canvas.text_colour(), lw=1, ls="--", zorder=1)
    handles.append(_mark_choice(ax, network, network.rho, values.values[cell], canvas.text_colour()))
    canvas.rho_axis(ax, rho)
    ax.set_ylabel(name)
    if logarithmic:
        ax.set_yscale("log", nonpositive="clip")
    else:
        ax.ticklabel_format(axis="y", style="plain", useOffset=False)
    _sizes_above(ax, rho, curve["n_edges"][cell[0]])
    return handles


def _sizes_above(ax: Axes, rho: np.ndarray, sizes: xr.DataArray) -> None:
    """Add an upper axis with the number of edges at some of the penalties."""
    along = (ax.transScale + ax.transLimits).transform(np.column_stack([rho, np.ones(len(rho))]))[:, 0]
    gap = 3.6 * canvas.small_font() / canvas.size_in_points(ax)[0]
    ticks: list[int] = []
    for index in np.flatnonzero(np.isfinite(sizes.values)).tolist():
        if not ticks or along[index] - along[ticks[-1]] >= gap:
            ticks.append(index)
    top = ax.secondary_xaxis("top")
    top.set_ticks(rho[ticks], [f"{size:,.0f}" for size in sizes.values[ticks]])
    top.xaxis.set_minor_locator(ticker.NullLocator())
    top.tick_params(labelsize="small")
    name = sizes.attrs["long_name"]
    top.set_xlabel(name[0].upper() + name[1:], fontsize="small")


def _surface(ax: Axes, network: Network, values: xr.DataArray, name: str, logarithmic: bool) -> list[Any]:
    # A logarithmic scale has no colour for zero, so it shares the lowest.
    shown = values.clip(min=values.where(values > 0).min()) if logarithmic else values
    image = ax.imshow(
        shown.values,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        cmap=colormaps["viridis"].with_extremes(bad=palette.BLANK),
        norm=colors.LogNorm() if logarithmic else None,
    )
    bar = ax.figure.colorbar(image, ax=ax, label=name, extend="min" if (shown > values).any() else "neither")
    if "level" in network.curve.attrs:
        bar.ax.axhline(network.curve.attrs["level"], color=palette.NEGATIVE, lw=2)
    canvas.cell_ticks(ax, values["rho"].values, values["c"].values)
    c_index, rho_index = parts_of(network).cell
    handles: list[Any] = [_mark_choice(ax, network, rho_index, c_index, "black", fill="white")]
    if values.isnull().any():
        handles.append(Patch(color=palette.BLANK, label="not eligible"))
    return handles


def _mark_choice(ax: Axes, network: Network, x: float, y: float, colour: Any, fill: str = "none") -> Line2D:
    label = rf"chosen: $\rho$ = {network.rho:.3g}"
    if network.curve.sizes["c"] > 1:
        label += f", $c$ = {network.c:.4g}"
    return ax.plot(x, y, "o", ms=10, mfc=fill, mec=colour, mew=1.5, label=label)[0]
