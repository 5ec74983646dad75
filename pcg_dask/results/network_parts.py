"""A network in the forms that its methods and the views compute with."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from pcg_dask.inference.edge_probabilities import EdgeProbabilities
from pcg_dask.results.centrality import communities
from pcg_dask.results.centrality_intervals import Spread, why_no_resamples
from pcg_dask.results.edge_table import edge_table
from pcg_dask.results.weighted_graph import WeightedGraph, leading_weights
from pcg_dask.selection.choice import Repeat
from pcg_dask.selection.grid import Grid


@dataclass(frozen=True, eq=False)
class NetworkParts:
    """Get it with `parts_of(network)`. Unlike `Network`, it is no part of the public interface."""

    sweep: xr.Dataset
    edges: pd.DataFrame
    rule: str
    cell: tuple[int, int]
    """The positions along c and rho of the fits that the frequencies count."""
    cutoff: float | None
    """The frequency that an edge needed, if the rule chose by frequency."""
    probabilities: EdgeProbabilities | None
    repeat: Repeat | None
    """The rule with its options, if it needs only correlations."""

    @property
    def variables(self) -> pd.Index:
        """The names, in the sweep's order even if the user has sorted `nodes`."""
        return pd.Index(self.sweep["row"].values.tolist(), name="variable")

    @property
    def has_draws(self) -> bool:
        """Whether the centralities are unshrunk, with intervals from the drawn graphs.

        If not, they are those of the penalised fit, with intervals from the resamples.
        """
        return self.probabilities is not None and self.repeat is not None

    @property
    def graph(self) -> WeightedGraph:
        """The edges, with the weights that are drawn."""
        return WeightedGraph.of(self.variables, self.edges, leading_weights(self.edges))

    @property
    def centrality_graph(self) -> WeightedGraph:
        """The edges, with the weights that the centralities sum."""
        if self.has_draws:
            return self.graph
        return WeightedGraph.of(self.variables, self.edges, self.edges["partial_correlation"])

    @cached_property
    def communities(self) -> pd.Series:
        return pd.Series(communities(self.graph), self.variables)

    @property
    def why_no_intervals(self) -> str | None:
        return None if self.has_draws else why_no_resamples(self.sweep, self.cell)

    @cached_property
    def spread(self) -> Spread:
        if self.probabilities is not None and self.has_draws:
            evidence = Grid(self.sweep).required_evidence()
            return Spread.of_drawn_graphs(self.probabilities, self.graph).with_weights(evidence)
        return Spread.of_resamples(self.sweep, self.cell, self.centrality_graph)

    def degree_intervals(self, top: int) -> pd.DataFrame | None:
        """They come from the drawn graphs under every rule; None if the store has none."""
        if self.probabilities is None:
            return None
        return Spread.of_drawn_graphs(self.probabilities, self.graph).intervals("degree", top)

    def hubs(self, count: int) -> pd.Series:
        """Return the degrees of the `count` most connected variables that have an edge, by name."""
        graph = self.centrality_graph
        degrees = pd.Series(graph.degree, graph.variables).iloc[graph.ranking[:count]]
        return degrees[degrees > 0]

    def hub_degrees(self, count: int) -> dict[str, str]:
        """Word the degree of each of the `hubs`, with its 95% interval if there is one: "7; 5 to 9"."""
        hubs, table = self.hubs(count), self.degree_intervals(count)
        if table is None:
            return {str(name): str(degree) for name, degree in hubs.items()}
        rows = table.loc[hubs.index].itertuples()
        return {str(row.Index): f"{row.degree}; {row.degree_lower} to {row.degree_upper}" for row in rows}

    def other_edges(self, lowest: float, most: int) -> pd.DataFrame:
        """Describe, as in `edges`, the `most` probable unselected pairs of probability `lowest` or more."""
        grid, graph = Grid(self.sweep), self.graph
        probabilities = grid.required_probabilities()
        (rows, cols), probability = probabilities.pairs, probabilities.probability
        selected = np.isin(grid.codes(rows, cols), grid.codes(graph.rows, graph.cols))
        others = np.flatnonzero(~selected & (probability >= lowest))
        others = others[np.argsort(-probability[others], kind="stable")[:most]]
        unshrunk = self.rule == "probable"
        return edge_table(grid, self.cell, rows[others], cols[others], tested=True, unshrunk=unshrunk)
