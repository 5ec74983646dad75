"""The probability of every edge: chains over graphs, pooled with the resamples' edge frequencies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, special

from pcg_dask.inference.averaging.candidates import left_to_the_data, prior_tilt
from pcg_dask.inference.averaging.chains import Chain, run_chain
from pcg_dask.inference.averaging.pair_screening import screen
from pcg_dask.inference.neighbours import Pairs
from pcg_dask.inference.sample_sizes import SampleSizes
from pcg_dask.solver import Weights
from pcg_dask.solver.correlation_matrix import Correlation

FEWEST_CHAINS, MOST_CHAINS = 8, 64
RESAMPLES_PER_CHAIN = 4
# An edge is present from this probability on, and can be absent up to one less this.
SURE = 0.9
# To call an edge absent, its interval must also include 0 and rule out a partial correlation of this size.
RULED_OUT = 0.25

_MOST_DRAWS = 256
# With few rows per variable the chains are too sure, and miss edges that the penalised fits find. These are
# the coefficients of the logistic regression that corrects them (`python -m benchmarks.networks.chain_tuning`).
CALIBRATION = 0.44, 1.06, 0.16
_FREQUENCY_RANGE = 0.02, 0.98
# Where there are few fits or none, the chains' probability stands in for the frequency, as this many fits.
_STAND_IN_FITS = 2
# Pure noise can give about this many credible edges, and this many more per variable. It needs no correction.
_NOISE_EDGES, _NOISE_EDGES_PER_VARIABLE = 1.0, 0.005
_LOWEST_CUT = 0.25
# The mean sign of the edges is estimated on this grid.
_MEAN_SIGNS = np.linspace(-0.95, 0.95, 39)
# The Bayes factor of a pair that the screening passed over.
_SCREENED_OUT = 0.1


@dataclass(frozen=True, eq=False)
class EdgeProbabilities:
    """The arrays have an entry for each candidate pair. `at` gives the probability of any pair."""

    p: int
    pairs: Pairs
    probability: np.ndarray
    # Before signs and frequencies were added. Neither the seed nor the columns' order, scale or sign changes it.
    chain_probability: np.ndarray
    # Graphs drawn with these probabilities, as bits: shape (draws, pairs / 8).
    graphs: np.ndarray
    n_chains: int
    # The prior probability of an edge.
    density: float
    # The default network has the pairs with at least this probability.
    cut: float
    # The share of its edges that other chains and resamples would be expected to replace.
    unsettled: float
    sizes: SampleSizes
    weights: Weights | None = None

    @cached_property
    def draws(self) -> sparse.csr_array:
        """The drawn graphs as a boolean matrix of shape (draws, pairs)."""
        held = [np.flatnonzero(np.unpackbits(graph)) for graph in self.graphs]
        starts = np.cumsum([0, *map(len, held)])
        entries = np.ones(starts[-1], bool), np.concatenate(held), starts
        return sparse.csr_array(entries, shape=(len(held), len(self.probability)))

    def at(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """Return the probability of each pair `(rows[k], cols[k])`, a candidate or not."""
        ends = np.minimum(rows, cols), np.maximum(rows, cols)
        codes, wanted = (first.astype(np.int64) * self.p + second for first, second in (self.pairs, ends))
        order = np.argsort(codes)
        places = order[np.searchsorted(codes, wanted, sorter=order).clip(max=len(codes) - 1)]
        found, others = self.probability[places], np.flatnonzero(codes[places] != wanted)
        ends = ends[0][others], ends[1][others]
        # The fewer rows a pair has, the less it means that it was passed over.
        factor = (1 + self.sizes.at(*ends) / self.sizes.n / _SCREENED_OUT**2) ** -0.5
        found[others] = 1 - 1 / (1 + self.density * factor * prior_tilt(self.weights, ends))
        return found


def verdicts(probability: np.ndarray, ci_lower: np.ndarray, ci_upper: np.ndarray) -> np.ndarray:
    """Return "present", "absent" or "undecided" for each pair. Absence takes evidence, not just a sparse prior."""
    is_near_zero = (ci_lower * ci_upper <= 0) & (np.maximum(-ci_lower, ci_upper) < RULED_OUT)
    is_small = (probability <= 1 - SURE) & is_near_zero
    return np.select([probability >= SURE, is_small | (probability == 0)], ["present", "absent"], "undecided")


def chain_count(resamples: int) -> int:
    return min(max(resamples // RESAMPLES_PER_CHAIN, FEWEST_CHAINS), MOST_CHAINS)


def edge_probabilities(
    correlation: Correlation,
    sizes: SampleSizes,
    weights: Weights | None = None,
    n_chains: int = FEWEST_CHAINS,
) -> EdgeProbabilities:
    """Run the chains here and now, with no frequencies."""
    candidates = screen(correlation, sizes, weights)
    chains = [run_chain(candidates, index) for index in range(n_chains)]
    return pool_chains(len(correlation), candidates.pairs, chains, sizes, weights)


def pool_chains(
    p: int,
    pairs: Pairs,
    chains: Sequence[Chain],
    sizes: SampleSizes,
    weights: Weights | None,
    frequency: np.ndarray | float = 0.0,
    n_fits: int = 0,
) -> EdgeProbabilities:
    """Average the chains, and add as evidence each pair's `frequency` among `n_fits` penalised fits."""
    mean = np.asarray(sum(chain.probability.astype(float) for chain in chains)) / len(chains)
    variance = (
        sum((chain.probability - mean) ** 2 for chain in chains) / len(chains) / max(len(chains) - 1, 1)
    )
    is_open = left_to_the_data(prior_tilt(weights, pairs))
    credible = (mean[is_open] ** 2).sum() / (_NOISE_EDGES + _NOISE_EDGES_PER_VARIABLE * p)
    width, sign_factor = -np.expm1(-credible) * p / (sizes.n + p), _sign_factors(chains, mean, is_open)
    frequency = np.asarray(n_fits * frequency + _STAND_IN_FITS * mean) / (n_fits + _STAND_IN_FITS)

    def corrected(chained: np.ndarray, held: np.ndarray) -> np.ndarray:
        log_odds = special.logit(chained.clip(1e-12, 1 - 1e-12)) + np.log(sign_factor)
        return np.where(is_open, calibrated(log_odds, held, width), mean)

    probability = _rounded(corrected(mean, frequency))
    cut = max(_best_cut(probability), _LOWEST_CUT)
    error = np.sqrt(variance)
    spread = np.sqrt(frequency * (1 - frequency) * n_fits) / (n_fits + _STAND_IN_FITS)
    errors = (
        corrected(mean + error, frequency) - corrected(mean - error, frequency),
        corrected(mean, frequency + spread) - corrected(mean, frequency - spread),
    )
    # How often each pair would be selected if everything were run again.
    again = special.ndtr((probability - cut + 1e-7) / (np.hypot(*errors) / 2 + 1e-9))
    return EdgeProbabilities(
        p,
        pairs,
        probability,
        _rounded(mean),
        _redrawn(chains, mean, probability),
        len(chains),
        float(np.mean([chain.density for chain in chains])),
        cut,
        round(float((again * (1 - again)).sum() / max(again.sum(), 1)), 4),
        sizes,
        weights,
    )


