"""The report's plots, as images with captions. They look the same whatever the user's style or backend."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from matplotlib import style
from matplotlib.axes import Axes

from pcg_dask._status import Status
from pcg_dask.results.case_dropping import CentralityStability
from pcg_dask.results.comparison import Comparison
from pcg_dask.results.network import Network, parts_of
from pcg_dask.results.weighted_graph import has_estimates
from pcg_dask.views.annotations import Annotations
from pcg_dask.views.node_styling import Styling
from pcg_dask.views.plots import canvas, network_figure
from pcg_dask.views.plots.centrality_plots import centrality
from pcg_dask.views.plots.convergence_plot import convergence
from pcg_dask.views.plots.criterion_plot import criterion
from pcg_dask.views.plots.edge_intervals import edge_intervals
from pcg_dask.views.plots.heat_map import frequencies
from pcg_dask.views.plots.stability_paths import stability_paths
from pcg_dask.views.templating import data_url


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    address: str
    is_wide: bool = False


def picture(ax: Axes, title: str, caption: str, is_wide: bool = False) -> Picture:
    return Picture(title, caption, data_url("image/svg+xml", canvas.as_file(ax, "svg")), is_wide)


@contextmanager
def plain_style() -> Iterator[None]:
    with style.context("default"), warnings.catch_warnings():
        # The text stays text, so the browser supplies the scripts that matplotlib lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield


def comparison_picture(result: Comparison, groups: Annotations | None, pos: Annotations | None) -> Picture:
    with plain_style():
        return picture(
            result.plot(canvas.DETACHED, groups=groups, pos=pos),
            "Comparison",
            "The networks on one layout and one scale; the edges that differ most; and each test's observed "
            "statistic (orange) among those of the permutations.",
            is_wide=True,
        )


def network_pictures(
    network: Network, styling: Styling, stability: CentralityStability | None
) -> dict[str, Any]:
    """Return the `pictures` of the network, and the `fit_pictures` of the penalised fits."""
    with plain_style():
        return {
            "pictures": list(_pictures(network, styling, stability)),
            "fit_pictures": list(_of_fits(network, styling)),
        }


def _labels(styling: Styling) -> dict[str, str]:
    return dict(zip(styling.layout.index, styling.labels, strict=True))


def _pictures(network: Network, styling: Styling, stability: CentralityStability | None) -> Iterator[Picture]:
    new, weights, labels = canvas.DETACHED, parts_of(network).graph.weights, _labels(styling)
    yield picture(
        network_figure.draw_network(network, new, styling), "Network", "The selected network, for print."
    )
    caption = "Unshrunk partial correlations, with their confidence intervals."
    if not has_estimates(network.edges):
        caption = "The penalty shrinks these weights: any bars show their spread, not confidence intervals."
    yield picture(edge_intervals(network, new, labels=labels), "Edge intervals", caption)
    if len(weights) and parts_of(network).probabilities is not None:
        caption = "The number of a variable's edges. A hub's interval should lie above the others'."
        yield picture(centrality(network, new, measure="degree", labels=labels), "Degree", caption)
    if len(weights):
        caption = "The sum of a variable's absolute weights. Where bars overlap much, the order is unsure."
        yield picture(centrality(network, new, labels=labels), "Strength", caption)
    if (weights < 0).any():
        caption = "As strength, but negative edges count against a variable."
        ax = centrality(network, new, measure="expected_influence", labels=labels)
        yield picture(ax, "Expected influence", caption)
    if stability is not None:
        caption = "How well the order of the variables survives as rows are dropped."
        yield picture(stability.plot(new), "Case dropping", caption)


def _of_fits(network: Network, styling: Styling) -> Iterator[Picture]:
    new, labels = canvas.DETACHED, _labels(styling)
    caption = (
        "How often the fits hold the selected edges, and the most frequent other pairs, as the penalty grows."
    )
    yield picture(stability_paths(network, new), "Stability paths", caption)
    caption = "What chose the ρ and c of the frequencies and the shrunken weights."
    yield picture(criterion(network, new), "Criterion", caption)
    caption = "The share of resamples that join each pair, with closely linked variables side by side."
    yield picture(frequencies(network, new, labels=labels), "Frequencies", caption)
    if (network.sweep["status"].values != Status.CONVERGED).any():
        caption = "Only the fits that converged count towards the frequencies."
        yield picture(convergence(network, new), "Convergence", caption)
