"""The report: one HTML file that needs no server and no network."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from typing import Any

import xarray as xr

from pcg_dask._errors import InputError, collected_warnings
from pcg_dask._messages import Remedy
from pcg_dask._version import __version__
from pcg_dask.results.case_dropping import CentralityStability, centrality_stability, why_no_subsamples
from pcg_dask.results.comparison import Comparison
from pcg_dask.results.destination import Destination
from pcg_dask.results.export import csv_lines
from pcg_dask.results.network import Network, parts_of, table_lines
from pcg_dask.results.node_table import centrality_warnings
from pcg_dask.views import captions
from pcg_dask.views.annotations import Annotations
from pcg_dask.views.comparison_data import comparison_tables
from pcg_dask.views.display_names import store_name
from pcg_dask.views.explorer_data import explorer_values
from pcg_dask.views.node_styling import resolve_groups, style
from pcg_dask.views.sweep_summary import facts
from pcg_dask.views.templating import data_url, render
from pcg_dask.workflow.execution.sweep_warnings import sweep_warnings

_MARK = '<meta name="generator" content="pcg-dask report'
_MOST_IN_MATRIX = 500
# Up to this many variables, case dropping takes a few seconds.
_MOST_FOR_CASE_DROPPING = 30


def destination(path: str | os.PathLike[str], force: bool) -> Destination:
    return Destination.of(path, dict.fromkeys([".html", ".htm"], lambda text: _MARK in text), force)


def write_report(
    result: Network | Comparison,
    path: str | os.PathLike[str],
    *,
    groups: Annotations | None = None,
    pos: Annotations | None = None,
    force: bool = False,
    case_dropping: bool | None = None,
) -> None:
    """Write the report, replacing only an earlier one."""
    target = destination(path, force)
    if not isinstance(result, Comparison):
        target.write([_network_page(result, groups, pos, case_dropping)])
    else:
        target.write([_comparison_page(result, groups, pos)])


def _network_page(
    network: Network, groups: Annotations | None, pos: Annotations | None, case_dropping: bool | None
) -> str:
    from pcg_dask.views.plots.report_figures import network_pictures

    styling = style(parts_of(network).graph, True, resolve_groups(network, groups), pos)
    with collected_warnings() as found:
        stability = _stability(network, case_dropping)
        values = explorer_values(network, styling) | {"stability": stability}
        values |= network_pictures(network, styling, None if isinstance(stability, str) else stability)
    downloads: dict[str, Iterable[str]] = {"layout": csv_lines(styling.layout.reset_index())}
    if len(styling.drawn) <= _MOST_IN_MATRIX:
        downloads["matrix"] = table_lines(network, "matrix")
    found += centrality_warnings(parts_of(network).centrality_graph)
    return _page(
        "report.html",
        network.sweep,
        [*network.warnings, *_sweep_warnings(network.sweep), *found],
        downloads,
        title=captions.headline(network),
        choice=captions.rule_line(network),
        methods=network.describe(),
        **values,
    )


def _stability(network: Network, wanted: bool | None) -> CentralityStability | str:
    """Return the case-dropping coefficients, or a sentence on why the report lacks them."""
    if wanted not in (None, True, False):
        raise InputError(f"case_dropping must be True, False or None, not {wanted!r}.")
    if wanted:
        return centrality_stability(network)
    if reason := "The network has no edges." if network.edges.empty else why_no_subsamples(network):
        return reason
    if wanted is None and network.sweep.sizes["row"] <= _MOST_FOR_CASE_DROPPING:
        return centrality_stability(network)
    return f"They repeat the selection many times, and were not computed. Add {Remedy(case_dropping=True)}."


def _comparison_page(result: Comparison, groups: Annotations | None, pos: Annotations | None) -> str:
    from pcg_dask.views.plots.group_networks import shared_styling
    from pcg_dask.views.plots.report_figures import comparison_picture

    styling = shared_styling(result, True, groups, pos)
    stem = "-vs-".join(re.sub(r"\W+", "_", label)[:20] for label in result.groups.index)
    return _page(
        "report-comparison.html",
        result.sweep,
        [*result.warnings, *result.sweep.attrs["data_warnings"]],
        {
            f"{stem}-all-pairs": csv_lines(result.edges),
            f"{stem}-tests": csv_lines(result.tests.reset_index(names="test")),
        },
        methods=result.describe(),
        stem=stem,
        data=comparison_tables(result, styling),
        pictures=[comparison_picture(result, groups, styling.layout)],
        **captions.of_comparison(result),
    )


def _page(
    template: str, sweep: xr.Dataset, warnings: list[str], tables: dict[str, Iterable[str]], **values: Any
) -> str:
    store = sweep.encoding.get("source", "")
    return render(
        template,
        version=__version__,
        store=store_name(store),
        warnings=dict.fromkeys(text.replace(store, store_name(store)) for text in warnings),
        facts=facts(sweep),
        notes=sweep.attrs["notes"],
        fingerprint=sweep.attrs["data_fingerprint"],
        downloads={
            f"{name}.csv": data_url("text/csv", "".join(lines).encode(errors="backslashreplace"))
            for name, lines in tables.items()
        },
        **values,
    )


def _sweep_warnings(sweep: xr.Dataset) -> list[str]:
    """Repeat the sweep's warnings too: the reader may not be the one who ran it."""
    try:
        return [*sweep_warnings(sweep), *sweep.attrs["data_warnings"]]
    except InputError as error:  # EBIC needs no resampled fit
        return [str(error)]
