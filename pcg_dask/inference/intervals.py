"""The unshrunk partial correlations of pairs, with their confidence intervals."""

from typing import NamedTuple

import numpy as np
from scipy import special

from pcg_dask.inference.neighbours import RIDGE, Neighbourhoods

# With this many rows for each variable, conditioning on all the others costs a tenth of them at most.
ROWS_PER_VARIABLE = 10
# Beyond this, a variable is a linear function of the others up to rounding.
_LARGEST_PRECISION = 1e8
_FEWEST_DEGREES = 3
_DEGREES_PER_NEIGHBOUR = 2
# A variable is the hub of a pair if it has more neighbours than this, and than this many times the partner's.
_HUB_DEGREE, _HUB_RATIO = 12, 3
# Or if its effective sample size is smaller by this factor, and it has that many times the neighbours.
_NOISIER = 1.15
_BATCH_ENTRIES = 2**21


class Intervals(NamedTuple):
    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    # Of the test that the interval inverts.
    p_value: np.ndarray


def p_values(partial: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Test partial correlations by Student's t. With too few degrees of freedom, the answer is 1."""
    tail = special.betainc(np.maximum(degrees, 1) / 2, 0.5, 1 - partial**2)
    return np.where(degrees >= _FEWEST_DEGREES, tail, 1.0)


def degrees_left(graph: Neighbourhoods, pairs: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """Return degrees of freedom, less those of the neighbours and of the search for them among p variables."""
    return graph.pair_n[pairs] - 2 - _DEGREES_PER_NEIGHBOUR * neighbours - np.log(graph.p)


def whole_precision(graph: Neighbourhoods) -> np.ndarray | None:
    """Invert the correlation matrix, if the rows are many enough and no column depends on the others."""
    # Conditioning on a poorly measured variable would spread its noise to all pairs.
    if graph.sizes.by_variable(graph.p).min() < ROWS_PER_VARIABLE * graph.p:
        return None
    everyone = np.arange(graph.p)
    precision = np.linalg.inv(graph.correlation.block(everyone, everyone) + RIDGE * np.eye(graph.p))
    is_sound = (precision.diagonal() > 0.5) & (precision.diagonal() < _LARGEST_PRECISION)
    return precision if is_sound.all() else None


def hub_ends(graph: Neighbourhoods, pairs: np.ndarray) -> np.ndarray:
    """Mark, as (2, pairs), the ends with so many neighbours that conditioning on them would hide an edge."""
    ends = graph.ends[:, pairs]
    degree = graph.degree[ends]
    sizes = graph.sizes.by_variable(graph.p)[ends]
    # With gaps or coarse levels, even a few neighbours add so much error that the end's tests are weak.
    least = np.where(_NOISIER * sizes < sizes[::-1], 0, _HUB_DEGREE)
    return graph.crowded[ends] | (degree > np.maximum(least, _HUB_RATIO * degree[::-1].clip(1)))


def intervals(graph: Neighbourhoods, pairs: np.ndarray, precision: np.ndarray | None) -> Intervals:
    """Estimate the candidates at `pairs`: given all other variables, if there is a whole `precision`."""
    rows, cols = graph.ends[:, pairs]
    if precision is not None:
        partial = -precision[rows, cols] / np.sqrt(precision[rows, rows] * precision[cols, cols])
        return _by_fisher(partial, graph.pair_n[pairs] - graph.p)
    found = np.tile([[np.nan], [-1], [1], [1]], len(pairs))
    at_hub = hub_ends(graph, pairs)
    both, one = at_hub.sum(axis=0) == 0, at_hub.sum(axis=0) == 1
    found[:, both] = _by_fisher(*_given_both(graph, pairs[both]))
    found[:, one] = _at_hubs(graph, at_hub[0, one].astype(int), pairs[one])
    return Intervals(*found)


def _by_fisher(partial: np.ndarray, degrees: np.ndarray) -> Intervals:
    partial = partial.clip(-1 + RIDGE, 1 - RIDGE)
    # Fisher's z, with the half-width at which the interval reaches 0 just when the t test gives 0.05.
    centre, half_width = np.arctanh(partial), np.arcsinh(_critical_effect(degrees))
    return Intervals(
        partial, np.tanh(centre - half_width), np.tanh(centre + half_width), p_values(partial, degrees)
    )


def _critical_effect(degrees: np.ndarray) -> np.ndarray:
    """Return the r/√(1 − r²) that is just significant."""
    distinct, which = np.unique(np.maximum(degrees, 1), return_inverse=True)
    half_width = special.stdtrit(distinct, 0.975) / np.sqrt(distinct)
    return np.where(distinct >= _FEWEST_DEGREES, half_width, np.inf)[which]


def _given_both(graph: Neighbourhoods, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each pair's correlation given the neighbours of both ends, and its degrees of freedom."""
    (rows, cols), adjacency, correlation = graph.ends[:, pairs], graph.adjacency(), graph.correlation
    around = (adjacency[rows] + adjacency[cols]).tocsr()
    owner = np.repeat(np.arange(len(rows)), np.diff(around.indptr))
    others = (around.indices != rows[owner]) & (around.indices != cols[owner])
    members, sizes = around.indices[others], np.bincount(owner[others], minlength=len(rows))
    starts, partial = sizes.cumsum() - sizes, np.empty(len(rows))
    for size in np.unique(sizes):
        alike, identity = np.flatnonzero(sizes == size), np.eye(size + 2)
        width = size + 2 if correlation.root is None else correlation.root.shape[1]
        for batch in np.array_split(alike, 1 + len(alike) * (size + 2) * width // _BATCH_ENTRIES):
            index = np.c_[rows[batch], cols[batch], members[starts[batch, None] + np.arange(size)]]
            inverse = np.linalg.solve(correlation.blocks(index) + RIDGE * identity, identity[None, :, :2])
            partial[batch] = -inverse[:, 0, 1] / np.sqrt(np.abs(inverse[:, 0, 0] * inverse[:, 1, 1]))
    return partial, degrees_left(graph, pairs, sizes)


def _at_hubs(graph: Neighbourhoods, side: np.ndarray, pairs: np.ndarray) -> Intervals:
    """Estimate a hub's pairs from the regressions of its partners, whose ends are at `side`.

    The partial correlation is the partner's slope on the hub, times the ratio of the two residual spreads.
    The hub's own spread needs no regression: its row of the precision matrix, which its neighbours'
    regressions give, has a product of 1 with its correlations.
    """
    partner, hub = graph.ends[side, pairs], graph.ends[1 - side, pairs]
    slopes, diagonal = graph.at_edges(graph.slope).tocsc(), np.ones(graph.p)
    for each in np.unique(hub):
        column = slopes[:, [each]].tocoo()
        correlations = graph.correlation.block(np.array([each]), column.row)[0]
        diagonal[each] += (column.data / graph.variance[column.row]) @ correlations
    scale = 1 / np.sqrt(np.maximum(diagonal[hub] * graph.partner_variance[side, pairs], 1))
    partial = graph.partial[side, pairs]
    degrees = degrees_left(graph, pairs, graph.degree[partner] - graph.joined[pairs])
    effect = partial / np.sqrt(1 - partial**2)
    # The error of the partner's spread adds to that of its slope.
    widening = np.sqrt(1 + effect**2 / 2)
    half_width = _critical_effect(degrees) * widening
    estimate, lower, upper = (scale * np.array([effect, effect - half_width, effect + half_width])).clip(
        -1, 1
    )
    return Intervals(estimate, lower, upper, p_values(effect / np.hypot(effect, widening), degrees))
