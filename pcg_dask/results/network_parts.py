"""A network in the forms that its methods and the views compute with."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import pandas as pd
import xarray as xr

from pcg_dask.results.centrality import communities
from pcg_dask.results.resample_intervals import Spread
from pcg_dask.results.weighted_graph import WeightedGraph, leading_weights


@dataclass(frozen=True, eq=False)
class NetworkParts:
    """Get it with `parts_of(network)`. Unlike `Network`, it is no part of the public interface."""

    sweep: xr.Dataset
    edges: pd.DataFrame
    cell: tuple[int, int]
    """The positions along c and rho of the fits that the frequencies count."""
    cutoff: float | None
    """The frequency that an edge needed, if the rule chose by frequency."""

    @property
    def variables(self) -> pd.Index:
        """The names, in the sweep's order even if the user has sorted `nodes`."""
        return pd.Index(self.sweep["row"].values.tolist(), name="variable")

    @property
    def graph(self) -> WeightedGraph:
        """The edges, with the weights that are drawn."""
        return WeightedGraph.of(self.variables, self.edges, leading_weights(self.edges))

    @property
    def centrality_graph(self) -> WeightedGraph:
        """The edges, with the weights that the centralities sum."""
        return WeightedGraph.of(self.variables, self.edges, self.edges["partial_correlation"])

    @cached_property
    def communities(self) -> pd.Series:
        return pd.Series(communities(self.graph), self.variables)

    @cached_property
    def spread(self) -> Spread:
        return Spread(self.sweep, self.cell, self.centrality_graph)

    def hubs(self, count: int) -> pd.Series:
        """Return the degrees of the `count` most connected variables that have an edge, by name."""
        graph = self.centrality_graph
        degrees = pd.Series(graph.degree, graph.variables).iloc[graph.ranking[:count]]
        return degrees[degrees > 0]
