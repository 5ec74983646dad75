"""How uncertain a network's weights and centralities are: intervals, ranks and difference tests."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pcg_dask._checks import one_of
from pcg_dask._errors import InputError, unknown_choice, warn
from pcg_dask._messages import Message, Remedy
from pcg_dask.inference.edge_probabilities import EdgeProbabilities
from pcg_dask.results.weighted_graph import WeightedGraph
from pcg_dask.selection.pair_evidence import PairEvidence
from pcg_dask.store.reading import read_edges
from pcg_dask.workflow.planning.recorded import scheme_of

# What each centrality sums over a variable's edges.
SUMMANDS: dict[str, Callable[[Any], Any]] = {
    "strength": abs,
    "expected_influence": lambda weights: weights,
    "degree": lambda weights: weights != 0,
}

# With fewer, the 2.5% quantile of type 6 lies beyond the smallest value.
_ENOUGH_DRAWS = 39


@dataclass(frozen=True, eq=False)
class Spread:
    """Other networks that the data could have given beside `graph`.

    `draws` is indexed (draw, edge of `pairs`), and holds partial correlations. Their deviations from their
    mean are multiplied by `stretch`.
    """

    graph: WeightedGraph
    pairs: WeightedGraph
    draws: sparse.csr_array
    measures: tuple[str, ...]
    stretch: float = 1.0

    @classmethod
    def of_drawn_graphs(cls, probabilities: EdgeProbabilities, graph: WeightedGraph) -> Self:
        """Take the sampler's graphs, with a weight of 1 for every edge."""
        pairs = WeightedGraph(graph.variables, *probabilities.pairs, probabilities.probability)
        return cls(graph, pairs, sparse.csr_array(probabilities.draws, dtype=float), ("degree",))

    def with_weights(self, evidence: PairEvidence) -> Self:
        """Give each drawn edge its unshrunk estimate, plus normal noise of its standard error."""
        drawn, which = np.unique(self.draws.indices, return_inverse=True)
        estimate, error = evidence.estimates(self.pairs.rows[drawn], self.pairs.cols[drawn])
        draws = self.draws.copy()
        draws.data = np.random.default_rng(0).normal(estimate[which], error[which]).clip(-1, 1)
        return replace(self, draws=draws, measures=tuple(SUMMANDS))

    @classmethod
    def of_resamples(cls, sweep: xr.Dataset, cell: tuple[int, int], graph: WeightedGraph) -> Self:
        """Take the weights of the graph's own edges in each converged fit at a cell."""
        if reason := why_no_resamples(sweep, cell):
            raise InputError(reason)
        converged = sweep["status"].values[:, cell[0], cell[1]] == 0
        draws = sparse.csr_array(read_edges(sweep, *cell, graph.rows, graph.cols)[converged])
        # Subsamples of m of n rows vary (n - m) / m times as much as new samples of n rows would.
        overlap = scheme_of(sweep).overlap
        return cls(graph, graph, draws, ("strength", "expected_influence"), np.sqrt(overlap / (1 - overlap)))

    def intervals(self, measure: str, top: int) -> pd.DataFrame:
        """Return each variable's value, its 95% interval, and the share of draws with it in the `top`."""
        value, drawn = self._centrality(measure)
        lower, upper = self._quantiles(drawn)
        # A rule may keep more or fewer edges than most draws have.
        lower, upper = np.minimum(lower, value), np.maximum(upper, value)
        if measure == "degree":
            lower, upper = np.floor(lower).astype(int), np.ceil(upper).astype(int)
        elif measure == "strength":
            lower = lower.clip(min=0)
        columns = {"": value, "_lower": lower, "_upper": upper, "_top": _share_in_top(drawn, top)}
        return pd.DataFrame(columns, index=self.graph.variables).add_prefix(measure)

    def difference_test(self, first: object, second: object, measure: str | None) -> pd.Series:
        items = [self._positions(item) for item in (first, second)]
        if len(items[0]) != len(items[1]) or items[0] == items[1]:
            raise InputError("Give two different variables, or two different edges as pairs of variables.")
        if len(items[0]) == 1:
            measure = one_of(list(self.measures))("measure", "strength" if measure is None else measure)
            value, drawn = (each[..., np.ravel(items)] for each in self._centrality(measure))
        elif measure is not None:
            raise InputError("Edges are compared by their partial correlations. Drop measure.")
        else:
            measure = "partial_correlation"
            value, drawn = (np.transpose(each) for each in zip(*map(self._edge, items), strict=True))
        lower, upper = self._quantiles(drawn[:, 0] - drawn[:, 1]).tolist()
        found = {"difference": value[0] - value[1], "lower": lower, "upper": upper}
        return pd.Series(found | {"differ": lower > 0 or upper < 0}, name=measure)

    def _quantiles(self, drawn: np.ndarray) -> np.ndarray:
        """Take R's quantiles of type 6, as bootnet does."""
        if len(drawn) < _ENOUGH_DRAWS:
            warn(
                f"With {len(drawn)} resamples the centralities' intervals are narrower than 95% ones. "
                f"Run the sweep with at least {_ENOUGH_DRAWS}, and for publication 1,000."
            )
        return np.quantile(drawn, [0.025, 0.975], axis=0, method="weibull") + 0.0

    def _centrality(self, measure: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the graph's value for each variable, and the values indexed (draw, variable)."""
        graph, summand = self.graph, SUMMANDS[measure]
        value = graph.degree if measure == "degree" else graph.totals(summand(graph.weights))
        return value, self._stretched(sparse.csr_array(self.pairs.totals(summand(self.draws))).toarray())

    def _edge(self, ends: list[int]) -> tuple[float, np.ndarray]:
        """Return an edge's weight in the graph, and in each draw."""
        own, drawn = ((each.rows == ends[0]) & (each.cols == ends[1]) for each in (self.graph, self.pairs))
        if not own.any():
            source, target = self.graph.variables[ends]
            raise InputError(f"{source!r} and {target!r} are not joined. Choose among the network's edges.")
        return self.graph.weights[own][0], self._stretched(self.draws @ drawn)

    def _stretched(self, drawn: np.ndarray) -> np.ndarray:
        return drawn + (self.stretch - 1) * (drawn - drawn.mean(axis=0))

    def _positions(self, item: object) -> list[int]:
        names = [item] if isinstance(item, str) else item
        if not isinstance(names, Sequence | np.ndarray | pd.Series) or len(names) not in (1, 2):
            raise InputError(f"Give a variable's name, or an edge as a pair of names, not {item!r:.60}.")
        for name in names:
            if not isinstance(name, str) or name not in self.graph.variables:
                raise unknown_choice("variable", name, self.graph.variables)
        return sorted(self.graph.variables.get_loc(name) for name in names)


def _share_in_top(drawn: np.ndarray, top: int) -> np.ndarray:
    """Return the share of rows in which each column is among the `top` highest. Ties share their places."""
    top = min(top, drawn.shape[1])
    last = np.partition(drawn, -top, axis=1)[:, [-top]]
    above, tied = drawn > last, drawn == last
    return (above + tied * ((top - above.sum(axis=1)) / tied.sum(axis=1))[:, None]).mean(axis=0)


def why_no_resamples(sweep: xr.Dataset, cell: tuple[int, int]) -> str | None:
    """Say why the sweep's resamples cannot show how the weights vary, if they cannot."""
    scheme = scheme_of(sweep)
    if "precision" not in sweep:
        advice = "Run it with {} to have every fit."
        return Message("no_fits_kept", "This sweep kept only frequencies.", advice, Remedy(keep="precision"))
    if scheme.holds_out or scheme.dropped_shares:
        problem = f"The resamples of a {scheme.options.resampling} sweep do not vary as new samples would."
        return Message("no_spread", problem, "Run a sweep with {}.", Remedy(resampling="bootstrap"))
    if sweep["n_fits"].values[cell] < 2:
        return "Fewer than two resamples have a converged fit here. Run the sweep with more resamples."
    return None
