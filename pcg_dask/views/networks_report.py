"""The report on many networks."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator

from pcg_dask._version import __version__
from pcg_dask._wording import printable, span
from pcg_dask.collection import networks_text
from pcg_dask.collection.networks_result import Networks, parts_of, table_lines
from pcg_dask.views.annotations import Annotations
from pcg_dask.views.display_names import store_name
from pcg_dask.views.explorer_data import as_rows
from pcg_dask.views.html_report import destination
from pcg_dask.views.plots import canvas, many_networks
from pcg_dask.views.plots.report_figures import Picture, picture, plain_style
from pcg_dask.views.templating import data_url, render

# Beyond these a browser would be slow to open the page; `save` writes them all.
_MOST_PAIRS, _MOST_WEIGHTS = 20_000, 250_000


def write_report(
    each: Networks,
    path: str | os.PathLike[str],
    *,
    groups: Annotations | None,
    pos: Annotations | None,
    force: bool,
) -> None:
    target, stored = destination(path, force), parts_of(each)
    store = "" if stored.location.in_memory else str(stored.location)
    pairs = each.edges.head(_MOST_PAIRS)
    pairs = pairs.assign(**{end: pairs[end].map(printable) for end in ("source", "target")})
    sizes = each.selected.sum(axis=1).rename(printable).reset_index(name="n_edges")
    sizes["n_samples"] = [record["n_samples"] for record in stored.records.values()]
    tables = ["edges"] if len(each.edges) <= _MOST_PAIRS else []
    tables += ["weights"] if each.weights.size <= _MOST_WEIGHTS else []
    fingerprints = "".join(record["fingerprint"] for record in stored.records.values())
    with plain_style():
        pictures = list(_pictures(each, groups, pos))
    page = render(
        "report-networks.html",
        version=__version__,
        store=store_name(store),
        title=networks_text.headline(stored),
        finding=networks_text.finding(stored, each.edges),
        choice=f"One for {networks_text.division(stored)}",
        warnings=[text.replace(store, store_name(store)) for text in each.warnings],
        facts={
            "Samples": f"{span(sizes['n_samples'])} in each network",
            "Edges": f"{span(sizes['n_edges'])} in each network",
        },
        notes=stored.root["notes"],
        methods=each.describe(),
        fingerprint=f"sha256:{hashlib.sha256(fingerprints.encode()).hexdigest()}",
        downloads={
            f"{table}.csv": data_url(
                "text/csv", "".join(table_lines(each, table)).encode(errors="backslashreplace")
            )
            for table in tables
        },
        data={"pairs": as_rows(pairs), "networks": as_rows(sizes)},
        pictures=pictures,
        is_tested=not stored.are_windows,
        unlisted=len(each.edges) - len(pairs),
        left_out=each.left_out,
    )
    target.write([page])


def _pictures(each: Networks, groups: Annotations | None, pos: Annotations | None) -> Iterator[Picture]:
    texts = {
        "population": (
            "Population",
            "A line's width shows the pair's mean partial correlation over the networks.",
        ),
        "each": ("Each network", "The selected edges, on one layout and one scale."),
    }
    if parts_of(each).are_windows:
        texts = {
            "time": (
                "Over time",
                "Neighbouring windows may share most of their rows, so even noise changes smoothly.",
            ),
            "population": ("Lasting edges", texts["population"][1]),
            "each": texts["each"],
        }
    for kind, (title, caption) in texts.items():
        ax = many_networks.plot(each, kind, None, True, groups, pos, canvas.DETACHED)
        yield picture(ax, title, caption, is_wide=True)
