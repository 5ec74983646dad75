"""A Gibbs chain over graphs. Its random numbers follow from its index, so no seed changes it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pcg_dask._blas import one_blas_thread
from pcg_dask.inference.averaging.candidates import Candidates, left_to_the_data
from pcg_dask.inference.averaging.gibbs_kernels import Ends, State, gibbs_round
from pcg_dask.inference.averaging.graph_prior import GraphPrior, information_levels
from pcg_dask.inference.neighbours import CROWDED_SHARE

_ROUNDS, BURN_IN = 40, 8
# In these first rounds a pair is judged from its end with fewer neighbours, which lets hubs form.
_START_ROUNDS = 2
_ROUNDS_PER_DRAW = 2
# After the burn-in the prior moves little, and updating it would take most of a small table's time.
_ROUNDS_PER_UPDATE = 4
# However many rows there are, a regression on more neighbours than this would take too long.
_CROWDED_COUNT = 100


@dataclass(frozen=True, eq=False)
class Chain:
    """Each candidate's mean conditional probability, and drawn graphs as bits, shape (draws, pairs / 8)."""

    probability: np.ndarray
    graphs: np.ndarray
    density: float
    # The probability times the mean sign of the edge: as found, and as the prior would have it.
    signed: np.ndarray
    signed_by_prior: np.ndarray


def _empty_graph(candidates: Candidates) -> State:
    p, n_pairs, widest = len(candidates.matrix), len(candidates.n), int(np.diff(candidates.ends.first).max())
    most = min(int(CROWDED_SHARE * candidates.typical_n), _CROWDED_COUNT, widest)
    return State(
        joined=np.zeros(n_pairs, bool),
        degree=np.zeros(p, np.int64),
        stale=np.ones(p, np.int64),
        regressed=np.ones(p, bool),
        partial=np.zeros(2 * n_pairs),
        given=np.zeros(2 * n_pairs, np.int64),
        implied=np.zeros(2 * n_pairs),
        neighbours=np.zeros(most, np.int64),
        rows=np.zeros((most + 4, widest)),
    )


@one_blas_thread()
def run_chain(candidates: Candidates, index: int, rounds: int = _ROUNDS) -> Chain:
    """Run one chain from the empty graph. A round visits every candidate once."""
    random, state = np.random.default_rng([1, index]), _empty_graph(candidates)
    # Dask hands over read-only arrays, for which numba would compile again.
    matrix, n, tilt, *lists = (
        np.require(each, requirements=["C", "W"])
        for each in (candidates.matrix, candidates.n, candidates.tilt, *candidates.ends)
    )
    ends, typical_n, n_pairs = Ends(*lists), candidates.typical_n, len(n)
    level = information_levels(n, typical_n)
    prior = GraphPrior(typical_n, len(matrix), candidates.n_open, int(level.max()) + 1)
    is_open = left_to_the_data(tilt)
    fair = np.flatnonzero(is_open & candidates.is_unscreened & (level == 0))
    # The strongest pairs enter first, but with a resample's noise, so that the chains start apart.
    strength = np.abs(ends.marginal[ends.views[:, 0]]).clip(max=1 - 1e-9)
    order = np.argsort(random.standard_normal(n_pairs) - np.arctanh(strength) * np.sqrt(n), kind="stable")
    chance, place, sums = np.zeros(n_pairs), np.zeros(n_pairs, np.int64), np.zeros((3, n_pairs))
    graphs, odds = [], prior.odds()
    for done in range(rounds):
        if done == BURN_IN:
            sums[:] = 0
        learnt = odds, prior.null_width, prior.hub_shape, prior.mean_degree, int(done < _START_ROUNDS)
        gibbs_round(
            matrix, ends, state, order, random.random(n_pairs), n, level, tilt, *learnt, chance, place, sums
        )
        if not done:
            order = np.arange(n_pairs)
        if done < BURN_IN or not done % _ROUNDS_PER_UPDATE:
            prior.learn_edges(place, chance * is_open, state.degree)
            # Until the graph has formed, edges that it lacks would pass for a wide null.
            if done >= BURN_IN // 2:
                prior.learn_null(place[fair], chance[fair])
            odds = prior.odds()
        if done >= BURN_IN and (done + 1) % _ROUNDS_PER_DRAW == 0:
            graphs.append(np.packbits(state.joined))
    probability, signed, implied = (sums / (rounds - BURN_IN)).astype(np.float32)
    return Chain(probability, np.array(graphs), prior.density, signed, implied * np.float32(prior.agreement))
