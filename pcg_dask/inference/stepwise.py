"""Unpenalised steps that repair a PCGLASSO fit: add the edges that it lacks, drop those that it invented.

An edge is worth keeping if it improves the regressions of its two ends by more than a price. The
constants were set on the graphs of `python -m benchmarks.networks.tuning`.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from pcg_dask._blas import one_blas_thread
from pcg_dask.inference.neighbours import Neighbourhoods, Pairs
from pcg_dask.inference.screening import promising_pairs
from pcg_dask.solver import Weights
from pcg_dask.solver.correlation_matrix import Correlation

# Up to this many variables, every pair is a candidate.
MOST_UNSCREENED = 1000

# The first price is log n + 2 log p less this.
_DISCOUNT = 3.0
# A lower price must bring more edges than this many times those of chance, and this many deviations more.
_CHANCE_WEIGHT = 1.3
_CHANCE_DEVIATIONS = 1.5
# The strict price admits this many edges by chance. A lower one must gain `_LEAST_GAIN` edges on it.
_STRICT_CHANCE = 0.1
_LEAST_GAIN = 2.0
# A hub has more neighbours than this, and than this many times the mean.
_HUB_DEGREE, _HUB_RATIO = 12, 4
_LOWEST_HUB_PRICE = 0.5
_NEARLY_ALL = 0.75
# Up to this many rows, an edge of the denser fit is spared one standard error; with more rows, less.
_ROWS_OF_DOUBT = 50
# The steps do not climb one objective, so a pair could come and go for ever.
_MOST_FLIPS = 6


def refine(
    correlation: Correlation, n: float, start: Pairs, denser: Pairs, weights: Weights | None = None
) -> tuple[Neighbourhoods, np.ndarray, float]:
    """Refine the fit `start`.

    Return the graph; a mark for its edges and for the near misses that the fit `denser` holds; and the
    number of pairs that would pay the ordinary prices by chance.

    A pair with a penalty weight of 0 is always an edge, and one with an infinite weight never.
    """
    p = len(correlation)
    graph = Neighbourhoods(correlation, n, start, np.ones(len(start[0]), dtype=bool))
    first_price = max(np.log(n * p**2) - _DISCOUNT, np.log(n))
    if p <= MOST_UNSCREENED:
        rows, cols = np.triu_indices(p, 1)
    else:
        graph = graph.among(denser)[0]
        _settle(graph, lambda: first_price, weights)
        rows, cols = promising_pairs(graph)
    graph, places = graph.among((np.r_[denser[0], rows], np.r_[denser[1], cols]))
    _settle(graph, lambda: first_price, weights)

    # In most tables the edges of one sign far outnumber the others, so each sign has its own price.
    def signs() -> np.ndarray:
        return (graph.partial.sum(axis=0) > 0).astype(int)

    ordinary = ~_hubs(graph)[graph.ends].any(axis=0) & (_prior_knowledge(graph, weights) == 0)
    of_each_sign = max(weights.n_penalised if weights else p * (p - 1) / 2, 1) / 2
    strict = special.chdtri(1, min(_STRICT_CHANCE / of_each_sign, 0.05))
    gains = [_gains(graph)[ordinary & (signs() == sign)] for sign in (0, 1)]
    prices = np.array([_price(each, of_each_sign, strict) for each in gains]).clip(np.log(n))
    if (graph.degree[_hubs(graph)] > _NEARLY_ALL * p).any():
        # The least error in such a hub's column, even that of ranks, leaves all its neighbours slightly
        # correlated, which would pass for many weak edges.
        prices = prices.clip(strict)
    _settle(graph, lambda: prices[signs()], weights)

    # In few rows, one neighbour stands in for several weak ones, all of which the penalised fit keeps.
    held, kept = places[: len(denser[0])], graph.joined.copy()
    price, benefit = prices[signs()[held]], min(_ROWS_OF_DOUBT / n, 1)
    kept[held] |= (price < strict) & (np.sqrt(_gains(graph)[held]) + benefit > np.sqrt(price))
    return graph, kept, float(of_each_sign * special.chdtrc(1, prices).sum())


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


def _price(gains: np.ndarray, n_pairs: float, strict: float) -> float:
    """Return the price at which the pairs that can pay it most outnumber those that noise would give."""
    gains = np.sort(gains[gains > 1])[::-1]
    chance = n_pairs * special.chdtrc(1, gains)
    excess = np.arange(1, len(gains) + 1) - _CHANCE_WEIGHT * chance - _CHANCE_DEVIATIONS * np.sqrt(chance)
    best = np.argmax(np.r_[0, excess - _LEAST_GAIN * (gains < strict)])
    return float(min(strict, gains[best - 1] - 0.01) if best else strict)


@one_blas_thread()  # Else every flip would set the process's threads, and restore them.
def _settle(graph: Neighbourhoods, price: Callable[[], np.ndarray | float], weights: Weights | None) -> None:
    """Add and drop edges, the clearest first, until every edge pays its price and no other pair could."""
    flips, known = np.zeros(len(graph.joined), dtype=np.int8), _prior_knowledge(graph, weights)
    while True:
        # A hub's pairs are likely to be edges: they pay BIC's price, with the hub's odds for a prior.
        odds = graph.degree.clip(1) / (graph.p - graph.degree)
        at_hub = np.where(_hubs(graph), np.log(graph.n / odds**2).clip(_LOWEST_HUB_PRICE), np.inf)
        surplus = _gains(graph) + known - np.minimum(price(), at_hub[graph.ends].min(axis=0))
        urge = np.where(graph.joined, -surplus, surplus)
        due = np.flatnonzero((urge > 0) & (flips < _MOST_FLIPS))
        if not len(due):
            return
        due = due[np.argsort(-urge[due], kind="stable")]
        # Steps that share no variable leave each other's gains as they are, so they are taken together.
        rank, first = np.arange(len(due)), np.full(graph.p, len(due))
        for end in graph.ends:
            np.minimum.at(first, end[due], rank)
        due = due[(first[graph.ends[:, due]] == rank).all(axis=0)]
        flips[due] += 1
        graph.flip(due)
