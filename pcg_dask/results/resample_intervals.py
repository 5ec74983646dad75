"""How a network's weights and centralities vary over the resamples: intervals, ranks and difference tests."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from pcg_dask._checks import one_of, whole
from pcg_dask._errors import InputError, unknown_choice, warn
from pcg_dask._messages import Message, Remedy
from pcg_dask.results.weighted_graph import WeightedGraph
from pcg_dask.store.reading import read_edges
from pcg_dask.workflow.planning.recorded import scheme_of

# What each centrality sums over a variable's edges.
SUMMANDS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "strength": np.abs,
    "expected_influence": np.positive,
}

# With fewer, the 2.5% quantile of type 6 lies beyond the smallest value.
_ENOUGH_RESAMPLES = 39


class Spread:
    """The selected edges' weights in each converged resample, at the network's cell."""

    def __init__(self, sweep: xr.Dataset, cell: tuple[int, int], graph: WeightedGraph) -> None:
        if reason := why_no_spread(sweep, cell):
            raise InputError(reason)
        self.graph = graph
        converged = sweep["status"].values[:, cell[0], cell[1]] == 0
        self.weights = np.asarray(read_edges(sweep, *cell, graph.rows, graph.cols))[converged]
        # Subsamples of m of n rows vary (n - m) / m times as much as new samples of n rows would.
        overlap = scheme_of(sweep).overlap
        self._stretch = np.sqrt(overlap / (1 - overlap))

    def _interval(self, resampled: np.ndarray) -> np.ndarray:
        """Take R's quantiles of type 6, as bootnet does."""
        if len(self.weights) < _ENOUGH_RESAMPLES:
            warn(
                f"With {len(self.weights)} resamples the centralities' intervals are narrower than 95% ones. "
                f"Run the sweep with at least {_ENOUGH_RESAMPLES}, and for publication 1,000."
            )
        return np.quantile(resampled, [0.025, 0.975], axis=0, method="weibull") + 0.0

    def centrality_intervals(self, top: int) -> pd.DataFrame:
        top = whole(1)("top", top)
        columns: dict[str, np.ndarray] = {}
        for measure in SUMMANDS:
            value, resampled = self._centrality(measure)
            # Tied variables share the places that they tie for.
            first, last = (pd.DataFrame(-resampled).rank(1, end).to_numpy() for end in ("min", "max"))
            share = ((top - first + 1) / (last - first + 1)).clip(0, 1).mean(axis=0)
            lower, upper = self._interval(resampled)
            # In a resample, unselected edges take some weight from the selected ones.
            lower, upper = np.minimum(lower, value), np.maximum(upper, value)
            lower = lower.clip(min=0) if measure == "strength" else lower
            columns |= {
                measure: value,
                f"{measure}_lower": lower,
                f"{measure}_upper": upper,
                f"{measure}_top": share,
            }
        return pd.DataFrame(columns, index=self.graph.variables)

    def difference_test(self, first: object, second: object, measure: str | None) -> pd.Series:
        items = [self._positions(item) for item in (first, second)]
        if len(items[0]) != len(items[1]) or items[0] == items[1]:
            raise InputError("Give two different variables, or two different edges as pairs of variables.")
        if len(items[0]) == 1:
            measure = one_of(list(SUMMANDS))("measure", "strength" if measure is None else measure)
            (value, resampled), (a, b) = self._centrality(measure), (item[0] for item in items)
        elif measure is not None:
            raise InputError("Edges are compared by their partial correlations. Drop measure.")
        else:
            measure, (a, b) = "partial_correlation", map(self._edge, items)
            value, resampled = self.graph.weights, self._at_full_size(self.weights)
        lower, upper = self._interval(resampled[:, a] - resampled[:, b]).tolist()
        found = {"difference": value[a] - value[b], "lower": lower, "upper": upper}
        return pd.Series(found | {"differ": lower > 0 or upper < 0}, name=measure)

    def _centrality(self, measure: str) -> tuple[np.ndarray, np.ndarray]:
        graph, summand = self.graph, SUMMANDS[measure]
        return graph.totals(summand(graph.weights)), self._at_full_size(graph.totals(summand(self.weights)))

    def _at_full_size(self, resampled: np.ndarray) -> np.ndarray:
        return resampled + (self._stretch - 1) * (resampled - resampled.mean(axis=0))

    def _positions(self, item: object) -> list[int]:
        names = [item] if isinstance(item, str) else item
        if not isinstance(names, Sequence | np.ndarray | pd.Series) or len(names) not in (1, 2):
            raise InputError(f"Give a variable's name, or an edge as a pair of names, not {item!r:.60}.")
        for name in names:
            if not isinstance(name, str) or name not in self.graph.variables:
                raise unknown_choice("variable", name, self.graph.variables)
        return sorted(self.graph.variables.get_loc(name) for name in names)

    def _edge(self, ends: list[int]) -> int:
        found = np.flatnonzero((self.graph.rows == ends[0]) & (self.graph.cols == ends[1]))
        if not len(found):
            source, target = self.graph.variables[ends]
            raise InputError(f"{source!r} and {target!r} are not joined. Choose among the network's edges.")
        return int(found[0])


def why_no_spread(sweep: xr.Dataset, cell: tuple[int, int]) -> str | None:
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
