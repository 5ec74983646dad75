"""Each pair's effective sample size: how many independent, complete, normal rows would be as precise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pcg_dask._memory import row_blocks
from pcg_dask._wording import listing
from pcg_dask.correlation.design_effect import Scores, pair_effects, typical_effect, variable_effects
from pcg_dask.correlation.lost_information import variance_inflation
from pcg_dask.correlation.moments import Moments, adjusted_scores
from pcg_dask.preprocessing.block_sums import zero_gaps
from pcg_dask.preprocessing.table import Table
from pcg_dask.solver.correlation_matrix import Correlation, Factored

# The tests allow no inference from so few rows.
_FEWEST = 3.0
# A cause is named if it alone lowers the typical size by this factor, or is the largest of several small ones.
_NOTABLE = 1.1
_WELL_BELOW = 0.8
# The tests charge about this many rows for the neighbours. Coarse levels leave the rows to pay that with,
# so it is given back, up to a fifth of the size; but not to rare answers, which are noisier than they seem.
_DEGREES_CHARGED, _LEAST_KEPT = 10, 0.2


@dataclass(frozen=True, eq=False)
class SampleSizes:
    """The typical size `n`, and what lowered it. In this class all pairs have that size."""

    n: float
    reason: str = ""

    def at(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """Return the size of each pair `(rows[k], cols[k])`. The two arrays broadcast."""
        return np.full(np.broadcast(rows, cols).shape, self.n)

    def by_variable(self, p: int) -> np.ndarray:
        """Return (p,) sizes that most of each variable's pairs have at least."""
        return np.full(p, self.n)

    def scaled(self, share: float) -> Self:
        """Return the sizes for this share of the rows."""
        return replace(self, n=self.n * share)

    def describe(self, rows: int, names: Sequence[str]) -> str | None:
        """Give the typical size and its reason if it is well below the rows, and any variable far below that."""
        sizes, sentences = self.by_variable(len(names)), []
        if self.n < _WELL_BELOW * rows:
            why = f", because of {self.reason}" if self.reason else ""
            sentences.append(
                f"The tests have an effective sample size of {self.n:,.0f} from {rows:,} rows{why}."
            )
        if (low := np.flatnonzero(sizes < self.n / 2)).size:
            named = listing((names[j] for j in low[np.argsort(sizes[low], kind="stable")]), 3)
            sentences.append(f"Pairs with {named} have effective sample sizes as low as {sizes.min():,.0f}.")
        return " ".join(sentences) or None


