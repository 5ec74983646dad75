"""What the plots share: argument checks, axes, legends, ticks and saving."""

from __future__ import annotations

import io
from functools import partial
from typing import Any

import numpy as np
from matplotlib import rc_context, rcParams, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.transforms import ScaledTranslation

from pcg_dask._errors import InputError
from pcg_dask.results.network import Network
from pcg_dask.views.palette import SOFT

# For the user's names, in which `$` and `_` mean nothing.
VERBATIM: dict[str, Any] = {"parse_math": False, "usetex": False}
RHO_LABEL = r"Penalty $\rho$"

CREATOR = "pcg-dask figure"
# As `ax`, asks for a figure that pyplot does not know of, so that nothing shows or keeps it.
DETACHED: Any = object()


def check_network(network: object) -> None:
    if not isinstance(network, Network):
        raise InputError(
            f"This plot needs a network, not a {type(network).__name__}. Pass pcg_dask.select(sweep)."
        )


def axes_or_new(ax: Axes | None, size: tuple[float, float]) -> Axes:
    """Return the user's axes, or new ones of this size in inches."""
    if ax is DETACHED:
        ax = Figure(size, layout="compressed").add_subplot()
    elif ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=size, layout="compressed").add_subplot()
    elif not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    figure = ax.figure.figure  # the whole, if this is a subfigure
    figure.savefig = partial(_save_with_text, figure)  # type: ignore[method-assign]
    return ax


def _save_with_text(figure: Figure, fname: Any, **options: Any) -> None:
    """Keep text editable in SVG and PDF, which matplotlib allows only through its global settings."""
    settings: dict[Any, Any] = {"svg.fonttype": "none"}
    # PdfPages embeds its fonts later, by the settings that hold then.
    if not hasattr(fname, "attach_note"):
        settings |= {"pdf.fonttype": 42, "ps.fonttype": 42}
    with rc_context(settings):
        type(figure).savefig(figure, fname, **options)


def as_file(ax: Axes, kind: str) -> bytes:
    """Return the figure as PDF, SVG or PNG: the same bytes every time, which name their `CREATOR`."""
    dates = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}
    buffer = io.BytesIO()
    with rc_context({"svg.hashsalt": CREATOR}):
        _save_with_text(
            ax.figure.figure, buffer, format=kind, dpi=300, metadata={"Creator": CREATOR, **dates[kind]}
        )
    return buffer.getvalue()


def size_in_points(ax: Axes) -> np.ndarray:
    return np.asarray(ax.bbox.size) * 72 / ax.figure.dpi


def small_font() -> float:
    return FontProperties(size="small").get_size_in_points()


def text_colour() -> Any:
    """Return the text colour of the user's style, which may be a dark one."""
    return rcParams["text.color"]


def show_message(ax: Axes, text: str) -> None:
    """Explain why there is nothing to see."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=SOFT)


def legend_below(ax: Axes, handles: list[Any], verbatim: bool = False, at_right: bool = False) -> None:
    """Put the legend under the axis label, where it hides no data. `at_right`, it can reach under long row names."""
    below = ax.transAxes + ScaledTranslation(0, -32 / 72, ax.figure.dpi_scale_trans)
    needed = sum(small_font() * (3.6 + 0.5 * len(handle.get_label())) for handle in handles)
    n_rows = int(np.ceil(needed / size_in_points(ax)[0]))
    legend = ax.legend(
        handles=handles,
        loc="upper right" if at_right else "upper center",
        bbox_to_anchor=(1 if at_right else 0.5, 0),
        bbox_transform=below,
        ncols=-(-len(handles) // n_rows),
        frameon=False,
        fontsize="small",
        handlelength=2,
        columnspacing=1.4,
    )
    for text in legend.texts if verbatim else ():
        text.set(**VERBATIM)


def rho_axis(ax: Axes, rho: np.ndarray) -> None:
    """Label the penalties in plain decimals, on a logarithmic axis if they allow one."""
    ax.set_xlabel(RHO_LABEL)
    if rho[0] > 0 and rho[-1] >= 7 * rho[0]:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if rho[-1] < 1e3 * rho[0] else (1,)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    elif len(rho) == 1:
        ax.set_xticks(rho, [f"{rho[0]:.3g}"])


def _spaced_ticks(count: int, room: float, each: float) -> np.ndarray:
    """Return evenly spaced indices below `count`: as many as fit in `room` points at `each` points a tick."""
    return np.arange(0, count, max(1, int(np.ceil(count * each / room))))


def cell_ticks(ax: Axes, rho: np.ndarray, c: np.ndarray) -> None:
    width, height = size_in_points(ax)
    across = _spaced_ticks(len(rho), width, 5 * small_font())
    up = _spaced_ticks(len(c), height, 2 * small_font())
    ax.set_xticks(across, [f"{value:.3g}" for value in rho[across]])
    ax.set_yticks(up, [f"{value:.4g}" for value in c[up]])
    ax.set(xlabel=RHO_LABEL, ylabel="$c$")
