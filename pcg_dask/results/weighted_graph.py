"""A network as arrays, and which of an edge's weights is shown first."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse


@dataclass(frozen=True, eq=False)
class WeightedGraph:
    """Edge k joins the variables at `rows[k]` < `cols[k]`."""

    variables: pd.Index
    rows: np.ndarray
    cols: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, variables: pd.Index, edges: pd.DataFrame, weights: pd.Series) -> WeightedGraph:
        ends = [variables.get_indexer(edges[end]) for end in ("source", "target")]
        return cls(variables, np.minimum(*ends), np.maximum(*ends), weights.to_numpy(float))

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Sum values indexed (..., edge) over each variable's edges."""
        edges = np.tile(np.arange(len(self.rows)), 2)
        shape = len(self.rows), len(self.variables)
        return values @ sparse.csr_array((np.ones(len(edges)), (edges, np.r_[self.rows, self.cols])), shape)

    def matrix(self, values: np.ndarray) -> sparse.csr_array:
        """Return the symmetric matrix that holds one value for each edge. Zeros are not stored."""
        ends = self.rows.astype(np.int32), self.cols.astype(np.int32)
        half = sparse.csr_array((values, ends), shape=(len(self.variables),) * 2)
        return half + half.T

    @property
    def degree(self) -> np.ndarray:
        return np.bincount(np.r_[self.rows, self.cols], minlength=len(self.variables))

    @property
    def ranking(self) -> np.ndarray:
        """The variables' positions, the most connected first."""
        return np.lexsort((-self.totals(np.abs(self.weights)), -self.degree))


def has_estimates(edges: pd.DataFrame) -> bool:
    """Say whether there are unshrunk estimates: a store without correlations has none."""
    return "estimate" in edges and bool(edges["estimate"].notna().any())


def leading_weights(edges: pd.DataFrame) -> pd.Series:
    """Return each edge's unshrunk estimate, or its shrunken partial correlation where it has none."""
    shrunken = edges["partial_correlation"]
    return edges["estimate"].fillna(shrunken) if has_estimates(edges) else shrunken


def weight_name(edges: pd.DataFrame) -> str:
    return "partial correlation" if has_estimates(edges) or edges.empty else "shrunken partial correlation"


def strongest_first(edges: pd.DataFrame) -> pd.DataFrame:
    """Order the edges by their leading weight, which becomes the column `weight`."""
    return edges.assign(weight=leading_weights(edges)).sort_values(
        "weight", key=lambda weights: -weights.abs(), kind="stable"
    )
