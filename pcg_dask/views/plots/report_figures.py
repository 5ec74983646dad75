"""The report's plots, as images with captions. They look the same whatever the user's style or backend."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pcg_dask._errors import PCGWarning
from pcg_dask._status import Status
from pcg_dask.results.comparison import Comparison
from pcg_dask.results.network import Network, parts_of
from pcg_dask.results.weighted_graph import has_estimates
from pcg_dask.views.annotations import Annotations
from pcg_dask.views.node_styling import Styling
from pcg_dask.views.plots import (
    canvas,
    centrality_plots,
    convergence_plot,
    criterion_plot,
    edge_intervals,
    forest_plot,
    heat_map,
    network_figure,
    stability_paths,
    two_networks,
)
from pcg_dask.views.templating import data_address


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    address: str
    is_wide: bool = False


def picture(ax: Axes, title: str, caption: str, is_wide: bool = False) -> Picture:
    return Picture(title, caption, data_address("image/svg+xml", canvas.as_file(ax, "svg")), is_wide)


@contextmanager
def plain_style() -> Iterator[None]:
    with style.context("default"), warnings.catch_warnings():
        # The text stays text, so the browser supplies the scripts that matplotlib lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield


def gallery(network: Network, styling: Styling) -> tuple[list[Picture], list[str]]:
    """Return the pictures, and the caveats that drawing them gave."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PCGWarning)
        with plain_style():
            pictures = list(_pictures(network, styling))
    return pictures, [str(each.message) for each in caught if each.category is PCGWarning]


def comparison_picture(result: Comparison, groups: Annotations | None, pos: Annotations | None) -> Picture:
    styling = two_networks.shared_styling(result, True, groups, pos)
    with plain_style():
        return picture(
            two_networks.draw_comparison(result, Figure(two_networks.SIZE, layout="constrained"), styling),
            "Comparison",
            "The two networks on one layout and one scale; the edges that differ most; and each test's observed "
            "statistic (orange) among those of the permutations.",
            is_wide=True,
        )


def _pictures(network: Network, styling: Styling) -> Iterator[Picture]:
    new = canvas.detached_axes
    yield picture(
        network_figure.draw_network(network, new(network_figure.SIZE), styling),
        "Network",
        "The selected network, for print.",
    )
    yield picture(
        edge_intervals.edge_intervals(
            network, new(forest_plot.figure_size(min(len(network.edges), forest_plot.TOP)))
        ),
        "Edge intervals",
        "Unshrunk partial correlations, with their confidence intervals."
        if has_estimates(network.edges)
        else "The penalty shrinks these estimates, so any bars show their spread and are not confidence intervals.",
    )
    captions = {
        "strength": "The sum of a variable's absolute shrunken weights. Where bars overlap much, the order is unsure.",
        "expected_influence": "As strength, but negative edges count against a variable.",
    }
    size = forest_plot.figure_size(min(len(parts_of(network).variables), forest_plot.TOP))
    for measure in list(captions)[
        : bool(len(network.edges)) + bool((parts_of(network).graph.weights < 0).any())
    ]:
        ax = centrality_plots.centrality(network, new(size), measure=measure)
        yield picture(ax, ax.get_xlabel(), captions[measure])
    yield picture(
        stability_paths.stability_paths(network, new(stability_paths.SIZE)),
        "Stability paths",
        "Edges that stay frequent as the penalty grows, well above the other pairs, are the surest.",
    )
    yield picture(
        criterion_plot.criterion(network, new(criterion_plot.SIZE)),
        "Criterion",
        "What chose the ρ and c of the frequencies and the shrunken weights.",
    )
    yield picture(
        heat_map.frequencies(network, new(heat_map.SIZE)),
        "Frequencies",
        "The share of resamples that join each pair, with closely linked variables side by side.",
    )
    if (network.sweep["status"].values != Status.CONVERGED).any():
        yield picture(
            convergence_plot.convergence(
                network, new(convergence_plot.figure_size(network.sweep.sizes["c"]))
            ),
            "Convergence",
            "Only the fits that converged count towards the frequencies.",
        )
