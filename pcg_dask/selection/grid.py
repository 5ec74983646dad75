"""A sweep as the rules see it: the (c, rho) cells they may choose, read one at a time."""

from __future__ import annotations

from dataclasses import fields
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from pcg_dask._errors import InputError
from pcg_dask._messages import Message, Remedy
from pcg_dask._status import Status
from pcg_dask.inference.edge_probabilities import EdgeProbabilities, edge_probabilities
from pcg_dask.inference.stepwise import MOST_UNSCREENED
from pcg_dask.selection.pair_evidence import PairEvidence
from pcg_dask.selection.select_options import SelectOptions
from pcg_dask.solver.correlation_matrix import Dense
from pcg_dask.store.formats import format_of
from pcg_dask.store.reading import read_correlation, read_sample_sizes, read_upper, read_weights
from pcg_dask.store.schema import VARIABLES
from pcg_dask.store.stored_probabilities import read_probabilities
from pcg_dask.workflow.planning.recorded import scheme_of, spec_of
from pcg_dask.workflow.planning.spec import Spec

Cell = tuple[int, int]
"""Positions along c and rho."""

_NEEDED = ("status", "frequency", "n_fits", "full_precision", "full_status")
# Relative distances from a value of the grid: that of a copy to three digits, and half a default step.
_SAME, _NEAR = 0.005, 0.15
_DENSE = 0.75
# With one factor or total, error rates were exceeded at 8 and 15 variables, and held at 50.
_VARIABLES_PER_CAUSE = 20


def check_one_group(ds: xr.Dataset) -> Spec:
    """As `check_sweep`, and refuse the store of a comparison, whose fits are not of one population."""
    if isinstance(ds, xr.Dataset) and "sample_side" in ds:
        raise InputError(
            "This is the store of a comparison of groups, not a sweep. Read it with compare or "
            "`pcg-dask report`, or run a sweep on each group."
        )
    return check_sweep(ds)


def check_sweep(ds: xr.Dataset) -> Spec:
    """Return a sweep's specification, refusing anything that is not a sweep."""
    if not isinstance(ds, xr.Dataset) or "settings" not in ds.attrs or any(v not in ds for v in _NEEDED):
        raise InputError("select needs the Dataset that sweep or open_sweep returns, with all its variables.")
    if ds["status"].ndim != 3 or ds["frequency"].ndim != 4 or not ds["status"].size:
        raise InputError("select needs the sweep's dimensions whole. To fix rho or c, pass rho= or c=.")
    if any(ds[name].dims != VARIABLES[name].dims for name in _NEEDED):
        raise InputError("select needs the sweep's dimensions in order: resample, c, rho, row, col.")
    spec = spec_of(ds)
    whole = spec.n_resamples, ds.attrs["n_variables"]
    if (ds.sizes["resample"], ds.sizes["row"]) != whole or not ds.indexes["row"].equals(ds.indexes["col"]):
        raise InputError(
            "This is a slice of a sweep, whose frequencies and scores describe the whole. Pass the whole."
        )
    if (ds["n_fits"].values != (ds["status"].values == Status.CONVERGED).sum(axis=0)).any():
        raise InputError("This sweep's frequencies are out of date. Open its store with open_sweep.")
    if (np.diff(ds["rho"].values) < 0).any():
        raise InputError("select needs rho in ascending order: pass ds.sortby('rho').")
    return spec


