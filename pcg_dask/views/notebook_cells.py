"""A network, or a comparison of two, as the output of a notebook's cell."""

from __future__ import annotations

import math
from typing import Any

from pcg_dask._wording import plural
from pcg_dask.results.comparison import Comparison
from pcg_dask.results.network import Network, parts_of
from pcg_dask.results.weighted_graph import strongest_first, weight_name
from pcg_dask.views import captions
from pcg_dask.views.display_names import printable
from pcg_dask.views.palette import sign_colour
from pcg_dask.views.templating import render

_SHOWN_EDGES = 10
_SHOWN_HUBS = 5


def as_html(network: Network) -> str:
    top = strongest_first(network.edges).head(_SHOWN_EDGES)
    lower, upper, interval = captions.interval(network.edges)
    largest = top["weight"].abs().max() or 1.0
    edges = [
        {
            "name": _pair(edge),
            "value": _signed(edge.weight),
            "percent": round(100 * abs(edge.weight) / largest),
            "colour": sign_colour(edge.weight),
            "interval": "" if math.isnan(low) else f"{_signed(low)} to {_signed(high)}",
            "frequency": "" if math.isnan(edge.frequency) else f"{edge.frequency:.2f}",
        }
        for edge, low, high in zip(top.itertuples(), top[lower], top[upper], strict=True)
    ]
    hidden = len(network.edges) - len(top)
    return render(
        "network.html",
        title=captions.headline(network),
        choice=captions.choice(network),
        warnings=network.warnings,
        hubs=[
            f"{printable(name)} ({degree})" for name, degree in parts_of(network).hubs(_SHOWN_HUBS).items()
        ],
        edges=edges,
        weight=weight_name(network.edges),
        interval=top[lower].notna().any() and interval,
        more=hidden and plural(hidden, "weaker edge"),
    )


def comparison_as_html(result: Comparison) -> str:
    edges = [
        (_pair(edge), [*map(_signed, (edge.first, edge.second, edge.difference)), f"{edge.q_value:.2g}"])
        for edge in result.edges.head(_SHOWN_EDGES).itertuples()
    ]
    return render("comparison.html", warnings=result.warnings, edges=edges, **captions.of_comparison(result))


def _pair(edge: Any) -> str:
    return f"{printable(edge.source)} – {printable(edge.target)}"


def _signed(value: float) -> str:
    return f"{value:+.3f}".replace("-", "−") if value else "0"
