"""The pairs that chains visit, with all that a chain needs to know of them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pcg_dask.inference.averaging.gibbs_kernels import Ends
from pcg_dask.inference.neighbours import Pairs
from pcg_dask.solver import Weights


@dataclass(frozen=True, eq=False)
class Candidates:
    """The pairs, strongest first. `n`, `tilt` and `is_unscreened` have an entry for each."""

    # The correlation matrix or, if it is not square, its factor.
    matrix: np.ndarray
    ends: Ends
    pairs: Pairs
    n: np.ndarray
    typical_n: float
    tilt: np.ndarray
    is_unscreened: np.ndarray
    # The pairs of the whole table that penalty weights neither require nor forbid.
    n_open: int


def prior_tilt(weights: Weights | None, pairs: Pairs) -> np.ndarray:
    """Return the factor on each pair's prior odds: infinite for a weight of 0, and 0 for an infinite one."""
    if weights is None:
        return np.ones(len(pairs[0]))
    with np.errstate(divide="ignore"):
        return (weights.scales()[1] / weights.at(*pairs)) ** 2


def left_to_the_data(tilt: np.ndarray) -> np.ndarray:
    """Mark the pairs that penalty weights neither require nor forbid, given their `prior_tilt`."""
    return (tilt > 0) & (tilt < np.inf)


def list_ends(p: int, pairs: Pairs, marginal: np.ndarray) -> Ends:
    """Return the adjacency lists of some pairs, whose correlations are `marginal`."""
    ends = np.stack(pairs, axis=1)
    by_variable = np.argsort(ends.ravel(), kind="stable")
    first = np.r_[0, np.bincount(ends.ravel(), minlength=p).cumsum()]
    pair = by_variable // 2
    return Ends(
        first,
        ends[:, ::-1].ravel()[by_variable],
        pair,
        marginal[pair],
        np.argsort(by_variable).reshape(-1, 2),
    )
