"""The compiled inner loop of the sampler: one Gibbs update of every candidate pair.

A pair is seen from both of its ends, each regressed on its own neighbours. `Ends` lists these views,
grouped by variable, and `State` holds the graph with the partial correlation of every view.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pcg_dask.solver.kernels.jit import inner, kernel

_TINY = 1e-9
# A pair's statistic is kept to this many parts of a standard error.
STEPS_PER_UNIT = 20
# A variable is regressed again once this share of its neighbours has changed, and at every round.
_STALE_SHARE = 1 / 8
# A pair of two hubs is at most this many times as likely to be an edge as an average pair.
_MOST_ATTRACTION = 50.0


class Ends(NamedTuple):
    """The candidate pairs as adjacency lists. Variable i has the views `first[i]` to `first[i + 1]`."""

    first: np.ndarray
    # For each view: the other variable, the pair's index, and the two variables' correlation.
    partner: np.ndarray
    pair: np.ndarray
    marginal: np.ndarray
    # For each pair: its two views, shape (pairs, 2).
    views: np.ndarray


class State(NamedTuple):
    """A graph, and what each variable's regression on its neighbours says about its candidate partners."""

    joined: np.ndarray
    degree: np.ndarray
    # For each variable: flips since its last regression, and whether its degree let that be computed.
    stale: np.ndarray
    regressed: np.ndarray
    # For each view: the partial correlation, the number of variables that it is given, and the part of the
    # marginal correlation that those explain.
    partial: np.ndarray
    given: np.ndarray
    implied: np.ndarray
    # Working space: the positions of a variable's neighbours among its views, and rows as long as those.
    neighbours: np.ndarray
    rows: np.ndarray


@inner
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    # Four sums in a fixed order: nearly as fast as letting the compiler reorder one.
    w = x = y = z = 0.0
    whole = len(a) - len(a) % 4
    for k in range(0, whole, 4):
        w += a[k] * b[k]
        x += a[k + 1] * b[k + 1]
        y += a[k + 2] * b[k + 2]
        z += a[k + 3] * b[k + 3]
    for k in range(whole, len(a)):
        w += a[k] * b[k]
    return (w + x) + (y + z)


@inner
def _regress(matrix: np.ndarray, ends: Ends, state: State, variable: int) -> None:
    """Regress a variable on its neighbours, by a Cholesky factorisation that extends to all its partners."""
    start, partner, rows, neighbours = ends.first[variable], ends.partner, state.rows, state.neighbours
    size, degree = ends.first[variable + 1] - start, state.degree[variable]
    state.stale[variable] = 0
    state.regressed[variable] = degree <= len(neighbours)
    if not state.regressed[variable]:
        return
    covariance, variance, scores, inverse = rows[-1], rows[-2], rows[-3], rows[-4]
    found, unexplained = 0, 1.0
    for v in range(size):
        covariance[v], variance[v] = ends.marginal[start + v], 1.0
        if state.joined[ends.pair[start + v]]:
            neighbours[found] = v
            found += 1
    for a in range(degree):
        row, source = rows[a], matrix[partner[start + neighbours[a]]]
        if matrix.shape[0] == matrix.shape[1]:
            for v in range(size):
                row[v] = source[partner[start + v]]
        else:
            for v in range(size):
                row[v] = _dot(source, matrix[partner[start + v]])
        row[neighbours[a]] = 1.0
        for b in range(a):
            earlier = rows[b]
            share = earlier[neighbours[a]]
            for v in range(size):
                row[v] -= share * earlier[v]
        row[neighbours[a]] = max(row[neighbours[a]], _TINY)
        scale = 1 / math.sqrt(row[neighbours[a]])
        scores[a] = score = covariance[neighbours[a]] * scale
        unexplained -= score * score
        for v in range(size):
            row[v] *= scale
            covariance[v] -= score * row[v]
            variance[v] -= row[v] * row[v]
    unexplained = max(unexplained, _TINY)
    for v in range(size):
        state.partial[start + v] = covariance[v] / math.sqrt(unexplained * max(variance[v], _TINY))
        state.implied[start + v] = ends.marginal[start + v] - covariance[v]
        state.given[start + v] = degree
    # A neighbour is given the others only. That takes its column of the inverse triangle.
    for a in range(degree):
        precision = slope = 0.0
        for b in range(a, degree):
            entry = 1.0 if a == b else 0.0
            for c in range(a, b):
                entry -= rows[c, neighbours[b]] * inverse[c]
            inverse[b] = entry / rows[b, neighbours[b]]
            precision += inverse[b] * inverse[b]
            slope += inverse[b] * scores[b]
        view = start + neighbours[a]
        state.partial[view] = slope / math.sqrt(precision * unexplained + slope * slope)
        state.implied[view] = ends.marginal[view] - slope / precision
        state.given[view] = degree - 1


