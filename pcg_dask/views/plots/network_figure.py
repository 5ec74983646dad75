"""The network as a drawing."""

from __future__ import annotations

from matplotlib.axes import Axes

from pcg_dask._checks import positive
from pcg_dask.results.network import Network, parts_of
from pcg_dask.results.weighted_graph import weight_name
from pcg_dask.views import captions
from pcg_dask.views.annotations import Annotations
from pcg_dask.views.node_styling import Labels, Styling, resolve_groups, style
from pcg_dask.views.plots import canvas
from pcg_dask.views.plots.graph_drawing import draw_graph, draw_key


def network(
    network: Network,
    ax: Axes | None = None,
    *,
    labels: Labels = True,
    groups: Annotations | None = None,
    pos: Annotations | None = None,
    max_weight: float | None = None,
) -> Axes:
    """Draw the network.

    Positive edges are blue and negative ones dashed orange. An edge's width is in proportion to its unshrunk
    partial correlation, or to the shrunken one where that is unknown. An edge whose probability is below 0.9
    is pale. Variables with more edges are larger. Of more than 60, only those with edges are drawn.

    Parameters
    ----------
    network : Network
    ax : matplotlib.axes.Axes, optional
    labels : bool, iterable of str or mapping, default True
        The variables to name. True names all of up to 60 variables, and otherwise the hubs. A mapping or a
        Series does the same, with its texts in place of the names.
    groups : mapping, Series, DataFrame, path or "community", optional
        Each variable's group, shown by colour. A table or CSV file has the names in its index or in a column,
        and a column `group`, a column `label` or both. "community" colours the network's own communities.
    pos : DataFrame, mapping or path, optional
        Each variable's x and y, as `Network.layout` gives them. They are stretched to fill the axes.
    max_weight : float, optional
        The weight that gets the widest line; by default the largest. Give two networks the same one.

    Examples
    --------
    >>> data, _ = pcg.simulate("hub", p=10, n=300)
    >>> network = pcg.select(pcg.sweep(data, resamples=20, workers=0))
    >>> ax = network.plot(groups={"X1": "hub", "X6": "hub"})
    >>> [text.get_text() for text in ax.get_legend().texts[:2]]
    ['hub', 'in no group']
    """
    canvas.check_network(network)
    largest = None if max_weight is None else positive("max_weight", max_weight)
    styling = style(parts_of(network).graph, labels, resolve_groups(network, groups), pos)
    return draw_network(network, ax, styling, largest)


def draw_network(network: Network, ax: Axes | None, styling: Styling, largest: float | None = None) -> Axes:
    ax = canvas.axes_or_new(ax, (8.0, 6.0))
    title = captions.headline(network)
    if styling.drawn.any() and not styling.drawn.all():
        title += f"\n({(~styling.drawn).sum():,} without edges are not drawn)"
    ax.set_title(title)
    graph, doubtful = parts_of(network).graph, captions.doubtful(network.edges)
    draw_key(ax, draw_graph(ax, graph, styling, weight_name(network.edges), largest, doubtful=doubtful))
    return ax
