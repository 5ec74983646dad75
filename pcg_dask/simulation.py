"""Gaussian data from graphs whose true edges are known."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal, get_args

import numpy as np
import pandas as pd
from scipy import linalg

from pcg_dask._checks import whole
from pcg_dask._errors import InputError, unknown_choice

Graph = Literal["star", "hub", "ar2", "random", "scale_free"]
GRAPHS = get_args(Graph)

_GROUP_SIZE = 5
_DOMINANCE = 1.1
_SINGULAR_BELOW = 1e-8
_REPAIRED_EIGENVALUE = 0.1


def simulate(graph: Graph, p: int, n: int, seed: int = 0) -> tuple[pd.DataFrame, np.ndarray]:
    """Draw zero-mean Gaussian samples from a known graph.

    Parameters
    ----------
    graph : {"star", "hub", "ar2", "random", "scale_free"}
        The off-diagonal entries of the precision matrix, whose diagonal is 1. The first four
        are those of the PCGLASSO paper. Case is ignored, and "scale-free" is accepted.

        - "star": −1/√p between the first variable and every other.
        - "hub": −2/√p between the first of each five variables and the other four.
        - "ar2": 1/2 between neighbours in column order, and 1/4 between next neighbours.
        - "random": 3p/2 random pairs, with weights of either sign and size 0.4 to 1. Each column
          is divided by 1.1 times its absolute sum, and the result averaged with its transpose.
        - "scale_free": a tree grown by preferential attachment, with weights drawn as for
          "random", each divided by 1.1 times the geometric mean of its two columns' absolute sums.
    p : int
        The number of variables, at least 2.
    n : int
        The number of samples, at least 1.
    seed : int, default 0
        Fixes the graph and the samples. The graph does not depend on `n`.

    Returns
    -------
    data : DataFrame of shape (n, p)
        The samples, in columns X1 to Xp.
    precision : ndarray of shape (p, p)
        The inverse of the covariance matrix that the samples were drawn from.

    Notes
    -----
    The paper's recipe is not positive definite for "hub" at p ≤ 16, nor for some draws of "random".
    There all edges are weakened by one factor, which makes the smallest eigenvalue 0.1.

    Examples
    --------
    >>> data, precision = pcg.simulate("star", p=5, n=100)
    >>> data.shape, int((precision[0, 1:] != 0).sum())
    ((100, 5), 4)
    """
    name = graph.lower().replace("-", "_") if isinstance(graph, str) else None
    if name not in _RECIPES:
        raise unknown_choice("graph", name or graph, GRAPHS)
    p, n, seed = whole(2)("p", p), whole(1)("n", n), whole(0)("seed", seed)
    rng = np.random.default_rng(seed)
    try:
        precision = _with_unit_diagonal(_RECIPES[name](p, rng))
        # With precision = UᵀU, the vector U⁻¹z has the inverse as its covariance.
        samples = linalg.solve_triangular(linalg.cholesky(precision), rng.standard_normal((n, p)).T).T
    except MemoryError:
        raise InputError(f"p = {p} and n = {n} need more memory than there is. Choose less.") from None
    return pd.DataFrame(samples, columns=[f"X{i + 1}" for i in range(p)]), precision


def _with_unit_diagonal(weights: np.ndarray) -> np.ndarray:
    """Return I + `weights`, with the weights shrunk if that is needed to make it positive definite."""
    lowest = linalg.eigvalsh(weights, subset_by_index=(0, 0))[0]
    if 1 + lowest < _SINGULAR_BELOW:
        weights = weights * (1 - _REPAIRED_EIGENVALUE) / -lowest
    return weights + np.eye(len(weights))


def _symmetric(p: int, rows: np.ndarray, cols: np.ndarray, values: np.ndarray | float) -> np.ndarray:
    weights = np.zeros((p, p))
    weights[rows, cols] = weights[cols, rows] = values
    return weights


def _signed_weights(count: int, rng: np.random.Generator) -> np.ndarray:
    return rng.uniform(0.4, 1, count) * rng.choice([-1, 1], count)


def _star(p: int, rng: np.random.Generator) -> np.ndarray:
    leaves = np.arange(1, p)
    return _symmetric(p, np.zeros_like(leaves), leaves, -1 / np.sqrt(p))


def _hub(p: int, rng: np.random.Generator) -> np.ndarray:
    leaves = np.flatnonzero(np.arange(p) % _GROUP_SIZE)
    return _symmetric(p, leaves - leaves % _GROUP_SIZE, leaves, -2 / np.sqrt(p))


def _ar2(p: int, rng: np.random.Generator) -> np.ndarray:
    upper = np.eye(p, k=1) / 2 + np.eye(p, k=2) / 4
    return upper + upper.T


def _random(p: int, rng: np.random.Generator) -> np.ndarray:
    rows, cols = np.triu_indices(p, 1)
    chosen = rng.choice(len(rows), min(3 * p // 2, len(rows)), replace=False)
    weights = _symmetric(p, rows[chosen], cols[chosen], _signed_weights(len(chosen), rng))
    sums = np.abs(weights).sum(axis=0)
    weights /= _DOMINANCE * np.where(sums > 0, sums, 1)
    return (weights + weights.T) / 2


def _scale_free(p: int, rng: np.random.Generator) -> np.ndarray:
    # A uniform draw from the ends of all edges picks a variable in proportion to its degree.
    ends = [0, 1]
    for newcomer in range(2, p):
        ends += [ends[rng.integers(len(ends))], newcomer]
    weights = _symmetric(p, np.array(ends[::2]), np.array(ends[1::2]), _signed_weights(p - 1, rng))
    sums = np.abs(weights).sum(axis=0)
    return weights / (_DOMINANCE * np.sqrt(np.outer(sums, sums)))


_RECIPES: dict[str, Callable[[int, np.random.Generator], np.ndarray]] = dict(
    zip(GRAPHS, (_star, _hub, _ar2, _random, _scale_free), strict=True)
)
