"""What a correlation matrix says about each pair, and the rules that need nothing else."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from pcg_dask.inference.edge_probabilities import EdgeProbabilities, edge_probabilities
from pcg_dask.inference.neighbours import Neighbourhoods, Pairs
from pcg_dask.inference.pair_tests import PairTests
from pcg_dask.inference.sample_sizes import SampleSizes
from pcg_dask.inference.screening import promising_pairs
from pcg_dask.inference.stepwise import refine
from pcg_dask.solver import Weights
from pcg_dask.solver.correlation_matrix import Correlation

NEIGHBOUR_PROBABILITY = 0.25
# The q-values count each variable's this many / p² most promising pairs: all of them up to 1,000 variables.
_PARTNERS_BY_SQUARE = 10**9
# About this many of those are among the chains' candidates already.
_SCREENED_PARTNERS = 20
# Edges per variable in the fit that is refined, and in the denser one that decides borderline pairs.
_START, _DENSER = 1, 2
# The level of each of the two tests that tell a signal from noise.
_SIGNAL_LEVEL = 0.005
_SUBSAMPLE_CHAINS = 2


@dataclass(frozen=True, eq=False)
class PairEvidence:
    """`fit_of_size` gives the edges of the penalised fit nearest to a size."""

    correlation: Correlation
    sizes: SampleSizes
    mean_square: float
    weights: Weights | None
    fit_of_size: Callable[[int], Pairs]
    probabilities: EdgeProbabilities | None

    def of_subsample(self, correlation: Correlation, share: float) -> "PairEvidence":
        """Return the evidence of a `share` of the rows, which have these correlations."""
        sizes, probabilities = self.sizes.scaled(share), self.probabilities
        if probabilities is not None:
            probabilities = edge_probabilities(correlation, sizes, self.weights, _SUBSAMPLE_CHAINS)
        mean_square = correlation.mean_square()
        return replace(
            self, correlation=correlation, sizes=sizes, mean_square=mean_square, probabilities=probabilities
        )

    @cached_property
    def search(self) -> tuple[Neighbourhoods, np.ndarray, float]:
        """The result of the stepwise search, as `refine` returns it."""
        start, denser = (self.fit_of_size(size * len(self.correlation)) for size in (_START, _DENSER))
        return refine(self.correlation, self.sizes, start, denser, self.weights)

    @cached_property
    def _neighbours(self) -> Neighbourhoods:
        """Whom the tests condition on: the probable neighbours, or in a store without those the search's."""
        if self.probabilities is None:
            return self.search[0]
        joined = self.probabilities.chain_probability > NEIGHBOUR_PROBABILITY
        return Neighbourhoods(self.correlation, self.sizes, self.probabilities.pairs, joined)

    @cached_property
    def tests(self) -> PairTests:
        graph = self._neighbours
        partners = _PARTNERS_BY_SQUARE // graph.p**2
        if self.probabilities is not None and partners > _SCREENED_PARTNERS:
            others = (
                np.triu_indices(graph.p, 1) if partners >= graph.p - 1 else promising_pairs(graph, partners)
            )
            rows, cols = np.concatenate([graph.ends, others], axis=1)
            graph = graph.among((rows, cols))[0]
        return PairTests(graph)

    @property
    def independence_p_value(self) -> float:
        return independence_p_value(self.mean_square, len(self.correlation), self.sizes.n)

    @property
    def has_signal(self) -> bool:
        """Many weak edges show in the test of independence, and a few strong ones in their own tests."""
        if self.independence_p_value < _SIGNAL_LEVEL:
            return True
        return bool(self.tests.p_value.min() * self.tests.n_pairs < _SIGNAL_LEVEL)

    def estimates(self, rows: np.ndarray, cols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the pairs' unshrunk partial correlations and their standard errors; 0 where there is none."""
        # Without q-values, no other pair need be tested.
        found = PairTests(self._neighbours).columns(rows, cols)
        error = (found["ci_upper"] - found["ci_lower"]) / (2 * special.ndtri(0.975))
        return np.nan_to_num(found["estimate"]), np.nan_to_num(error)

    def probable(self, least: float | None = None) -> Pairs:
        """Return the pairs of probability `least` or more. Without it, noise gives no network."""
        assert self.probabilities is not None
        rows, cols = self.probabilities.pairs
        if least is None and not self.has_signal:
            return self._unpenalised(rows, cols)
        kept = self.probabilities.probability >= (least or self.probabilities.cut)
        return rows[kept], cols[kept]

    def refined(self) -> Pairs:
        graph, kept, _ = self.search
        return self._allowed(*graph.ends[:, kept]) if self.has_signal else self._unpenalised(*graph.ends)

    def with_q_value(self, most: float) -> Pairs:
        return self._allowed(*self.tests.graph.ends[:, self.tests.q_values(self.tests.p_value) <= most])

    def with_p_value(self, most: float) -> Pairs:
        return self._allowed(*self.tests.graph.ends[:, self.tests.p_value <= most])

    def _allowed(self, rows: np.ndarray, cols: np.ndarray) -> Pairs:
        kept = np.isfinite(self.weights.at(rows, cols)) if self.weights else slice(None)
        return rows[kept], cols[kept]

    def _unpenalised(self, rows: np.ndarray, cols: np.ndarray) -> Pairs:
        kept = self.weights.at(rows, cols) == 0 if self.weights else slice(0)
        return rows[kept], cols[kept]


def independence_p_value(mean_square: float, p: int, n: float) -> float:
    """Test that p variables are independent, from their mean squared correlation in n rows.

    The statistic is Schott's (2005). Its null distribution is matched on three exact moments by a gamma,
    since a normal rejects far too often when p or n is small.
    """
    m, pairs = n - 1, p * (p - 1) / 2
    if m < 3:
        return 1.0
    # One squared correlation is Beta(1/2, (m − 1)/2). They are independent in twos, but not in triangles.
    variance = 2 * (m - 1) / (m**2 * (m + 2))
    third = 8 * (m - 1) * (m - 2) / (m**3 * (m + 2) * (m + 4))
    triangle = variance**1.5 / np.sqrt((m - 1) * (m + 2) / 2)
    skewness = (third + 2 * (p - 2) * triangle) / (np.sqrt(pairs) * variance**1.5)
    score, shape = (mean_square - 1 / m) * np.sqrt(pairs / variance), 4 / skewness**2
    return float(special.gammaincc(shape, max(shape + score * np.sqrt(shape), 0)))
