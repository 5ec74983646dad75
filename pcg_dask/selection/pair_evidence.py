"""What a correlation matrix says about each pair, and the rules that need nothing else."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from pcg_dask.inference.neighbours import Neighbourhoods, Pairs
from pcg_dask.inference.pair_tests import PairTests
from pcg_dask.inference.sample_sizes import SampleSizes
from pcg_dask.inference.stepwise import refine
from pcg_dask.solver import Weights
from pcg_dask.solver.correlation_matrix import Correlation

# Edges per variable in the fit that is refined, and in the denser one that decides borderline pairs.
_START, _DENSER = 1, 2
# The level of each of the two tests that tell a signal from noise.
_SIGNAL_LEVEL = 0.005


@dataclass(frozen=True, eq=False)
class PairEvidence:
    """`fit_of_size` gives the edges of the penalised fit nearest to a size."""

    correlation: Correlation
    sizes: SampleSizes
    mean_square: float
    weights: Weights | None
    fit_of_size: Callable[[int], Pairs]

    @cached_property
    def search(self) -> tuple[Neighbourhoods, np.ndarray, float]:
        """The result of the stepwise search, as `refine` returns it."""
        start, denser = (self.fit_of_size(size * len(self.correlation)) for size in (_START, _DENSER))
        return refine(self.correlation, self.sizes, start, denser, self.weights)

    @cached_property
    def tests(self) -> PairTests:
        return PairTests(self.search[0])

    @property
    def independence_p_value(self) -> float:
        return independence_p_value(self.mean_square, len(self.correlation), self.sizes.n)

    @property
    def has_signal(self) -> bool:
        """Many weak edges show in the test of independence, and a few strong ones in their own tests."""
        if self.independence_p_value < _SIGNAL_LEVEL:
            return True
        return bool(self.tests.p_value.min() * self.tests.n_pairs < _SIGNAL_LEVEL)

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
