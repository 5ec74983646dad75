"""A network, or a comparison of two, as the output of a notebook's cell."""

from __future__ import annotations

from dataclasses import dataclass

from pcg_dask._version import __version__
from pcg_dask.results.comparison import Comparison
from pcg_dask.results.network import Network, parts_of
from pcg_dask.results.weighted_graph import strongest_first, weight_name
from pcg_dask.views import captions
from pcg_dask.views.annotations import Annotations
from pcg_dask.views.explorer_data import explorer_values
from pcg_dask.views.node_styling import resolve_groups, style
from pcg_dask.views.templating import render

_SHOWN_EDGES = 10
_SHOWN_HUBS = 5


@dataclass(frozen=True, repr=False)
class Explorer:
    """A page that a notebook shows in a frame, which keeps its scripts and styles apart from the notebook's."""

    page: str

    def _repr_html_(self) -> str:
        return render("explorer-frame.html", page=self.page)

    def __repr__(self) -> str:
        return "<A network explorer, which shows in a notebook. Elsewhere, use network.report(path).>"


def explore(network: Network, groups: Annotations | None, pos: Annotations | None) -> Explorer:
    styling = style(parts_of(network).graph, True, resolve_groups(network, groups), pos)
    values = explorer_values(network, styling)
    return Explorer(
        render(
            "explorer-page.html", title=captions.headline(network), store="", version=__version__, **values
        )
    )


def as_html(network: Network) -> str:
    top = strongest_first(network.edges).head(_SHOWN_EDGES)
    lower, upper, interval = captions.interval_columns(network.edges)
    return render(
        "network.html",
        title=captions.headline(network),
        choice=captions.rule_line(network),
        warnings=network.warnings,
        hubs=parts_of(network).hub_degrees(_SHOWN_HUBS),
        finding=captions.finding(network),
        signal="frequency" if parts_of(network).probabilities is None else "probability",
        edges=top.assign(low=top[lower], high=top[upper]).to_dict("records"),
        weight=weight_name(network.edges),
        interval=top[lower].notna().any() and interval,
        more=len(network.edges) - len(top),
    )


def comparison_as_html(result: Comparison) -> str:
    edges = result.edges.head(_SHOWN_EDGES).to_dict("records")
    return render("comparison.html", warnings=result.warnings, edges=edges, **captions.of_comparison(result))
