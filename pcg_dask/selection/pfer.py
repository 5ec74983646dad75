"""A limit on the expected number of false edges: by tests, and by stability selection's bounds.

The bounds are for a cell and a threshold fixed in advance. Taking whichever gave the most edges would
void them, so both are set from the mean size of the fits alone, blind to which edges are stable.
"""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import replace
from functools import cache

import numpy as np

from pcg_dask._errors import InputError
from pcg_dask._messages import Message, Remedy
from pcg_dask.selection.bounds import BOUNDS, fewest_votes, pfer_bound
from pcg_dask.selection.choice import CellChoice, Choice
from pcg_dask.selection.grid import Cell, Grid, best_cell, cells_of, go_sparser
from pcg_dask.selection.significance import bonferroni, none_sure, pfer_level
from pcg_dask.store.formats import format_of
from pcg_dask.workflow.planning.spec import Spec

# The threshold at which cells are compared, unless the user gives one.
_USUAL_THRESHOLD = 0.9

_SHAPES = {
    "r-concave": "the frequencies of false edges have r-concave distributions",
    "unimodal": "the simultaneous frequencies of false edges have unimodal distributions",
    "mb": None,
}


def pfer(grid: Grid, pfer: float = 1.0, bound: str | None = None, threshold: float | None = None) -> Choice:
    """Keep the pairs that pass Bonferroni's test; given the options of a bound, only the stable ones."""
    tests_edges = format_of(grid.ds.attrs).pfer_tests_edges
    if tests_edges and not (bound or threshold or grid.rho_is_fixed):
        return bonferroni(grid, pfer)
    check_bound(bound, threshold, grid.spec)
    choice = _within_bound(grid, pfer, bound or "r-concave", threshold)
    if not tests_edges:
        choice.details["covers_systematic"] = False
        return choice
    # The bounds do not cover the false edges that the penalty favours in every resample.
    tests, level = grid.required_evidence().tests, pfer_level(grid, pfer)
    passed = tests.columns(choice.rows, choice.cols)["p_value"] <= level
    choice.warnings.extend(grid.test_warnings())
    if len(passed) and not passed.any():
        choice.warnings.append(none_sure("pfer", pfer))
    method = f"{choice.method} To exclude those too, an edge also needed a p-value of at most {level:.3g}."
    return replace(choice, rows=choice.rows[passed], cols=choice.cols[passed], method=method)


def _needs_halves(problem: str, mb_holds: bool = False) -> InputError:
    advice, remedies = "Run a sweep with {}.", [Remedy(resampling="pairs")]
    if mb_holds:
        advice += " For subsamples of at most half the rows, {} holds."
        remedies.append(Remedy(bound="mb"))
    return InputError(
        Message("needs_halves", f"The bound on false edges holds for {problem}.", advice, *remedies)
    )


def check_bound(bound: str | None, threshold: float | None, spec: Spec) -> None:
    if (bound or "r-concave") not in spec.scheme.bounds:
        problem = f"complementary half-samples, not for {spec.resampling!r} resampling"
        raise _needs_halves(problem, "mb" in spec.scheme.bounds)
    if bound in ("mb", "unimodal") and (threshold or 1) <= 0.5:
        raise InputError(f"The {bound} bound needs a threshold above 0.5.")


