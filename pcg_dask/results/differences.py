"""Permutation tests of the differences between the networks of several groups."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import sparse

from pcg_dask.results.centrality import communities
from pcg_dask.results.weighted_graph import WeightedGraph
from pcg_dask.solver.solution import Sparse

TESTS = ("structure", "strength")
GROUP_COLUMNS = ("first_group", "second_group")
EDGE_COLUMNS = ("source", "target", "first", "second", "difference", "p_value", "q_value")
NODE_COLUMNS = ("measure", "first", "second", "difference", "expected", "p_value", "q_value", "community")

# Two permutations that give the same groups must tie, whatever the rounding.
_TIE = 1e-9


@dataclass(frozen=True, eq=False)
class PermutedFits:
    """The networks of k groups under each permutation. A contrast is two of the groups.

    Attributes
    ----------
    sizes : Series
        The number of rows in each group, by label.
    pooled : WeightedGraph
        The pairs that any fit joins. Those that most fits join have their mean weight, and the others 0.
    weights : sparse array of shape (k × permutations, pairs)
        Row k·i + g holds group g's partial correlations under permutation i. The observed groups come first.
    """

    sizes: pd.Series
    pooled: WeightedGraph
    weights: sparse.csr_array

    @classmethod
    def of(cls, fits: Sequence[Sparse], variables: pd.Index, sizes: pd.Series) -> PermutedFits:
        p = len(variables)
        codes = np.concatenate([fit.rows.astype(np.int64) * p + fit.cols for fit in fits])
        pairs, columns, counts = np.unique(codes, return_inverse=True, return_counts=True)
        starts = np.cumsum([0, *(len(fit.values) for fit in fits)])
        values = np.concatenate([fit.values for fit in fits])
        weights = sparse.csr_array((values, columns, starts), shape=(len(fits), len(pairs)))
        typical = np.where(2 * counts > len(fits), weights.sum(axis=0) / len(fits), 0.0)
        return cls(sizes, WeightedGraph(variables, *np.divmod(pairs, p), typical), weights)

    @property
    def observed(self) -> np.ndarray:
        """The observed groups' weights, of shape (k, pairs)."""
        return self.weights[: len(self.sizes)].toarray()

    @cached_property
    def null(self) -> pd.DataFrame:
        """The overall statistics under each permutation: the largest of the contrasts' scaled statistics."""
        return pd.DataFrame(self._scaled_statistics.max(axis=0), columns=list(TESTS))

    def overall_tests(self) -> pd.DataFrame:
        observed = self.null.iloc[0]
        return pd.DataFrame({"statistic": observed, "p_value": (self.null >= observed - _TIE).mean()})

    def pairwise_tests(self) -> pd.DataFrame:
        """Test each contrast, and adjust for all of them by the single-step max-T method."""
        scaled = self._scaled_statistics
        observed = scaled[:, :1] - _TIE
        table = pd.DataFrame({"test": TESTS * len(scaled), "statistic": self._statistics[:, 0].ravel()})
        table["p_value"] = (scaled >= observed).mean(axis=1).ravel()
        table["adjusted_p_value"] = (scaled.max(axis=0) >= observed).mean(axis=1).ravel()
        return self._with_groups(table)

    def edge_tests(self) -> pd.DataFrame:
        """Return the `EDGE_COLUMNS` for each pair in each contrast, with q-values over them all."""
        first, second = (self.observed[groups].ravel() for groups in self._contrasts.T)
        scaled = [
            each * scale for each, scale in zip(self._differences(self.weights), self._scales, strict=True)
        ]
        names, count = self.pooled.variables.to_numpy(), len(scaled)
        ends = np.tile(names[self.pooled.rows], count), np.tile(names[self.pooled.cols], count)
        columns = *ends, first, second, first - second, *pair_tests(sparse.hstack(scaled, "csr"))
        table = pd.DataFrame(dict(zip(EDGE_COLUMNS, columns, strict=True)))
        table = table.astype({"source": str, "target": str})
        table = self._with_groups(table) if count > 1 else table
        return table.sort_values("difference", key=lambda d: -d.abs(), kind="stable", ignore_index=True)

    def node_tests(self) -> pd.DataFrame:
        """Return the `NODE_COLUMNS` for each variable, measure and contrast, with q-values over them all."""
        # Found from all the permutations alike, the communities favour no group.
        graph, community = self.pooled, communities(self.pooled)
        bridges = sparse.diags_array(1.0 * (community[graph.rows] != community[graph.cols]))
        summed = {
            "strength": abs(self.weights),
            "expected_influence": self.weights,
            "bridge_strength": abs(self.weights) @ bridges,
        }
        values = sparse.hstack([graph.totals(each) for each in summed.values()]).toarray()
        first, second = (values[groups].ravel() for groups in self._contrasts.T)
        differences = np.hstack(self._differences(values))
        # Noise adds more strength to a smaller group, and a hub's strength varies more than a leaf's.
        expected, spread = differences.mean(axis=0), differences.std(axis=0)
        scores = (differences - expected) / np.where(spread > _TIE, spread, np.inf)
        measure = np.resize(np.repeat(list(summed), len(community)), len(first))
        variable = np.arange(len(first)) % len(community)
        tests = pair_tests(sparse.csr_array(scores))
        columns = measure, first, second, first - second, expected, *tests, community[variable]
        table = pd.DataFrame(dict(zip(NODE_COLUMNS, columns, strict=True)))
        table = self._with_groups(table) if len(self._contrasts) > 1 else table
        table.index = graph.variables[variable].rename("variable")
        return table.iloc[np.argsort(-abs(scores[0]), kind="stable")]

    @cached_property
    def _contrasts(self) -> np.ndarray:
        return np.array(list(combinations(range(len(self.sizes)), 2)))

    @property
    def _scales(self) -> np.ndarray:
        """Factors that make each contrast as noisy as that of the two largest groups, after Tukey and Kramer."""
        variances = (1 / self.sizes.to_numpy()[self._contrasts]).sum(axis=1)
        return np.sqrt(variances.min() / variances)

    def _differences(self, values: np.ndarray | sparse.csr_array) -> list:
        """Subtract, for each contrast, the second group's rows from the first's."""
        k = len(self.sizes)
        return [values[first::k] - values[second::k] for first, second in self._contrasts]

    @cached_property
    def _statistics(self) -> np.ndarray:
        """The `TESTS`' statistics, of shape (contrast, permutation, test). That of strength has its sign."""
        gaps = np.array(self._differences(abs(self.weights).sum(axis=1)))
        largest = np.zeros_like(gaps)
        if self.weights.shape[1]:
            largest[:] = [abs(each).max(axis=1).toarray().ravel() for each in self._differences(self.weights)]
        # Noise adds more strength to a smaller group, under every permutation alike.
        return np.stack([largest, gaps - gaps.mean(axis=1, keepdims=True)], axis=-1)

    @property
    def _scaled_statistics(self) -> np.ndarray:
        return abs(self._statistics) * self._scales[:, None, None]

    def _with_groups(self, table: pd.DataFrame) -> pd.DataFrame:
        """Name the two groups of each row, in a table that has equally many rows for each contrast in turn."""
        labels = self.sizes.index.to_numpy()[self._contrasts].repeat(
            len(table) // len(self._contrasts), axis=0
        )
        return pd.DataFrame(labels, columns=list(GROUP_COLUMNS)).join(table)


def pair_tests(differences: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Return each pair's p-value and q-value from differences (permutation, pair), the observed ones first.

    A pair's own p-value cannot go below 1 / (permutations + 1), too coarse to correct for hundreds of pairs.
    So the false discovery rate of each threshold is estimated from all pairs, as in SAM: the mean number of
    differences beyond it under permutation, over the number observed.
    """
    sizes, count = abs(differences), differences.shape[0]
    observed = sizes[[0]].toarray().ravel()
    cut = observed - _TIE
    beyond = np.bincount(sizes.indices, sizes.data >= cut[sizes.indices], len(cut))
    p_values = np.where(cut > 0, beyond / count, 1.0)

    order = np.argsort(observed)
    by_chance = (sizes.nnz - np.sort(sizes.data).searchsorted(cut[order])) / count
    found = len(cut) - observed[order].searchsorted(cut[order])
    q_values = np.empty(len(cut))
    q_values[order] = np.minimum.accumulate(np.where(cut[order] > 0, by_chance / found, 1.0))
    return p_values, q_values.clip(p_values, 1)