class Grid:
    """The cells of a sweep, narrowed to the `rho` and `c` that the user fixed."""

    def __init__(self, ds: xr.Dataset, rho: float | None = None, c: float | None = None) -> None:
        self.ds = ds
        self.spec, self.scheme = spec_of(ds), scheme_of(ds)
        self.rho, self.c = ds["rho"].values, ds["c"].values
        self.p = ds.sizes["row"]
        self.weights = read_weights(ds)
        # The pairs that the data decide on: all but the forbidden and the unpenalised.
        self.n_possible = max(self.weights.n_penalised, 1) if self.weights else self.p * (self.p - 1) // 2
        self.n_unpenalised = 0 if self.weights is None else self.weights.count(0)
        self.n_fits = ds["n_fits"].values.astype(int)
        self.status = ds["status"].values
        self.converged = self.status == Status.CONVERGED
        self.rho_is_fixed, self.c_is_fixed = rho is not None, c is not None
        self.allowed = np.outer(_matching("c", self.c, c, _SAME), _matching("rho", self.rho, rho, _NEAR))
        taken = self.rho[self.allowed.any(axis=0)][0]
        self.warnings = []
        if rho is not None and abs(taken - rho) > _SAME * rho:
            self.warnings.append(f"rho = {rho:g} is not on the grid, so the nearest was taken: {taken:.4g}.")

    @cached_property
    def probabilities(self) -> EdgeProbabilities | None:
        """None for the store of an earlier release. An unfinished sweep has yet to run its chains."""
        stored = read_probabilities(self.ds)
        if stored is None and format_of(self.ds.attrs).default_rule == "probable":
            correlation = read_correlation(self.ds)
            assert correlation is not None
            return edge_probabilities(correlation, read_sample_sizes(self.ds, correlation), self.weights)
        return stored

    def required_probabilities(self) -> EdgeProbabilities:
        if self.probabilities is None:
            problem = "This store is from an earlier version, and has no probabilities."
            advice = "Run the command that made it again: that refits nothing, and adds them."
            raise InputError(Message("no_probabilities", problem, advice))
        return self.probabilities

    @cached_property
    def evidence(self) -> PairEvidence | None:
        """It is the same whatever the rule and its options. None if the store lacks the correlations."""
        if (correlation := read_correlation(self.ds)) is None:
            return None
        if self.p <= MOST_UNSCREENED:
            correlation = Dense(correlation.block(np.arange(self.p), np.arange(self.p)))
        sizes = read_sample_sizes(self.ds, correlation)
        mean_square = self.ds.attrs["mean_squared_correlation"]
        return PairEvidence(
            correlation, sizes, mean_square, self.weights, partial(_fit_of_size, self.ds), self.probabilities
        )

    def required_evidence(self) -> PairEvidence:
        if self.evidence is None:
            raise InputError(
                "This store is from an earlier version, and lacks the correlations that tests need. Run the command "
                "that made it again: that refits nothing, and adds them."
            )
        return self.evidence

    def test_warnings(self) -> list[str]:
        """Say where the p-values may be too small."""
        found, spec = self.required_evidence().tests.warnings(), self.spec
        found += filter(None, [spec.kind.test_warning])
        if self.p < _VARIABLES_PER_CAUSE * (int(spec.factors) + len(list(spec.totals or ()))):
            found.append(
                f"Among only {self.p} variables, a common factor or total cannot always be told from edges. "
                "Unless the network is very sparse, the p-values can be too small and false edges too many."
            )
        return found

    def weights_at(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return self.weights.at(rows, cols) if self.weights else np.ones(len(rows))

    def codes(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """Number pairs in row-major order."""
        return rows.astype(np.int64) * self.p + cols

    def usable(self, n_fits: np.ndarray | None = None) -> np.ndarray:
        """Mark the cells a rule may choose, or refuse if there is none.

        A cell needs its fit on all rows. Given `n_fits`, it also needs two converged resamples and half
        of those that have run: the few that converge in a hard cell are not typical.
        """
        cells = self.allowed & (self.ds["full_status"].values == Status.CONVERGED)
        lack = "a converged fit on all rows"
        if n_fits is not None:
            enough = (n_fits >= 2) & (2 * n_fits >= (self.status != Status.PENDING).sum(axis=0))
            if not (enough & self.allowed).any():
                lack = "enough converged resamples (two, and half of those run)"
            cells &= enough
        if cells.any():
            return cells
        where = "of the grid" if self.allowed.all() else "with the given rho or c"
        problem = f"No cell {where} has {lack}."
        if not self.ds.attrs["complete"]:
            raise InputError(f"{problem} The sweep is unfinished: run it again to resume it.")
        if n_fits is not None and len(self.status) < 2:
            advice = "Run the sweep with more resamples, or choose {}."
            raise InputError(Message("one_resample", problem, advice, rule_remedy("ebic")))
        raise InputError(f"{problem} Run the sweep with larger rho, a smaller c or a larger max_iter.")

    def votes(self, cell: Cell) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the pairs that any converged resample joins, and how many resamples join each."""
        _, rows, cols, frequency = read_upper(self.ds, "frequency", cell)
        return rows, cols, np.rint(frequency * self.n_fits[cell]).astype(int)

    def histogram(self, cell: Cell) -> np.ndarray:
        """Count the possible edges that got 0, 1, ..., n_fits votes."""
        rows, cols, votes = self.votes(cell)
        votes = votes[self.weights_at(rows, cols) > 0]
        counts = np.bincount(votes, minlength=self.n_fits[cell] + 1)
        counts[0] += self.n_possible - len(votes)
        return counts

    def edges_with_votes(self, cell: Cell, fewest: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the pairs that at least `fewest` resamples join."""
        rows, cols, votes = self.votes(cell)
        return rows[votes >= fewest], cols[votes >= fewest]

    def lowest_frequency(self, cell: Cell, rows: np.ndarray, cols: np.ndarray) -> float:
        _, *voted, frequency = read_upper(self.ds, "frequency", cell)
        among = frequency[np.isin(self.codes(*voted), self.codes(rows, cols), assume_unique=True)]
        return float(among.min(initial=1)) if len(among) == len(rows) else 0.0

    def edges_of_full_fit(self, cell: Cell) -> tuple[np.ndarray, np.ndarray]:
        """Return the pairs that the fit on all rows joins."""
        fit = read_upper(self.ds, "full_precision", cell)
        return fit.rows, fit.cols

    def curve(self, level: float | None = None, **variables: tuple[np.ndarray, str]) -> xr.Dataset:
        """Label (values, description) over the grid; the first variable is the criterion to plot."""
        attrs: dict[str, Any] = {"criterion": next(iter(variables))}
        if level is not None:
            attrs["level"] = level
        labelled = {
            name: (("c", "rho"), values, {"long_name": text}) for name, (values, text) in variables.items()
        }
        return xr.Dataset(labelled, coords={"c": self.c, "rho": self.rho}, attrs=attrs)

    def blank(self) -> np.ndarray:
        """Return one NaN for each cell."""
        return np.full(self.allowed.shape, np.nan)

    def full_fit_sizes(self, usable: np.ndarray) -> tuple[np.ndarray, str]:
        """Return the curve variable that counts the edges of the fits on all rows."""
        return np.where(usable, self.ds["full_n_edges"].values, np.nan), "edges in the fit on all rows"

    def end_warnings(self, cell: Cell, usable: np.ndarray) -> list[str]:
        """Say if the cell is at an end of the usable penalties, and which way to extend them."""
        if self.rho_is_fixed:
            return []
        rho, sizes = self.rho[cell[1]], self.ds["full_n_edges"].values[cell[0]]
        if len(self.rho) == 1:
            problem = f"The grid has the single penalty rho = {rho:.4g}, so the rule could not choose one."
            advice = "Extend it both ways: run the same sweep with smaller and larger values added to rho."
            return [Message("single_rho", problem, advice)]
        first, last = np.flatnonzero(usable[cell[0]])[[0, -1]]
        chosen, found = f"The chosen rho = {rho:.4g} is the", list[str]()
        mend = (
            "raise max_iter or lower c, in a new store" if self.ds.attrs["complete"] else "finish the sweep"
        )
        # There is nothing to find beyond the complete graph or the empty one.
        if cell[1] == first and rho > 0 and sizes[first] < self.n_possible:
            found.append(
                self.go_denser(f"{chosen} smallest of the grid, so a denser network may be better.")
                if first == 0
                else f"{chosen} smallest with enough converged fits. To try smaller rho, {mend}."
            )
        if cell[1] == last and sizes[last] > 0:
            found.append(
                go_sparser(f"{chosen} largest of the grid, so a sparser network may be better.")
                if last == len(self.rho) - 1
                else f"{chosen} largest with enough converged fits. To try larger rho, {mend}."
            )
        elif sizes[last] > _DENSE * self.n_possible:
            # Nearly complete graphs are all alike, so they look stable and score about the same.
            problem = f"Even the sparsest fit joins {sizes[last]} of the {self.n_possible} pairs"
            found.append(go_sparser(f"{problem}, so a sparser network may be better."))
        return found

    def go_denser(self, problem: str) -> Message:
        """Advise how to extend the grid to smaller penalties."""
        budget, how = self.spec.edge_budget, Remedy("smaller values added to rho", rho="N")
        if budget is not None and budget < 0.9 * self.n_possible and self.spec.rho is None:
            largest = max(budget, int(self.ds["full_n_edges"].values.max()))
            how = Remedy(edge_budget=min(2 * largest, self.n_possible))
        advice = "Extend the grid to smaller rho: run the same sweep with {}, which reuses the stored fits."
        return Message("grid_too_sparse", problem, advice, how)


def go_sparser(problem: str) -> Message:
    advice = "Extend the grid to larger rho: run the same sweep with larger values added to rho."
    return Message("grid_too_dense", problem, advice)


def rule_remedy(rule: str) -> Remedy:
    """Advise another rule, in place of the present one and its options."""
    options = dict.fromkeys(field.name for field in fields(SelectOptions))
    return Remedy(f"the rule {rule!r}", **options | {"rule": rule})


def best_cell(scores: np.ndarray) -> Cell:
    """Return the cell with the highest score that is not NaN; ties go to the larger rho."""
    rho_from_top, c_index = np.unravel_index(np.nanargmax(scores.T[::-1]), scores.T.shape)
    return int(c_index), int(scores.shape[1] - 1 - rho_from_top)


def cells_of(mask: np.ndarray) -> list[Cell]:
    """List the marked cells."""
    return [(int(i), int(j)) for i, j in np.argwhere(mask)]


def _fit_of_size(ds: xr.Dataset, n_edges: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the edges of the converged fit on all rows that is nearest to a size."""
    converged = ds["full_status"].values == Status.CONVERGED
    if not converged.any():
        return np.empty(0, dtype=int), np.empty(0, dtype=int)
    misses = np.where(converged, np.abs(ds["full_n_edges"].values - n_edges), np.inf)
    fit = read_upper(ds, "full_precision", divmod(int(misses.argmin()), misses.shape[1]))
    return fit.rows, fit.cols


def _matching(name: str, values: np.ndarray, wanted: float | None, tolerance: float) -> np.ndarray:
    if wanted is None:
        return np.ones(len(values), dtype=bool)
    nearest = np.abs(values - wanted).argmin()
    if abs(values[nearest] - wanted) > tolerance * wanted:
        raise InputError(
            f"{name} = {wanted:g} is not on this sweep's grid; the nearest is {values[nearest]:.4g}. "
            f"Choose from: {', '.join(f'{value:.4g}' for value in values)}."
        )
    return np.arange(len(values)) == nearest