@dataclass(frozen=True, eq=False, kw_only=True)
class DenseSizes(SampleSizes):
    matrix: np.ndarray  # (p, p), with `by_variable` on its diagonal

    def at(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return self.matrix[rows, cols]

    def by_variable(self, p: int) -> np.ndarray:
        return self.matrix.diagonal()

    def scaled(self, share: float) -> Self:
        return replace(self, n=self.n * share, matrix=self.matrix * share)


@dataclass(frozen=True, eq=False, kw_only=True)
class FactoredSizes(SampleSizes):
    """For a wide table, whose pairs' sizes are worked out when they are asked for."""

    effects: np.ndarray  # (p,), as `variable_effects` gives them
    fourth: Factored  # the means of xᵢ²xⱼ²
    correlation: Correlation

    @cached_property
    def rows(self) -> float:
        """The size without a design effect."""
        return self.n * typical_effect(self.effects)

    def at(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        shape = np.broadcast(rows, cols).shape
        i, j = (np.broadcast_to(ends, shape).ravel() for ends in (rows, cols))
        pooled, r = 1 + self.effects[i] * self.effects[j], self.correlation.entries(i, j)
        return (self.rows / pair_effects(pooled, self.fourth.entries(i, j), r, self.rows)).reshape(shape)

    def by_variable(self, p: int) -> np.ndarray:
        return self.rows / (1 + self.effects * np.median(self.effects))


def sample_sizes(table: Table, whole: Moments, clusters: np.ndarray | None = None) -> SampleSizes:
    """Find the sizes for the moments of all rows. Rows may depend on each other within `clusters`."""
    p, kind = len(table.names), table.options.kind
    # A factor or a total takes one direction from each end of an edge.
    causes = table.factors + (0 if table.composition is None else len(table.composition.totals))
    left = (1 - causes / p) ** 2
    fewest = min(_FEWEST, table.effective_n)
    if table.options.n is not None:  # The rows were made up to have a given matrix.
        return SampleSizes(max(table.effective_n * left, fewest), _reason({"the adjustments": 1 / left}))
    scores, kept = adjusted_scores(table, whole)
    n, usable = len(kept), max(len(table.values) - table.lost_rank, 1)
    # The factor by which each cause lowers the typical size.
    costs = {
        "the adjustments": len(table.values) / usable / left,
        "the estimator": 1 / kind.efficiency(table),
    }
    rows = usable * left * kind.efficiency(table)

    effects = variable_effects(scores, n, p)
    costs["heavy tails"] = typical_effect(effects)
    if (clusters := _clusters(table, clusters, kept)) is not None:
        # Rows that gave up their cluster's mean repeat each other, which `usable` already allows for.
        effects = variable_effects(scores, n, p, clusters, n / usable)
        costs["dependent rows"] = typical_effect(effects) / costs["heavy tails"]
    if whole.correlation.root is not None:
        fourth = Factored(np.ascontiguousarray(np.square(scores(np.arange(n))).T) / np.sqrt(n))
        typical = max(rows / typical_effect(effects), fewest)
        return FactoredSizes(
            typical, _reason(costs), effects=effects, fourth=fourth, correlation=whole.correlation
        )

    correlation, (matrix, counts) = whole.correlation.whole(), _mean_products(scores, n, p, 2)
    for part in row_blocks(p, p):
        pooled = 1 + np.outer(effects[part], effects)
        matrix[part] = rows / pair_effects(pooled, matrix[part], correlation[part], counts[part])
    costs |= _lower_for_lost_information(matrix, table, correlation, scores, counts, n)
    np.fill_diagonal(matrix, np.inf)
    ranks = [(p - 1) // 5, (p - 2) // 2]
    low, medians = np.vstack([np.sort(matrix[part])[:, ranks] for part in row_blocks(p, p)]).T
    np.fill_diagonal(matrix, low)
    return DenseSizes(max(float(np.median(medians)), fewest), _reason(costs), matrix=matrix)


def _lower_for_lost_information(
    sizes: np.ndarray, table: Table, correlation: np.ndarray, scores: Scores, counts: np.ndarray, n: int
) -> dict[str, float]:
    """Lower the (p, p) sizes in place for gaps and coarse levels, and return what each costs a typical pair."""
    reliability = table.options.kind.reliability(table)
    if not (has_levels := (reliability < 1).any()) and not table.has_gaps:
        return {}
    products, is_em = _mean_products(scores, n, len(sizes), 1)[0], table.options.missing == "em"
    inflation = variance_inflation(correlation, products, counts, reliability, n, is_em)
    sizes /= inflation
    share = np.outer(reliability, reliability)
    sizes += np.where(share > _LEAST_KEPT, np.minimum(_DEGREES_CHARGED * (1 - share), sizes / 5), 0)
    for_gaps = n / max(np.median(counts), 1) if has_levels else np.median(inflation)
    return {"missing values": for_gaps, "coarse levels": np.median(inflation) / for_gaps}


def _reason(costs: dict[str, float]) -> str:
    causes = sorted(costs, key=lambda cause: -costs[cause])
    fewest = 1 if np.prod(list(costs.values())) > _NOTABLE else 0
    return " and ".join(causes[:fewest] + [cause for cause in causes[fewest:] if costs[cause] > _NOTABLE])


def _clusters(table: Table, given: np.ndarray | None, kept: np.ndarray) -> np.ndarray | None:
    """Code the clusters of the `kept` rows. A series without groups is cut into stretches: batch means."""
    if given is None and table.previous is None:
        return None
    codes = np.arange(len(kept)) // int(np.sqrt(len(kept))) if given is None else given[kept]
    return np.unique(codes, return_inverse=True)[1]


def _mean_products(scores: Scores, n: int, p: int, power: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the (p, p) means of (xᵢxⱼ)^power over the rows that hold both variables, and the counts of those."""
    sums, counts = np.zeros((p, p)), np.zeros(())
    for part in row_blocks(n, p):
        values = scores(np.arange(*part.indices(n))) ** power
        seen = zero_gaps(values)
        counts = counts + (len(seen) if seen.all() else seen.T @ seen)
        sums += values.T @ values
    sums /= np.maximum(counts, 1)
    return sums, np.broadcast_to(counts, (p, p))
