"""Tests of whether two variables are directly connected."""

from functools import cached_property

import numpy as np

from pcg_dask.inference.intervals import degrees_left, hub_ends, intervals, p_values, whole_precision
from pcg_dask.inference.neighbours import Neighbourhoods

TEST_COLUMNS = ("estimate", "ci_lower", "ci_upper", "p_value", "q_value")
_LEVEL = 0.05
# With fewer rows than this many times log p, a good share of the neighbours is missed.
_FEW_ROWS = 30
_PAIRS_AT_ONCE = 2**19


class PairTests:
    """The tests of all pairs, given a graph that says whom to condition on."""

    def __init__(self, graph: Neighbourhoods) -> None:
        self.graph, self.n_pairs = graph, graph.p * (graph.p - 1) // 2
        self._precision = whole_precision(graph)

    @property
    def is_exact(self) -> bool:
        """Whether the tests condition on all other variables, and so hold whatever the graph is."""
        return self._precision is not None

    @property
    def has_few_rows(self) -> bool:
        return not self.is_exact and bool(self.graph.n < _FEW_ROWS * np.log(self.graph.p))

    def warnings(self) -> list[str]:
        if not self.has_few_rows:
            return []
        return [
            f"With {self.graph.n:.0f} independent rows for {self.graph.p} variables the tests are approximate. "
            "They are made conservative and miss most weak edges; yet two variables may be joined in place "
            "of a common neighbour that the rows are too few to show."
        ]

    @cached_property
    def p_value(self) -> np.ndarray:
        """One for each of the graph's candidates."""
        return self._p_values(self.graph, np.arange(len(self.graph.joined)))

    def q_values(self, p_value: np.ndarray) -> np.ndarray:
        """Adjust for all pairs, by Benjamini and Hochberg. A pair that is no candidate counts as p = 1."""
        ordered = np.sort(self.p_value)
        ratios = np.r_[ordered * self.n_pairs / np.arange(1, len(ordered) + 1), 1]
        # Rounding must not move a candidate that was tested again past its own place.
        places = np.searchsorted(ordered, p_value * (1 - 1e-9))
        return np.maximum(np.minimum.accumulate(ratios[::-1])[::-1][places], p_value)

    def columns(self, rows: np.ndarray, cols: np.ndarray) -> dict[str, np.ndarray]:
        """Return `TEST_COLUMNS` for any pairs."""
        found = np.empty((4, len(rows)))
        for first in range(0, len(rows), _PAIRS_AT_ONCE):
            part = slice(first, first + _PAIRS_AT_ONCE)
            ends = rows[part], cols[part]
            graph, pairs = self.graph.among((np.minimum(*ends), np.maximum(*ends)))
            found[:, part] = *intervals(graph, pairs, self._precision)[:3], self._p_values(graph, pairs)
        return dict(zip(TEST_COLUMNS, (*found, self.q_values(found[3])), strict=True))

    def _p_values(self, graph: Neighbourhoods, pairs: np.ndarray) -> np.ndarray:
        """Take the largest of several p-values, which holds if any one of them does.

        The neighbours of either end separate a pair that is no edge, if none of them was missed. The
        interval's own test joins those two if it is exact, or if they alone would contradict the interval.
        """
        degrees = degrees_left(graph, pairs, graph.degree[graph.ends[:, pairs]] - graph.joined[pairs])
        largest = np.where(hub_ends(graph, pairs), 0, p_values(graph.partial[:, pairs], degrees)).max(axis=0)
        if self.is_exact:
            return np.maximum(largest, intervals(graph, pairs, self._precision).p_value)
        significant = np.flatnonzero(largest < _LEVEL)
        own = intervals(graph, pairs[significant], None).p_value
        largest[significant] = np.where(own < _LEVEL, largest[significant], own)
        return largest