def _sign_factors(chains: Sequence[Chain], probability: np.ndarray, is_open: np.ndarray) -> np.ndarray:
    """Return the factor on each pair's odds from learning that most edges have one sign.

    This is the one step that depends on how the columns are keyed.
    """
    total = len(chains) * np.maximum(probability, 1e-12)
    found = sum(chain.signed for chain in chains) / total
    # What the chains' prior has already made of the signs must not count twice.
    expected = sum(chain.signed_by_prior for chain in chains) / total

    def factors(mean_sign: float) -> np.ndarray:
        return (1 + mean_sign * found) / (1 + mean_sign * expected)

    def log_posterior(mean_sign: float) -> float:
        return np.log1p(probability * (factors(mean_sign) - 1))[is_open].sum() + np.log1p(-(mean_sign**2))

    return factors(max(_MEAN_SIGNS, key=log_posterior))


def calibrated(
    log_odds: np.ndarray, frequency: np.ndarray, width: float, coefficients: Sequence[float] = CALIBRATION
) -> np.ndarray:
    """Return probabilities for the chains' log odds, corrected the more the larger `width`, about p / (n + p)."""
    flattening, shift, slope = coefficients
    evidence = shift + slope * special.logit(frequency.clip(*_FREQUENCY_RANGE))
    return special.expit(log_odds + width * (evidence - flattening * log_odds))


def _rounded(values: np.ndarray) -> np.ndarray:
    """Drop the digits that mean nothing, and that would fill the store."""
    return values.astype(np.float32).astype(float)


def _best_cut(probability: np.ndarray) -> float:
    """Return the probability down to which pairs raise the expected F1 score, which is half that score."""
    ranked = np.sort(probability)[::-1]
    return float((ranked.cumsum() / (np.arange(1, len(ranked) + 1) + ranked.sum())).max())


def _redrawn(chains: Sequence[Chain], before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Take graphs evenly from the chains, and add and drop edges at random so that they follow `after`."""
    graphs = [graph for chain in chains for graph in chain.graphs]
    add, keep = (after - before) / np.maximum(1 - before, 1e-12), after / np.maximum(before, 1e-12)
    random, chosen = np.random.default_rng(2), np.linspace(0, len(graphs) - 1, min(len(graphs), _MOST_DRAWS))
    joined = (np.unpackbits(graphs[round(each)], count=len(after)) for each in chosen)
    return np.array([np.packbits(random.random(len(after)) < np.where(each, keep, add)) for each in joined])
