"""Choosing the candidate pairs, in the same way at every size.

Their order is decided by their correlations, so neither the order, the scale nor the sign of the columns
changes what a chain does.
"""

from __future__ import annotations

import numpy as np

from pcg_dask._blas import one_blas_thread
from pcg_dask.inference.averaging.candidates import Candidates, list_ends, prior_tilt
from pcg_dask.inference.averaging.chains import BURN_IN, run_chain
from pcg_dask.inference.neighbours import Neighbourhoods, Pairs
from pcg_dask.inference.sample_sizes import SampleSizes
from pcg_dask.inference.screening import promising_pairs
from pcg_dask.solver import Weights
from pcg_dask.solver.correlation_matrix import Correlation, Dense, Factored

# About this many pairs are candidates without screening: for a small table, all of them.
_UNSCREENED = 2500
# Each pass of the screening adds this many partners to every variable.
_PARTNERS = (15, 15, 10)
# A very wide table's correlations get a ridge of this over n. Without it, the tiny residuals of nearly
# collinear variables decide many edges, and one row can change them.
_RIDGE = 2.5
# Up to this many variables a factored matrix is multiplied out, which is faster.
_MOST_MULTIPLIED = 4096


@one_blas_thread()
def screen(correlation: Correlation, sizes: SampleSizes, weights: Weights | None = None) -> Candidates:
    """Find the candidates: each variable's closest partners, before and after short chains explain the rest."""
    p = len(correlation)
    correlation = _shrunk(correlation, _RIDGE * (p / (sizes.n + p)) ** 2 / sizes.n)
    root = correlation.root
    matrix = correlation.whole() if root is None else root
    # Each variable's mean squared correlation, by which variables are ordered in place of their positions.
    mean_square = np.vecdot(matrix, matrix if root is None else root @ (root.T @ root)) / p
    unscreened = _spread_pairs(mean_square)

    def among(codes: np.ndarray) -> Candidates:
        rows, cols = np.divmod(codes, p)
        marginal = correlation.entries(rows, cols)
        # Ranks and counts often have equal correlations, and the variables' other correlations break the ties.
        order = np.argsort(-np.abs(marginal) - 1e-3 * (mean_square[rows] + mean_square[cols]), kind="stable")
        pairs = rows[order], cols[order]
        return Candidates(
            matrix,
            list_ends(p, pairs, marginal[order]),
            pairs,
            np.array(sizes.at(*pairs), float),
            sizes.n,
            prior_tilt(weights, pairs),
            np.isin(codes[order], unscreened),
            weights.n_penalised if weights else p * (p - 1) // 2,
        )

    codes = np.union1d(unscreened, _codes(p, _favoured(weights)))
    edges: Pairs = codes[:0], codes[:0]
    for step, count in enumerate(_PARTNERS):
        if len(codes) == p * (p - 1) // 2:
            break
        if step:
            pilot = among(codes)
            likely = run_chain(pilot, step, rounds=BURN_IN + 2).probability > 0.5
            edges = pilot.pairs[0][likely], pilot.pairs[1][likely]
        graph = Neighbourhoods(correlation, sizes.n, edges, np.ones(len(edges[0]), bool))
        codes = np.union1d(codes, _codes(p, promising_pairs(graph, count)))
    return among(codes)


def _shrunk(correlation: Correlation, ridge: float) -> Correlation:
    """Add `ridge` to the diagonal, and rescale to correlations."""
    if correlation.root is not None and len(correlation) > _MOST_MULTIPLIED:
        return Factored(np.ascontiguousarray(correlation.root) / np.sqrt(1 + ridge))
    matrix = np.ascontiguousarray(correlation.whole() / (1 + ridge))
    np.fill_diagonal(matrix, 1.0)
    return Dense(matrix)


def _codes(p: int, pairs: Pairs) -> np.ndarray:
    return np.unique(np.minimum(*pairs).astype(np.int64) * p + np.maximum(*pairs))


def _spread_pairs(mean_square: np.ndarray) -> np.ndarray:
    """Return the codes of a fair sample of pairs: neighbours on a circle of the shuffled variables."""
    p = len(mean_square)
    circle = np.argsort(mean_square, kind="stable")[np.random.default_rng(0).permutation(p)]
    offsets = range(1, min(-(-_UNSCREENED // p), p // 2) + 1)
    return _codes(p, (np.tile(circle, len(offsets)), np.concatenate([np.roll(circle, k) for k in offsets])))


def _favoured(weights: Weights | None) -> Pairs:
    """Return the pairs that are penalised less than most."""
    if weights is None:
        return np.empty(0, int), np.empty(0, int)
    if weights.default == 0:
        rows, cols = np.triu_indices(weights.p, 1)
        return rows, cols
    lower = weights.values < weights.default
    return weights.rows[lower], weights.cols[lower]
