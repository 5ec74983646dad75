"""A network, or a comparison of two, as the output of a notebook's cell."""

from __future__ import annotations

from pcg_dask.results.comparison import Comparison
from pcg_dask.results.network import Network, parts_of
from pcg_dask.results.weighted_graph import strongest_first, weight_name
from pcg_dask.views import captions
from pcg_dask.views.templating import render

_SHOWN_EDGES = 10
_SHOWN_HUBS = 5


def as_html(network: Network) -> str:
    top = strongest_first(network.edges).head(_SHOWN_EDGES)
    lower, upper, interval = captions.interval_columns(network.edges)
    return render(
        "network.html",
        title=captions.headline(network),
        choice=captions.rule_line(network),
        warnings=network.warnings,
        hubs=parts_of(network).hubs(_SHOWN_HUBS),
        edges=top.assign(low=top[lower], high=top[upper]).to_dict("records"),
        weight=weight_name(network.edges),
        interval=top[lower].notna().any() and interval,
        more=len(network.edges) - len(top),
    )


def comparison_as_html(result: Comparison) -> str:
    edges = result.edges.head(_SHOWN_EDGES).to_dict("records")
    return render("comparison.html", warnings=result.warnings, edges=edges, **captions.of_comparison(result))