@inner
def _signed_root(partial: float, given: int, n: float) -> float:
    """Return the signed root of the likelihood ratio statistic, with Bartlett's correction."""
    square = min(partial * partial, 1 - _TINY)
    return math.copysign(math.sqrt(-max(n - 2.5 - given, 0.0) * math.log1p(-square)), partial)


@kernel
def gibbs_round(
    matrix: np.ndarray,
    ends: Ends,
    state: State,
    order: np.ndarray,
    uniform: np.ndarray,
    n: np.ndarray,
    level: np.ndarray,
    tilt: np.ndarray,
    odds: np.ndarray,
    null_width: float,
    hub_shape: float,
    mean_degree: float,
    is_start: int,
    chance: np.ndarray,
    place: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Draw each pair in `order` anew, given the rest of the graph.

    `matrix` is the correlation matrix or, if it is not square, its factor. `uniform`, `n`, `level` and `tilt`
    have an entry for each pair. `odds` is `GraphPrior.odds`. Each pair's conditional probability is written
    to `chance`, and its flat index in `odds` to `place`. The (3, pairs) `sums` gain that probability: as it is,
    with the sign of the pair's statistic, and with the sign of its implied correlation.
    """
    degree, middle = state.degree, odds.shape[2] // 2
    for variable in range(len(degree)):
        if state.stale[variable]:
            _regress(matrix, ends, state, variable)
    for pair in order:
        one, other = ends.views[pair, 0], ends.views[pair, 1]
        i, j, joined = ends.partner[other], ends.partner[one], state.joined[pair]
        # One end speaks for both if the other has too many neighbours. If both do, their last views stand.
        # At the start the end with fewer does, or a hub would stop growing once its first neighbours explain it.
        if degree[i] < degree[j] and (is_start or (state.regressed[i] and not state.regressed[j])):
            other = one
        elif degree[j] < degree[i] and (is_start or (state.regressed[j] and not state.regressed[i])):
            one = other
        a = _signed_root(state.partial[one], state.given[one], n[pair])
        b = _signed_root(state.partial[other], state.given[other], n[pair])
        implied = (state.implied[one] + state.implied[other]) / 2
        # Unlike the sign itself, its agreement with the implied correlation survives negating a column.
        statistic = (a + b) / 2 / null_width * (-1.0 if implied < 0 else 1.0)
        step = int(min(max(statistic * STEPS_PER_UNIT + middle, 0), 2 * middle) + 0.5)
        has_sign = int(abs(implied) > _TINY)
        attraction = (degree[i] - joined + hub_shape) * (degree[j] - joined + hub_shape)
        attraction = min(attraction / (mean_degree + hub_shape) ** 2, _MOST_ATTRACTION)
        chance[pair] = 1 - 1 / (1 + odds[level[pair], has_sign, step] * attraction * tilt[pair])
        place[pair] = (2 * level[pair] + has_sign) * odds.shape[2] + step
        sums[0, pair] += chance[pair]
        sums[1, pair] += math.copysign(chance[pair], a + b)
        sums[2, pair] += math.copysign(chance[pair], implied) * has_sign
        if (uniform[pair] < chance[pair]) != joined:
            state.joined[pair] = not joined
            for variable in (i, j):
                degree[variable] += -1 if joined else 1
                state.stale[variable] += 1
                if state.stale[variable] >= _STALE_SHARE * degree[variable]:
                    _regress(matrix, ends, state, variable)
