"""The selected network, and what can be made from it."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from pcg_dask._checks import whole
from pcg_dask._errors import InputError, warn
from pcg_dask._messages import Message
from pcg_dask.inference.covariance_selection import refit_precision
from pcg_dask.inference.edge_probabilities import EdgeProbabilities
from pcg_dask.results import export
from pcg_dask.results.anndata_export import add_network
from pcg_dask.results.edge_table import EDGE_COLUMNS
from pcg_dask.results.methods_paragraph import methods_paragraph
from pcg_dask.results.network_parts import NetworkParts
from pcg_dask.results.node_table import NODE_COLUMNS, describe_variables
from pcg_dask.results.summaries import summary
from pcg_dask.results.weighted_graph import weight_name
from pcg_dask.selection.choice import Repeat
from pcg_dask.solver.correlation_matrix import Dense
from pcg_dask.store.reading import read_correlation
from pcg_dask.workflow.planning.recorded import spec_of

if TYPE_CHECKING:
    import networkx as nx
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """A network selected from a sweep.

    Attributes
    ----------
    edges : pandas.DataFrame
        One row for each edge, strongest first. `estimate` is its unshrunk partial correlation, with a 95%
        confidence interval from `ci_lower` to `ci_upper`, and `probability` is that of its being an edge.
        `p_value` and `q_value` test it. `frequency`, its Monte Carlo `frequency_error` and `sign_consistency`
        say how often the penalised fits of the resamples hold it. Under the rule "probable",
        `partial_correlation`, `lower` and `upper` repeat the estimate and its interval. Under the others they
        are the shrunken weight in the fit on all rows and the range of 95% of the resampled ones.
    nodes : pandas.DataFrame
        One row for each variable, computed on first use. `degree`; the centralities `strength`,
        `expected_influence`, `closeness` and `betweenness`; `predictability`, the share of its variance that
        its neighbours explain; its `community`, and its `bridge_strength` to the others. The weights are the
        edges' `estimate`; but `partial_correlation` under the rules that choose among the penalised fits
        ("stability", "stars", "cv" and "ebic"), and for a store without probabilities.
    rule : str
    rho, c : float
        The cell of the grid whose fits the frequencies count. The rules that test pairs choose no cell, and
        this is then the one whose fit is most like the network.
    threshold : float or None
        The frequency that the edges had to reach, for the rules that use one. Under "probable", "fdr", "pfer"
        and "refined" it is the lowest frequency among the edges, and ``details["by_frequency"]`` is false.
    curve : xarray.Dataset
        The rule's criterion over (c, rho); ``attrs["criterion"]`` names the main variable.
    details : dict
        The rule's settings and figures, such as the bound that "pfer" achieved.
    warnings : tuple of str
        The warnings that `select` gave.
    sweep : xarray.Dataset
        The sweep that it came from.
    """

    edges: pd.DataFrame
    nodes: pd.DataFrame
    rule: str
    rho: float
    c: float
    threshold: float | None
    curve: xr.Dataset
    details: dict[str, Any]
    warnings: tuple[str, ...]
    sweep: xr.Dataset
    _probabilities: EdgeProbabilities | None = None
    _repeat: Repeat | None = None

    def to_networkx(self) -> nx.Graph:
        """Return a graph of all the variables, with the columns of both tables as attributes.

        An edge's `weight` is the absolute value of the weight that the centralities sum, since layouts and
        paths need weights that are not negative. Its signed, unshrunk weight is `estimate`.
        """
        import networkx as nx

        graph = nx.Graph(rule=self.rule, rho=self.rho, c=self.c)
        if self.threshold is not None:
            graph.graph["threshold"] = self.threshold
        graph.add_nodes_from((name, _known(row)) for name, row in self.nodes.to_dict("index").items())
        weights = abs(self._parts.centrality_graph.weights).tolist()
        for edge, weight in zip(self.edges.to_dict("records"), weights, strict=True):
            ends = edge.pop("source"), edge.pop("target")
            graph.add_edge(*ends, weight=weight, **_known(edge))
        return graph

    def save(
        self, path: str | os.PathLike[str], *, table: str = "edges", groups: Any = None, force: bool = False
    ) -> None:
        """Write a table to a ``.csv`` file, or the whole graph to a ``.graphml`` file.

        Parameters
        ----------
        path : path
        table : {"edges", "nodes", "intervals", "matrix", "layout"}, default "edges"
            "intervals" is `centrality_intervals`. "matrix" is the square table of the unshrunk weights, with
            zeros off the edges.
        groups : mapping, table, path or "community", optional
            Annotations, as for `plot`. They become each node's `group` and `label` in a GraphML file.
        force : bool, default False
            An earlier export of the same table is replaced; any other file only with `force`.
        """
        destination = export.destination(path, table, force)
        if destination.suffix == ".graphml":
            groups = _view("node_styling:resolve_groups")(self, groups)
            membership, labels = _view("annotations:groups_and_labels")(groups, self._parts.variables)
            annotations = {"group": membership.dropna().to_dict(), "label": labels}
            destination.write([export.graphml(self.to_networkx(), self.describe(), annotations)])
        elif groups is None:
            destination.write(table_lines(self, table))
        else:
            raise InputError(
                "Only a GraphML file holds the annotations. End the name with .graphml, or drop groups."
            )

    def add_to_anndata(self, adata: Any, key: str = "pcg") -> None:
        """Write the network into the AnnData that the sweep was run on, as scanpy's tools do.

        `varp` gains the sparse matrices ``{key}_partial_correlation`` (the edges' unshrunk weights),
        ``{key}_connectivities`` (their absolute values) and ``{key}_probability`` (also of unselected pairs).
        `var` gains the columns of `nodes`, as in ``{key}_strength``; they are missing for the variables that the
        sweep left out. ``uns[key]`` has the rule and the methods paragraph.
        """
        add_network(adata, key, self._parts, self.nodes, {"rule": self.rule, "methods": self.describe()})

    def centrality_intervals(self, top: int = 3) -> pd.DataFrame:
        """Say how uncertain each variable's strength, expected influence and degree are.

        They are computed in graphs drawn by their probability, so the intervals include the uncertainty about
        which edges there are. Where `nodes` has the weights of a penalised fit, the first two are summed over
        the selected edges in every resampled fit. A store without probabilities gives no degree.

        Returns
        -------
        pandas.DataFrame
            `strength`; its 95% interval from `strength_lower` to `strength_upper`; and `strength_top`, the
            share of draws in which the variable is among the `top` highest. Then the same for
            `expected_influence` and `degree`.

        Examples
        --------
        >>> data, _ = pcg.simulate("star", p=8, n=500)
        >>> network = pcg.select(pcg.sweep(data, resamples=40, workers=0))
        >>> print(network.centrality_intervals(top=1)["strength_top"]["X1"])
        1.0
        """
        top = whole(1)("top", top)
        tables = [
            self._parts.spread.intervals(measure, top) for measure in ("strength", "expected_influence")
        ]
        return pd.concat([*tables, self._parts.degree_intervals(top)], axis=1)

    def difference_test(
        self, first: str | tuple[str, str], second: str | tuple[str, str], measure: str | None = None
    ) -> pd.Series:
        """Test whether two variables differ in centrality, or two edges in weight.

        They differ if the 95% interval of their difference excludes 0 (Epskamp, Borsboom and Fried, 2018),
        over the draws of `centrality_intervals`. This is not corrected for multiple tests.

        Parameters
        ----------
        first, second : str, or pair of str
            Two variables, or two edges.
        measure : {"strength", "expected_influence", "degree"}, optional
            For variables; strength by default.

        Returns
        -------
        pandas.Series
            The `difference`, first less second; its interval from `lower` to `upper`; and whether they `differ`.

        Examples
        --------
        >>> data, _ = pcg.simulate("star", p=8, n=500)
        >>> network = pcg.select(pcg.sweep(data, resamples=40, workers=0))
        >>> network.difference_test("X1", "X2")["differ"]
        True
        """
        return self._parts.spread.difference_test(first, second, measure)

    def refit(self) -> pd.DataFrame:
        """Return the maximum likelihood precision matrix that has exactly the selected edges.

        It is positive definite, free of the penalty's shrinkage and on the (transformed) data's scale.
        After `factors`, `covariates` or another adjustment it is the precision of what they leave, and a
        warning says so. `loadings` gives the factors back.

        Raises
        ------
        InputError
            If the rows are too few for the network, so that the likelihood has no maximum.
        """
        names = self._parts.variables.rename(None)
        if removed := _removed_causes(self.sweep):
            problem = f"This is the precision of the residuals after {removed}: its inverse understates the variances."
            advice = (
                ""
                if self.loadings is None
                else "With L = network.loadings, add L @ L.T to that inverse for the factors."
            )
            warn(Message("residual_precision", problem, advice))
        rows, cols = (names.get_indexer(self.edges[end]) for end in ("source", "target"))
        stored = read_correlation(self.sweep)
        precision = refit_precision(
            Dense(self.sweep["correlation"].values) if stored is None else stored, rows, cols
        )
        scale = self.sweep["scale"].values
        precision /= scale[:, None] * scale
        return pd.DataFrame(precision, index=names, columns=names, copy=False)

    @property
    def loadings(self) -> pd.DataFrame | None:
        """The loadings L of the `factors` that were taken out, indexed (variable, factor); None without any.

        They are on the data's scale: the covariance with the factors is ``inv(refit()) + L @ L.T``.
        """
        if "factor_loadings" not in self.sweep:
            return None
        values = self.sweep["factor_loadings"].compute(scheduler="synchronous").values
        return pd.DataFrame(
            values, self._parts.variables, pd.RangeIndex(1, values.shape[1] + 1, name="factor")
        )

    def describe(self) -> str:
        """Return one paragraph that states the data, the settings and the rule, for a methods section."""
        return methods_paragraph(self.sweep, len(self.edges), self.rho, self.c, self.details)

    def layout(self) -> pd.DataFrame:
        """Return the `x` and `y`, from 0 to 1, at which `plot` draws each variable.

        Pass the table as `pos` to draw another network alike. It may be edited, or kept as a CSV file.
        """
        return _view("layout:layout")(self._parts.graph)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        labels: bool | Iterable[str] | Mapping[str, str] = True,
        groups: Any = None,
        pos: Any = None,
        max_weight: float | None = None,
    ) -> Axes:
        """Draw the network and return the axes. `pcg_dask.plots.network` describes the arguments."""
        draw = _view("plots.network_figure:network")
        return draw(self, ax, labels=labels, groups=groups, pos=pos, max_weight=max_weight)

    def explore(self, *, groups: Any = None, pos: Any = None) -> Any:
        """Return the report's drawing, slider, search and tables, to be shown as the output of a notebook's cell.

        It needs no server or widgets, and is saved with the notebook. `groups` and `pos` are those of `plot`.
        """
        return _view("notebook_cells:explore")(self, groups, pos)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        groups: Any = None,
        pos: Any = None,
        force: bool = False,
        case_dropping: bool | None = None,
    ) -> None:
        """Write the HTML report of ``pcg-dask report``: one file that works offline.

        `groups` and `pos` are those of `plot`. An earlier report is replaced; any other file only with `force`.
        `case_dropping` says whether to add the coefficients of `centrality_stability`: by default, up to 30
        variables.
        """
        _view("html_report:write_report")(
            self, path, groups=groups, pos=pos, force=force, case_dropping=case_dropping
        )

    def __repr__(self) -> str:
        return summary(self._parts, self.rho, self.c, self.details)

    def _repr_html_(self) -> str:
        return _view("notebook_cells:as_html")(self)

    @cached_property
    def _parts(self) -> NetworkParts:
        c, rho = (self.sweep[name].values.tolist() for name in ("c", "rho"))
        cutoff = self.threshold if self.details.get("by_frequency", True) else None
        cell = c.index(self.c), rho.index(self.rho)
        return NetworkParts(
            self.sweep, self.edges, self.rule, cell, cutoff, self._probabilities, self._repeat
        )


def parts_of(network: Network) -> NetworkParts:
    return network._parts


def table_lines(network: Network, table: str) -> Iterable[str]:
    """Return the lines of the CSV file that `Network.save` writes for a `table`."""
    if table == "edges":
        return export.csv_lines(network.edges[list(EDGE_COLUMNS)])
    if table == "matrix":
        return export.matrix_lines(parts_of(network).graph, weight_name(network.edges))
    if table == "intervals":
        return export.csv_lines(network.centrality_intervals().reset_index())
    return export.csv_lines((network.nodes if table == "nodes" else network.layout()).reset_index())


def _completed_nodes(network: Network) -> pd.DataFrame:
    fields, parts = vars(network), parts_of(network)
    if missing := [name for name in NODE_COLUMNS if name not in fields["nodes"]]:
        described = describe_variables(network.sweep, parts.centrality_graph, parts.communities)
        fields["nodes"] = fields["nodes"].join(described[missing])
    return fields["nodes"]


# The field gains its costly columns on first use, so that selecting stays quick.
Network.nodes = property(_completed_nodes, lambda self, table: vars(self).update(nodes=table))  # type: ignore[misc]


def _removed_causes(sweep: xr.Dataset) -> str:
    """Name the options that took variance out of the variables."""
    given = spec_of(sweep).changed()
    return " and ".join(name for name in ("covariates", "prewhiten", "factors") if name in given)


def _known(attributes: dict[Any, Any]) -> dict[str, Any]:
    return {name: value for name, value in attributes.items() if not pd.isna(value)}


def _view(name: str) -> Any:
    """Find a view by name when it is called, as pandas finds its plotting backend: views build on this layer."""
    return resolve_name(f"pcg_dask.views.{name}")
