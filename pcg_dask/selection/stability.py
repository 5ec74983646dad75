"""Stability selection, with the cell and the threshold calibrated against chance."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from pcg_dask._messages import Message
from pcg_dask.selection.bounds import fewest_votes
from pcg_dask.selection.chance import chance_edges, no_network
from pcg_dask.selection.choice import CellChoice
from pcg_dask.selection.grid import Cell, Grid, best_cell, cells_of, go_sparser, rule_remedy
from pcg_dask.selection.pair_evidence import independence_p_value

_THRESHOLDS = (0.95, 0.9, 0.85, 0.8, 0.75, 0.7, 0.65, 0.6)

# The levels of the two tests that tell a signal from noise.
_INDEPENDENCE_LEVEL = 0.005
_EXCESS_LEVEL = 0.001
# Among thousands of pairs even a slight error of the chance model is significant: allow for a large one.
_CHANCE_MARGIN = 4

# The lower the threshold, the more false edges get in that the penalty favours: this share per unit.
_SYSTEMATIC = 0.3

_SAME_SCORE = 0.05
_FEW_FITS = 20
_WEAK_SHARE = 1 / 4


@dataclass(frozen=True)
class _Counts:
    """Edges that reach each threshold, observed and by chance, indexed (c, rho, threshold)."""

    stable: np.ndarray
    chance: np.ndarray
    thresholds: np.ndarray

    def first(self, count: int) -> _Counts:
        return _Counts(self.stable[..., :count], self.chance[..., :count], self.thresholds[:count])

    def least_like_chance(self) -> Cell:
        """Return the cell whose stable edges chance explains least, among those that have any."""
        share = np.where(self.stable > 0, (self.chance + 1) / self.stable.clip(1), np.inf)
        return best_cell(-share.min(axis=2))

    def scores(self) -> np.ndarray:
        """Estimate F1, taking the true graph to be as large as the most real edges found anywhere.

        Edges count as real beyond those of chance and two standard deviations of their number.
        """
        unbiased = 1 - _SYSTEMATIC * (1 - self.thresholds)
        real = (self.stable - self.chance) * unbiased - 2 * np.sqrt(self.chance)
        most = np.nanmax(real)
        return 2 * real / (np.where(real > 0, self.stable, 0) + max(most, 1))


def stability(grid: Grid, threshold: float | None = None) -> CellChoice:
    """Keep the edges whose frequency reaches a threshold; calibrate whatever the user did not fix.

    A given threshold moves the cut and not the cell, so that a lower one only adds edges.
    """
    usable = grid.usable(grid.n_fits)
    counts = _count(grid, usable, (*_THRESHOLDS, threshold or _THRESHOLDS[-1]))
    # The highest threshold is beyond what an outlier can hold up, which is only the resamples that contain it.
    has_signal, p_value = _test_for_signal(grid, counts.stable[..., 0], counts.chance[..., 0])
    calibrating = counts.first(len(_THRESHOLDS))
    scores = calibrating.scores()
    # A threshold that adds no edge is no better, so ties go to the highest.
    best = np.nan_to_num(scores, nan=-np.inf).argmax(axis=2)[..., None]
    thresholds = np.broadcast_to(counts.thresholds, counts.stable.shape)
    score, stable, chance, cutoffs = (
        np.where(usable, np.take_along_axis(values, best, axis=2)[..., 0], np.nan)
        for values in (scores, counts.stable, counts.chance, thresholds)
    )
    cell = _least_shrunk(grid, score, stable, cutoffs)
    if threshold is not None:
        if score[cell] <= 0 and (calibrating.stable > 0).any():
            # Nothing stands out from chance, and the user wants the most stable edges all the same.
            cell = calibrating.least_like_chance()
        stable, chance = counts.stable[..., -1], counts.chance[..., -1]
        cutoffs = np.where(usable, threshold, np.nan)
    curve = grid.curve(
        score=(score.clip(0), "calibration score (estimated F1)"),
        threshold=(cutoffs, "threshold"),
        n_edges=(stable, "edges that reach the threshold"),
        chance_edges=(chance, "edges that noise would make as stable"),
    )
    details = {"has_signal": has_signal, "independence_p_value": p_value}
    if not has_signal and threshold is None and not grid.rho_is_fixed:
        return _empty_choice(grid, usable, curve, details)

    cutoff = float(cutoffs[cell])
    jumps = _jump_warnings(grid, cell, cutoff, stable[cell]) if grid.rho_is_fixed and not threshold else []
    return CellChoice(
        *grid.edges_with_votes(cell, fewest_votes(cutoff, grid.n_fits[cell])),
        cell=cell,
        curve=curve,
        method=_method(grid, cutoff, threshold is None, chance[cell]),
        threshold=cutoff,
        details={**details, "chance_edges": float(chance[cell])},
        warnings=[
            *_strength_warnings(has_signal, stable[cell], chance[cell], grid.n_fits[cell]),
            *grid.end_warnings(cell, usable),
            *jumps,
        ],
    )


def _jump_warnings(grid: Grid, cell: Cell, cutoff: float, stable: float) -> list[str]:
    """Say if a larger penalty would give more edges, because its threshold is calibrated to be lower."""
    whole = Grid(grid.ds, c=grid.c[cell[0]])
    larger = whole.usable(whole.n_fits) & (grid.rho > grid.rho[cell[1]])
    counts = _count(whole, larger, _THRESHOLDS)
    for other in cells_of(larger):
        best = _Counts(counts.stable[other], counts.chance[other], counts.thresholds).scores().argmax()
        if counts.stable[other][best] > stable and _THRESHOLDS[best] < cutoff:
            return [
                f"The threshold is calibrated anew for each rho, and is {cutoff:g} here. At the larger rho = "
                f"{grid.rho[other[1]]:.4g} it is {_THRESHOLDS[best]:g}, which keeps more edges "
                f"({counts.stable[other][best]:.0f} against {stable:.0f}). Give a threshold to hold it fixed."
            ]
    return []


def _least_shrunk(grid: Grid, score: np.ndarray, stable: np.ndarray, cutoffs: np.ndarray) -> Cell:
    """Go from the best cell to the smallest inner penalty that gives the same edges about as well.

    A clear graph holds over a range of penalties, and the largest of them shrinks its weights to nothing.
    """

    def edges_at(cell: Cell) -> tuple[np.ndarray, np.ndarray]:
        return grid.edges_with_votes(cell, fewest_votes(cutoffs[cell], grid.n_fits[cell]))

    cell = best = best_cell(score)
    edges = edges_at(best)
    lowest = np.flatnonzero(~np.isnan(score[best[0]]))[0]
    for index in range(best[1] - 1, lowest, -1):
        lower = best[0], index
        as_good = score[lower] >= score[best] - _SAME_SCORE and stable[lower] == stable[best] > 0
        if not (as_good and np.array_equal(edges_at(lower), edges)):
            break
        cell = lower
    return cell


def _count(grid: Grid, usable: np.ndarray, thresholds: tuple[float, ...]) -> _Counts:
    stable, chance = np.full((2, *usable.shape, len(thresholds)), np.nan)
    for cell in cells_of(usable):
        histogram, n_fits = grid.histogram(cell), grid.n_fits[cell]
        votes = np.array([fewest_votes(threshold, n_fits) for threshold in thresholds])
        stable[cell] = [histogram[fewest:].sum() for fewest in votes]
        chance[cell] = chance_edges(grid, cell, histogram @ np.arange(n_fits + 1) / n_fits, votes)
    return _Counts(stable, chance, np.array(thresholds))


def _test_for_signal(grid: Grid, sure: np.ndarray, chance: np.ndarray) -> tuple[bool, float]:
    """Look for many weak edges in the correlations, and for a few strong ones in the frequencies."""
    attrs = grid.ds.attrs
    p_value = independence_p_value(attrs["mean_squared_correlation"], grid.p, attrs["independent_n"])
    excess = (sure > 0) & (special.gammainc(sure, _CHANCE_MARGIN * chance) < _EXCESS_LEVEL)
    return bool(p_value < _INDEPENDENCE_LEVEL or excess.any()), p_value


def _empty_choice(grid: Grid, usable: np.ndarray, curve: xr.Dataset, details: dict[str, Any]) -> CellChoice:
    cell = best_cell(np.where(usable, grid.rho, np.nan))
    finding = (
        f"the variables could be independent (p = {details['independence_p_value']:.2g}), "
        "and no edges are clearly more stable than noise would make them"
    )
    warnings: list[str] = [no_network(grid, finding)]
    if grid.ds["full_n_edges"].values[cell] > 0.01 * grid.n_possible + 1:
        warnings.append(go_sparser("A few strong edges would stand out only in sparser fits."))
    none = np.empty(0, dtype=int)
    method, details = f"Stability selection kept no edge, because {finding}.", details | {"chance_edges": 0.0}
    return CellChoice(none, none, method, details, warnings, cell=cell, curve=curve)


def _method(grid: Grid, cutoff: float, cutoff_is_calibrated: bool, chance: float) -> str:
    free = {
        "rho": len(grid.rho) > 1 and not grid.rho_is_fixed,
        "c": len(grid.c) > 1 and not grid.c_is_fixed,
        "the threshold": cutoff_is_calibrated,
    }
    text = (
        "By stability selection (Meinshausen and Bühlmann, 2010), the network holds the edges found in at "
        f"least {100 * cutoff:.3g}% of the fits"
    )
    if calibrated := " and ".join(name for name, is_free in free.items() if is_free):
        text += f", with {calibrated} chosen to maximise an F1 score estimated from the stable edges beyond chance"
    if free["rho"]:
        text += ", and rho then lowered while the edges stayed the same"
    return f"{text}. Noise selected at the same rate would make about {chance:.1f} edges as stable."


def _strength_warnings(has_signal: bool, stable: float, chance: float, n_fits: int) -> list[str]:
    found = []
    if not stable:
        found.append(
            "No edge reaches the threshold at the chosen rho. Use more samples or a finer grid, "
            "or give a lower threshold or a smaller rho."
        )
    elif not has_signal:
        found.append("These edges may all be noise: the data are compatible with independent variables.")
    elif chance > _WEAK_SHARE * stable:
        problem = f"noise alone would make about {chance:.2g} edges as stable as these {stable:.0f}"
        advice = "For fewer and surer edges use {}."
        found.append(Message("weak_signal", f"The signal is weak: {problem}.", advice, rule_remedy("fdr")))
    if n_fits < _FEW_FITS:
        found.append(f"Frequencies from {n_fits} resamples are rough. Use about 100 for a result to report.")
    return found
