"""Stepwise neighbourhood selection from a PCGLASSO fit: add the edges that it lacks, drop the needless ones.

An edge is kept if the mean likelihood ratio statistic of its two ends' regressions exceeds a threshold. The
constants were set on the graphs of `python -m benchmarks.networks.tuning`.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from pcg_dask._blas import one_blas_thread
from pcg_dask.inference.neighbours import Neighbourhoods, Pairs
from pcg_dask.inference.sample_sizes import SampleSizes
from pcg_dask.inference.screening import promising_pairs
from pcg_dask.solver import Weights
from pcg_dask.solver.correlation_matrix import Correlation

# Up to this many variables, every pair is a candidate.
MOST_UNSCREENED = 1000
# Beyond this many, a search that admits many chance edges has ever fewer candidates.
_MOST_DENSELY_SEARCHED = 300

# The first threshold is log n + 2 log p less this.
_DISCOUNT = 3.0
# A lower threshold must bring more edges than this many times those of chance, and this many deviations more.
_CHANCE_WEIGHT = 1.3
_CHANCE_DEVIATIONS = 1.5
# The strict threshold admits this many edges by chance. A lower one must gain `_LEAST_GAIN` edges on it.
_STRICT_CHANCE = 0.1
_LEAST_GAIN = 2.0
# A hub has more neighbours than this, and than this many times the mean.
_HUB_DEGREE, _HUB_RATIO = 12, 4
_LOWEST_HUB_THRESHOLD = 0.5
_NEARLY_ALL = 0.75
# Up to this many rows, an edge of the denser fit may fall one standard error short; then less.
_FULL_SLACK_ROWS = 50
# The steps do not climb one objective, so a pair could come and go for ever.
_MOST_FLIPS = 6


def refine(
    correlation: Correlation,
    sizes: SampleSizes | float,
    start: Pairs,
    denser: Pairs,
    weights: Weights | None = None,
) -> tuple[Neighbourhoods, np.ndarray, float]:
    """Refine the fit `start`.

    Return the graph; a mark for its edges and for the near misses that the fit `denser` holds; and the
    number of pairs that would pass the ordinary thresholds by chance.

    A pair with a penalty weight of 0 is always an edge, and one with an infinite weight never.
    """
    p = len(correlation)
    graph = Neighbourhoods(correlation, sizes, start, np.ones(len(start[0]), dtype=bool))
    n = graph.n
    first_threshold = max(np.log(n * p**2) - _DISCOUNT, np.log(n))
    if p <= MOST_UNSCREENED:
        rows, cols = np.triu_indices(p, 1)
    else:
        graph = graph.among(denser)[0]
        _add_and_drop(graph, lambda: first_threshold, weights)
        rows, cols = promising_pairs(graph)
    graph, places = graph.among((np.r_[denser[0], rows], np.r_[denser[1], cols]))
    _add_and_drop(graph, lambda: first_threshold, weights)

    # In most tables the edges of one sign far outnumber the others, so each sign has its own threshold.
    def signs() -> np.ndarray:
        return (graph.partial.sum(axis=0) > 0).astype(int)

    of_each_sign = max(weights.n_penalised if weights else p * (p - 1) / 2, 1) / 2
    strict = special.chdtri(1, min(_STRICT_CHANCE / of_each_sign, 0.05))

    def calibrate() -> tuple[np.ndarray, float]:
        """Return each sign's threshold, and the number of pairs that would pass by chance."""
        ordinary = ~_hubs(graph)[graph.ends].any(axis=0) & (_prior_knowledge(graph, weights) == 0)
        gains = [_gains(graph)[ordinary & (signs() == sign)] for sign in (0, 1)]
        found = np.array([_best_threshold(each, of_each_sign, strict) for each in gains]).clip(np.log(n))
        if (graph.degree[_hubs(graph)] > _NEARLY_ALL * p).any():
            # The least error in such a hub's column, even that of ranks, leaves all its neighbours slightly
            # correlated, which would pass for many weak edges.
            found = found.clip(strict)
        return found, float(of_each_sign * special.chdtrc(1, found).sum())

    thresholds, chance = calibrate()
    if chance > p and _MOST_DENSELY_SEARCHED < p <= MOST_UNSCREENED:
        # So low a threshold would fill every neighbourhood with chance edges, a few at a time, for minutes.
        # The candidates shrink from all pairs to those that are screened for in a wider table.
        rows, cols = promising_pairs(graph, max(_MOST_DENSELY_SEARCHED**4 // p**3, 10))
        graph, places = graph.among((np.r_[denser[0], rows], np.r_[denser[1], cols]))
        thresholds, chance = calibrate()
    _add_and_drop(graph, lambda: thresholds[signs()], weights)

    # In few rows, one neighbour stands in for several weak ones, all of which the penalised fit keeps.
    held, kept = places[: len(denser[0])], graph.joined.copy()
    threshold, slack = thresholds[signs()[held]], min(_FULL_SLACK_ROWS / n, 1)
    kept[held] |= (threshold < strict) & (np.sqrt(_gains(graph)[held]) + slack > np.sqrt(threshold))
    return graph, kept, chance


def _hubs(graph: Neighbourhoods) -> np.ndarray:
    return graph.degree > max(_HUB_DEGREE, _HUB_RATIO * graph.degree.mean())


def _prior_knowledge(graph: Neighbourhoods, weights: Weights | None) -> np.ndarray | float:
    """Return what to add to each pair's gain."""
    if weights is None:
        return 0.0
    each = weights.at(*graph.ends)
    return np.select([each == 0, np.isinf(each)], [np.inf, -np.inf])


def _gains(graph: Neighbourhoods) -> np.ndarray:
    """Average each pair's likelihood ratio statistics over the ends that have one."""
    return graph.gain.sum(axis=0) / np.maximum((~graph.crowded)[graph.ends].sum(axis=0), 1)


def _best_threshold(gains: np.ndarray, n_pairs: float, strict: float) -> float:
    """Return the threshold at which the pairs that exceed it most outnumber those that noise would give."""
    gains = np.sort(gains[gains > 1])[::-1]
    chance = n_pairs * special.chdtrc(1, gains)
    excess = np.arange(1, len(gains) + 1) - _CHANCE_WEIGHT * chance - _CHANCE_DEVIATIONS * np.sqrt(chance)
    best = np.argmax(np.r_[0, excess - _LEAST_GAIN * (gains < strict)])
    return float(min(strict, gains[best - 1] - 0.01) if best else strict)


@one_blas_thread()  # Else every flip would set the process's threads, and restore them.
def _add_and_drop(
    graph: Neighbourhoods, threshold: Callable[[], np.ndarray | float], weights: Weights | None
) -> None:
    """Add and drop edges, the clearest first, until every edge passes its threshold and no other pair does."""
    flips, known = np.zeros(len(graph.joined), dtype=np.int8), _prior_knowledge(graph, weights)
    while True:
        # A hub's pairs are likely to be edges: they get BIC's threshold, with the hub's odds for a prior.
        odds = graph.degree.clip(1) / (graph.p - graph.degree)
        at_hub = np.where(_hubs(graph), np.log(graph.n / odds**2).clip(_LOWEST_HUB_THRESHOLD), np.inf)
        surplus = _gains(graph) + known - np.minimum(threshold(), at_hub[graph.ends].min(axis=0))
        improvement = np.where(graph.joined, -surplus, surplus)
        due = np.flatnonzero((improvement > 0) & (flips < _MOST_FLIPS))
        if not len(due):
            return
        due = due[np.argsort(-improvement[due], kind="stable")]
        # Steps that share no variable leave each other's gains as they are, so they are taken together.
        rank, first = np.arange(len(due)), np.full(graph.p, len(due))
        for end in graph.ends:
            np.minimum.at(first, end[due], rank)
        due = due[(first[graph.ends[:, due]] == rank).all(axis=0)]
        flips[due] += 1
        graph.flip(due)
