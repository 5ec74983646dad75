"""What simulated studies recover, against their size."""

from __future__ import annotations

from matplotlib import ticker
from matplotlib.axes import Axes

from pcg_dask.studies.power_analysis import MEASURES, PowerAnalysis
from pcg_dask.views import palette
from pcg_dask.views.plots import canvas

SIZE = (6.4, 4.4)


def power_curves(plan: PowerAnalysis, ax: Axes | None = None) -> Axes:
    ax, summary = canvas.axes_or_new(ax, SIZE), plan.summary
    handles = [
        ax.errorbar(
            summary.index,
            summary[name],
            1.96 * summary[f"{name}_error"],
            color=colour,
            marker=marker,
            ms=4,
            label=title,
        )
        for (name, title), colour, marker in zip(MEASURES.items(), palette.SERIES, "osD^", strict=False)
        if summary[name].notna().any()
    ]
    ax.axhline(plan.goal, color=palette.SOFT, lw=0.8, ls=":")
    title = f"No size finds {plan.goal:.0%} of the edges"
    if plan.needed_n is not None:
        ax.axvline(plan.needed_n, color=palette.SOFT, lw=0.8, ls=":")
        title = f"{plan.needed_n:,} rows find {plan.goal:.0%} of the edges"
    lowest = min(0, summary[list(MEASURES)].min(axis=None))
    ax.set(xscale="log", ylim=(lowest - 0.02, 1.02), title=title, xlabel="Rows in a study")
    ax.set_ylabel("Mean, with its 95% Monte Carlo interval")
    ax.set_xticks(summary.index, [f"{n:,}" for n in summary.index])
    ax.xaxis.set_minor_locator(ticker.NullLocator())
    canvas.legend_below(ax, handles)
    return ax
