"""The parts of a forest plot, which has one row for each edge or variable."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pcg_dask.views import palette
from pcg_dask.views.node_styling import plot_labels
from pcg_dask.views.plots import canvas

TOP = 25
DOT: dict[str, Any] = {"s": 22, "linewidths": 0, "zorder": 3}
BAR: dict[str, Any] = {"lw": 3, "alpha": 0.4}


def figure_size(n_rows: int) -> tuple[float, float]:
    return 6.4, 1.5 + 0.19 * max(n_rows, 6)


def pair_names(edges: pd.DataFrame, texts: pd.Series | None = None) -> list[str]:
    """Name each edge by the `texts` of its ends, which are by default their shortened names."""
    ends = edges[["source", "target"]].to_numpy()
    texts = plot_labels(pd.Index(pd.unique(ends.ravel())), None) if texts is None else texts
    return [f"{texts[source]} – {texts[target]}" for source, target in ends]


def name_rows(ax: Axes, texts: list[str]) -> None:
    """Set up rows 0, 1, ... from the top, beside a line at zero."""
    size = min(canvas.small_font(), canvas.size_in_points(ax)[1] / len(texts))
    ax.axvline(0, color=palette.SOFT, lw=0.8)
    ax.grid(axis="y", color=palette.FAINT, alpha=0.35, lw=0.5)
    ax.set(ylim=(len(texts) - 0.4, -0.6), axisbelow=True)
    ax.set_yticks(range(len(texts)), texts, size=size, **canvas.VERBATIM)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)


def side_column(ax: Axes, heading: str, values: Iterable[float], template: str) -> None:
    side = ax.secondary_yaxis("right")
    texts = ["" if pd.isna(value) else template.format(value) for value in values]
    side.set_ticks(range(len(texts)), texts, size=ax.get_yticklabels()[0].get_fontsize())
    side.set_ylabel(heading, size="small")
    side.tick_params(length=0)
    side.spines["right"].set_visible(False)


def dot_key(text: str, **style: Any) -> Line2D:
    return Line2D([], [], color=palette.SOFT, ls="", marker="o", ms=4, label=text, **style)


def bar_key(text: str) -> Line2D:
    return Line2D([], [], color=palette.SOFT, label=text, **BAR)
