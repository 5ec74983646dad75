"""What noise alone would give: how many edges it makes stable, and how large its correlations are."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from pcg_dask._messages import Message, Remedy
from pcg_dask.selection.choice import Choice, Repeat
from pcg_dask.selection.grid import Cell, Grid
from pcg_dask.selection.pair_evidence import PairEvidence

# Fits that are dense for their number of rows agree with each other more than their shared rows explain.
# This is the extra agreement for each edge per variable and row, set on simulations.
_OVERFIT = 0.15
_MOST_AGREEMENT = 0.95
# A handful of pairs cannot show how often noise is selected, so this many are added at the theoretical rate.
_PRIOR_PAIRS = 10
# Real edges inflate the observed rate, while theory overlooks indirect correlations. So theory may lower
# the rate by this share at most, fading to nothing where the fits hold half of all pairs.
_MOST_DISCOUNT = 0.2

_SCORES = np.arange(0.01, 9, 0.02)
_SCORE_WEIGHTS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()


def chance_edges(grid: Grid, cell: Cell, mean_edges: float, votes: np.ndarray) -> np.ndarray:
    """Return how many edges would get at least each of `votes`, if every selection in the cell were noise."""
    n = grid.ds.attrs["effective_n"]
    shared = grid.scheme.overlap
    # An independent pair enters when its correlation in the resample exceeds rho / c.
    entry = grid.rho[cell[1]] / grid.c[cell[0]] * np.sqrt(shared * grid.ds.attrs["independent_n"])
    theory = 2 * special.ndtr(-entry)
    observed = (mean_edges + _PRIOR_PAIRS * theory) / (grid.n_possible + _PRIOR_PAIRS)
    rate = np.clip(theory, observed * (1 - _MOST_DISCOUNT * max(1 - 2 * observed, 0)), observed)
    agreement = min(shared + _OVERFIT * 2 * mean_edges / grid.p / n, max(shared, _MOST_AGREEMENT))
    return grid.n_possible * chance_of_votes(rate, agreement, int(grid.n_fits[cell]), votes)


def chance_of_votes(rate: float, agreement: float, n_fits: int, votes: np.ndarray) -> np.ndarray:
    """Return the probability that a false edge gets at least each of `votes` from `n_fits` resamples.

    A resample selects the edge when a standard normal score is extreme, which happens at `rate`. The
    scores of two resamples have correlation `agreement`, through the rows they share: that is why a
    fluke of the whole sample looks stable.
    """
    limit, common = -special.ndtri(rate / 2), np.sqrt(agreement) * _SCORES
    spread = np.sqrt(1 - agreement)
    frequency = special.ndtr((common - limit) / spread) + special.ndtr((-common - limit) / spread)
    return special.bdtrc(votes[:, None] - 1, n_fits, frequency.clip(0, 1)) @ _SCORE_WEIGHTS


def no_network(grid: Grid, finding: str) -> Message:
    """Warn that the data look like noise. Only a sweep with usable frequencies has stable edges to offer."""
    problem = f"No network was selected: {finding}. More samples may show one."
    if grid.scheme.unsuited_to_stability or len(grid.status) < 2:
        return Message("no_network", problem)
    stable = Remedy(rule="stability", threshold=0.9)
    return Message("no_network", problem, "To list the most stable edges all the same, give {}.", stable)


def signal_details(evidence: PairEvidence, chance: float) -> dict[str, Any]:
    p_value = evidence.independence_p_value
    return {"has_signal": evidence.has_signal, "independence_p_value": p_value, "chance_edges": float(chance)}


def no_signal(
    grid: Grid, rows: np.ndarray, cols: np.ndarray, details: dict[str, Any], repeat: Repeat
) -> Choice:
    """Keep only the given pairs, which are the unpenalised ones, and say why."""
    p_value = details["independence_p_value"]
    finding = f"the variables could be independent (p = {p_value:.2g}), and no pair stands out from noise"
    aside = " beyond the unpenalised pairs" if len(rows) else ""
    method = f"No edge was selected{aside}, because {finding}."
    return Choice(rows, cols, method, details, [no_network(grid, finding)], repeat)