def _within_bound(grid: Grid, pfer: float, bound: str, threshold: float | None) -> CellChoice:
    """Choose the densest cell that can meet the bound, then the lowest threshold that does."""
    counted = _counted_fits(grid)
    n_counted = counted.sum(axis=0)
    usable = grid.usable(n_counted)
    sizes = np.where(counted, grid.ds["n_edges"].values, 0).sum(axis=0)
    q = np.where(usable, (sizes / np.maximum(n_counted, 1) - grid.n_unpenalised).clip(0), np.nan)

    @cache
    def achieved(cell: Cell, cutoff: float) -> float:
        return pfer_bound(bound, float(q[cell]), cutoff, grid.n_possible, int(n_counted[cell]) // 2)

    reference = threshold or _USUAL_THRESHOLD
    bounds = grid.blank()
    for cell in cells_of(usable):
        bounds[cell] = achieved(cell, reference)
    within = bounds <= pfer
    cell = best_cell(np.where(within, q, np.nan)) if within.any() else best_cell(-q)

    n = int(n_counted[cell])
    cutoffs = [threshold] if threshold else [votes / n for votes in range(n // 2 + 1, n + 1)]
    first = bisect_left(cutoffs, True, key=lambda cutoff: achieved(cell, cutoff) <= pfer)
    if first == len(cutoffs):
        raise _out_of_reach(pfer, achieved(cell, cutoffs[-1]), q[cell], cutoffs[-1])
    cutoff = cutoffs[first]

    def votes_needed(cell: Cell, cutoff: float) -> int:
        # A half whose partner did not converge has voted too: assume that it voted for the edge.
        return int(fewest_votes(cutoff, n_counted[cell]) + grid.n_fits[cell] - n_counted[cell])

    n_edges = grid.blank()
    for other in cells_of(usable):
        n_edges[other] = grid.histogram(other)[votes_needed(other, reference) :].sum()
    needed = votes_needed(cell, cutoff)
    frequency = cutoff if n == grid.n_fits[cell] else needed / int(grid.n_fits[cell])
    assumptions = _assumptions(grid, bound)
    rows, cols = grid.edges_with_votes(cell, needed)
    warnings = grid.end_warnings(cell, usable) + ([] if len(rows) else [none_sure("pfer", pfer)])
    return CellChoice(
        rows,
        cols,
        cell=cell,
        curve=grid.curve(
            pfer,
            bound=(np.where(np.isinf(bounds), np.nan, bounds), f"bound on false edges at {reference:g}"),
            q=(q, "mean edges per half-sample"),
            n_edges=(n_edges, f"edges with a frequency of at least {reference:g}"),
        ),
        method=(
            f"The network holds the edges found in at least {100 * frequency:.3g}% of the fits. With "
            f"{q[cell]:.1f} of {grid.n_possible} possible edges per fit, the {BOUNDS[bound]} on the "
            f"expected number of false edges is {achieved(cell, cutoff):.3g} (requested: {pfer:g}). "
            f"It assumes that {'; that '.join(assumptions)}."
        ),
        threshold=frequency,
        details={
            "pfer": pfer,
            "bound": bound,
            "achieved_pfer": achieved(cell, cutoff),
            "q": float(q[cell]),
            "assumptions": assumptions,
        },
        warnings=warnings,
    )


def _counted_fits(grid: Grid) -> np.ndarray:
    """Mark the fits that the bound is about: those of pairs whose halves both converged."""
    if grid.scheme.is_paired:
        return np.repeat(grid.converged[0::2] & grid.converged[1::2], 2, axis=0)
    size = grid.scheme.units_drawn
    if 2 * size > grid.scheme.units.count:
        raise _needs_halves(f"subsamples of at most half the data, not {size} of {grid.scheme.units.count}")
    return grid.converged


def _assumptions(grid: Grid, bound: str) -> tuple[str, ...]:
    assumptions = (
        f"the {grid.scheme.units.noun} are independent",
        "the mean number of edges per fit, from which the penalty and threshold were set, is its expectation",
        _SHAPES[bound],
        "no false edge is selected more often than the average pair of variables, which is untrue of "
        "false edges that the penalty favours systematically",
    )
    return tuple(filter(None, assumptions))


def _out_of_reach(pfer: float, best: float, q: float, threshold: float) -> InputError:
    other = "raise the threshold" if threshold < 1 else "use more resamples"
    reach = f"the bound is {best:.3g}" if np.isfinite(best) else "the bound does not apply"
    problem = (
        f"pfer = {pfer:g} is out of reach: the sparsest fits on offer have {q:.1f} edges on average, and at "
        f"a threshold of {threshold:g} {reach}."
    )
    return InputError(go_sparser(f"{problem} Allow a larger pfer, or {other}."))
