"""The network that `select` returns."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable
from typing import TYPE_CHECKING

from pcg_dask.selection import Selection
from pcg_dask.tables.wording import plural
from pcg_dask.views import captions
from pcg_dask.views.markup import render
from pcg_dask.views.names import printable
from pcg_dask.views.palette import sign_colour

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN_EDGES = 10
_SHOWN_HUBS = 5


class Network(Selection):
    __doc__ = Selection.__doc__

    def plot(self, ax: Axes | None = None, *, labels: bool | Iterable[str] = True) -> Axes:
        """Draw the network, as `pcg_dask.plots.network` does, and return the axes."""
        from pcg_dask.views.plots.graph import network

        return network(self, ax, labels=labels)

    def report(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write the HTML report of ``pcg-dask report``: one file that works offline.

        An earlier report is replaced; any other file only with `force`.
        """
        from pcg_dask.views.report import write_report

        write_report(self, path, force=force)

    def _repr_html_(self) -> str:
        top = self.edges.head(_SHOWN_EDGES)
        largest = top["partial_correlation"].abs().max() or 1.0
        hubs = self.nodes.sort_values(["degree", "strength"], ascending=False)["degree"].head(_SHOWN_HUBS)
        edges = [
            {
                "name": f"{printable(edge.source)} – {printable(edge.target)}",
                "value": _signed(edge.partial_correlation),
                "percent": round(100 * abs(edge.partial_correlation) / largest),
                "colour": sign_colour(edge.partial_correlation),
                "interval": f"{_signed(edge.lower)} to {_signed(edge.upper)}",
                "frequency": "" if math.isnan(edge.frequency) else f"{edge.frequency:.2f}",
            }
            for edge in top.itertuples()
        ]
        hidden = len(self.edges) - len(top)
        return render(
            "network.html",
            title=captions.headline(self),
            choice=captions.choice(self),
            warnings=self.warnings,
            hubs=[f"{printable(name)} ({degree})" for name, degree in hubs.items() if degree],
            edges=edges,
            has_intervals=top["lower"].notna().all(),
            more=hidden and plural(hidden, "weaker edge"),
        )


def _signed(value: float) -> str:
    return f"{value:+.3f}".replace("-", "−") if value else "0"
