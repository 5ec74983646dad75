"""The prior over graphs, which a chain learns as it goes (empirical Bayes, by stochastic EM).

A pair's statistic follows a two-groups model: normal around 0 without an edge, and a mixture of normals with
one. The prior learns the mixture's weights, the width of the null, how many edges there are, and how far
they gather at hubs. `python -m benchmarks.networks.chain_tuning` varies the constants.
"""

from __future__ import annotations

import numpy as np

from pcg_dask.inference.averaging.gibbs_kernels import STEPS_PER_UNIT

# The sizes of an edge, in standard errors. The smallest is that of this partial correlation, within these
# bounds: weaker edges cannot be told from the null, and would multiply.
_SMALL_EDGE, _SMALLEST_SIZES = 0.25, (2.0, 2.6)
_LARGEST_SIZE, _N_SIZES = 10, 6
_SIZE_SPREAD = 0.2
_STATISTICS = np.arange(-9 * STEPS_PER_UNIT, 9 * STEPS_PER_UNIT + 1) / STEPS_PER_UNIT
# At each level a pair has half the rows of the one before, and at the last it has none.
N_LEVELS = 8
# The starting values weigh as much as this many edges, or pairs for the null.
_SIZE_COUNT, _SIGN_COUNT, _NULL_COUNT = 6, 4, 10
_LEARNING_RATE = 0.4
# Real tables would take any number of edges. The prior expects at most this share of the pairs, and at most
# one edge per variable for this many times log p rows.
_MOST_DENSITY = 0.2
_ROWS_PER_EDGE = 6
_FEWEST_EDGES_PER_VARIABLE = 1.5
# Partial correlations with up to this standard deviation, spread over all pairs, may widen the null.
# Up to this many rows they could not be told from weak edges.
_BACKGROUND, _BACKGROUND_ROWS = 0.055, 100
# Any wider, and pairs that the tests leave in no doubt would count as background.
_WIDEST_NULL = 1.5
# Of a gamma distribution of the variables' expected degrees: the smaller, the more the hubs stand out.
_HUB_SHAPES = 0.3, 5.0


def information_levels(n: np.ndarray, typical_n: float) -> np.ndarray:
    """Return how many times each pair's effective sample size is halved, relative to the typical one."""
    halvings = -np.log2(np.maximum(n - 3, 1e-9) / max(typical_n - 3, 1))
    return np.rint(halvings).clip(0, N_LEVELS - 1).astype(np.int64)


def _likelihood_ratios(n: float, n_levels: int) -> np.ndarray:
    """Return each size's density over the null's, indexed (level, statistic, sign and size)."""
    shrinking = np.r_[2 ** (-np.arange(N_LEVELS - 1) / 2), 0][:n_levels]
    sizes = np.geomspace(np.clip(_SMALL_EDGE * n**0.5, *_SMALLEST_SIZES), _LARGEST_SIZE, _N_SIZES)
    means = shrinking[:, None, None] * np.r_[-sizes, sizes]
    variances, z = 1 + (_SIZE_SPREAD * means) ** 2, _STATISTICS[:, None]
    return np.exp((z**2 - (z - means) ** 2 / variances) / 2) / np.sqrt(variances)


class GraphPrior:
    """The learnt values. `n_pairs` counts the pairs that may or may not be edges, candidates or not."""

    def __init__(self, n: float, p: int, n_pairs: int, n_levels: int) -> None:
        self._n, self._p, self._n_pairs, self._ratios = n, p, n_pairs, _likelihood_ratios(n, n_levels)
        self._sizes = np.full(_N_SIZES, 1 / _N_SIZES)
        # The share of edges with the sign of the implied correlation: where that is 0, and elsewhere.
        self._agreeing = np.full(2, 0.5)
        self.density, self.null_width = min(1 / p, _MOST_DENSITY), 1.0
        self.mean_degree, self.hub_shape = 1.0, _HUB_SHAPES[1]

    @property
    def agreement(self) -> float:
        """The mean product of an edge's sign and that of its implied correlation."""
        return float(2 * self._agreeing[1] - 1)

    def _mixture(self) -> np.ndarray:
        return np.hstack([np.outer(1 - self._agreeing, self._sizes), np.outer(self._agreeing, self._sizes)])

    def _bayes_factors(self) -> np.ndarray:
        return self._mixture() @ self._ratios.transpose(0, 2, 1)

    def odds(self) -> np.ndarray:
        """Return an average pair's posterior odds, indexed (level, implied correlation is not 0, statistic)."""
        return self._bayes_factors() * (self.density / (1 - self.density))

    def learn_edges(self, place: np.ndarray, chance: np.ndarray, degree: np.ndarray) -> None:
        """Update the edges' sizes, signs, number and hubs from a round's results for the undetermined pairs."""
        factors = self._bayes_factors()
        edges = np.bincount(place, chance, factors.size).reshape(factors.shape)
        counts = (((edges / factors) @ self._ratios).sum(axis=0) * self._mixture()).reshape(2, 2, -1)
        by_size, by_sign = (
            counts.sum(axis=(0, 1)) + _SIZE_COUNT / _N_SIZES,
            counts.sum(axis=2) + _SIGN_COUNT / 2,
        )
        self._sizes += _LEARNING_RATE * (by_size / by_size.sum() - self._sizes)
        self._agreeing[1] += _LEARNING_RATE * (by_sign[1, 1] / by_sign[1].sum() - self._agreeing[1])

        p = self._p
        most = p * max(self._n / (_ROWS_PER_EDGE * np.log(p)), _FEWEST_EDGES_PER_VARIABLE)
        self.density = min(min(chance.sum() + 0.5, most) / (self._n_pairs + 1), _MOST_DENSITY)
        self.mean_degree = mean = max(degree.sum() / p, 0.05)
        beyond_chance = max(degree @ degree / p - mean**2 - mean * (1 - mean / p), 1e-3)
        self.hub_shape = min(max(mean**2 / beyond_chance, _HUB_SHAPES[0]), _HUB_SHAPES[1])

    def learn_null(self, place: np.ndarray, chance: np.ndarray) -> None:
        """Update the null's width (Efron's empirical null) from pairs that were picked without screening."""
        squares = (self.null_width * _STATISTICS[place % len(_STATISTICS)]) ** 2
        variance = (squares @ (1 - chance) + _NULL_COUNT) / ((1 - chance).sum() + _NULL_COUNT)
        widest = 1 + (self._n - _BACKGROUND_ROWS) * _BACKGROUND**2
        self.null_width = max(min(variance, widest, _WIDEST_NULL**2), 1) ** 0.5
