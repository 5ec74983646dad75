"""How a sweep's fits ended."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from pcg_dask._errors import InputError
from pcg_dask._status import STATUS_NAMES, Status
from pcg_dask.results.network import Network, parts_of
from pcg_dask.views import palette
from pcg_dask.views.plots import canvas
from pcg_dask.views.sweep_summary import OUTCOMES
from pcg_dask.workflow.planning.recorded import spec_of

_OUTCOME_COLOURS = ("#9fd0ee", "#e69f00", palette.NEGATIVE, "#000000", palette.BLANK)


def convergence(sweep: xr.Dataset | Network, ax: Axes | None = None) -> Axes:
    """Plot how the resampled fits ended, as one stacked bar for each (ρ, c).

    If they all converged, plot instead how close they came: their residuals against the tolerance.

    Parameters
    ----------
    sweep : xarray.Dataset or Network
        Given a network, its cell is outlined.
    ax : matplotlib.axes.Axes, optional
    """
    dataset = sweep.sweep if isinstance(sweep, Network) else sweep
    if not isinstance(dataset, xr.Dataset) or getattr(dataset.get("status"), "ndim", 0) != 3:
        raise InputError("This plot needs a network, or a sweep with its resample, c and rho dimensions.")
    status = dataset["status"].transpose("resample", "c", "rho").values
    _, n_c, n_rho = status.shape
    if (status == Status.CONVERGED).all() and "residual" in dataset and "settings" in dataset.attrs:
        return _residuals(dataset, canvas.axes_or_new(ax, (6.4, 3.4)))
    ax = canvas.axes_or_new(ax, (6.4, min(2.2 + 0.4 * n_c, 7)))
    row, column = (index.ravel() for index in np.indices((n_c, n_rho)))
    height, bottom = 0.88, row - 0.44
    handles: list[Any] = []
    for code, name in enumerate(STATUS_NAMES):
        counts = (status == code).sum(axis=0).ravel()
        if counts.any():
            share, occurs = height * counts / len(status), counts > 0
            label = f"{OUTCOMES[name]} ({counts.sum():,})"
            style: dict[str, Any] = {"color": _OUTCOME_COLOURS[code], "lw": 0, "label": label}
            handles.append(ax.bar(column[occurs], share[occurs], 0.88, bottom[occurs], **style))
            bottom = bottom + share
    # One failure in a thousand is too thin a bar to see.
    left_out = ((status > 0) & (status != Status.PENDING)).sum(axis=0)
    width = canvas.size_in_points(ax)[0] / n_rho
    for c_index, rho_index in np.argwhere(left_out) if width > 10 else ():
        text = str(left_out[c_index, rho_index])
        backing = {"facecolor": "white", "alpha": 0.8, "lw": 0, "pad": 0.6}
        size = min(canvas.small_font(), 1.3 * width / len(str(left_out.max())))
        ax.text(rho_index, c_index, text, ha="center", va="center", size=size, color="black", bbox=backing)
    if isinstance(sweep, Network):
        c_index, rho_index = parts_of(sweep).cell
        outline: dict[str, Any] = {
            "fill": False,
            "edgecolor": canvas.text_colour(),
            "lw": 1.5,
            "label": "chosen",
        }
        handles.append(ax.bar(rho_index, height, 0.88, c_index - height / 2, **outline))
    canvas.cell_ticks(ax, dataset["rho"].values, dataset["c"].values)
    ax.set(xlim=(-0.6, n_rho - 0.4), ylim=(-0.5, n_c - 0.5))
    key = "\n(numbers count those left out)" if ax.texts else ""
    ax.set_title(f"Outcomes of the {len(status):,} fits in each cell{key}")
    canvas.legend_below(ax, handles)
    return ax


def _residuals(sweep: xr.Dataset, ax: Axes) -> Axes:
    tol, rho = spec_of(sweep).tol, sweep["rho"].values
    # An empty network is exact, and a logarithmic axis has no zero.
    residual = sweep["residual"].clip(min=tol / 1e4)
    handles = [
        *ax.plot(rho, residual.max(["resample", "c"]), "o-", ms=3.5, color=palette.POSITIVE, label="largest"),
        *ax.plot(rho, residual.median(["resample", "c"]), "s-", ms=3, color=palette.FAINT, label="median"),
        ax.axhline(tol, color=palette.NEGATIVE, lw=1.2, ls=":", label=f"tolerance {tol:g}"),
    ]
    canvas.rho_axis(ax, rho)
    ax.set(yscale="log", ylim=(tol / 2e4, 5 * tol), ylabel="Stationarity residual")
    ax.set_title(f"All {residual.size:,} fits converged")
    canvas.legend_below(ax, handles)
    return ax
