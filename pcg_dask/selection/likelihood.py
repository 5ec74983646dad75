"""The two rules that choose one fit by its likelihood: EBIC and cross-validation."""

from __future__ import annotations

import numpy as np

from pcg_dask._errors import InputError
from pcg_dask.selection.choice import CellChoice
from pcg_dask.selection.grid import Grid, best_cell


def ebic(grid: Grid, gamma: float = 0.5) -> CellChoice:
    """Choose the fit on all rows with the lowest extended BIC (Foygel and Drton, 2010)."""
    usable = grid.usable()
    n = grid.ds.attrs["effective_n"]
    sizes = grid.full_fit_sizes(usable)
    values = -n * grid.ds["full_score"].values + sizes[0] * (np.log(n) + 4 * gamma * np.log(grid.p))
    cell = best_cell(-values)
    warnings = grid.end_warnings(cell, usable)
    if grid.scheme.treats_rows_as_dependent:
        warnings.append(
            f"EBIC counts the {n} rows as independent, but this sweep treats them as dependent, "
            "so it may keep too many edges. Prefer the sweep's default rule."
        )
    return CellChoice(
        *grid.edges_of_full_fit(cell),
        cell=cell,
        curve=grid.curve(ebic=(values, "EBIC"), n_edges=sizes),
        method="The network is the fit on all rows with the lowest extended BIC (Foygel and Drton, 2010), "
        f"with gamma = {gamma:g}.",
        details={"gamma": gamma, "ebic": float(values[cell])},
        warnings=warnings,
    )


def cross_validation(grid: Grid, one_se: bool = False) -> CellChoice:
    """Choose the best held-out likelihood, or the sparsest fit within one standard error of it."""
    scores = grid.ds["held_out_score"].values
    scored = grid.converged & np.isfinite(scores)
    candidates = grid.usable(scored.sum(axis=0))
    # Folds differ far more than cells do, so cells are compared on the same folds only.
    folds = scored[:, *best_cell(np.where(candidates, scored.sum(axis=0), np.nan))]
    usable = candidates & scored[folds].all(axis=0)
    if folds.sum() < 2:
        raise InputError("Cross-validation needs two scored folds. Run the sweep with more folds.")
    scores = np.where(usable, scores[folds], np.nan)
    mean = scores.mean(axis=0)
    # Repeats reuse the same rows, so they do not shrink the standard error.
    error = scores.std(axis=0, ddof=1) / np.sqrt(min(folds.sum(), grid.spec.per_repeat))
    sizes = grid.full_fit_sizes(usable)

    cell = best = best_cell(mean)
    level, method = None, "with the highest mean held-out Gaussian log-likelihood"
    if one_se:
        level = float(mean[best] - error[best])
        cell = best_cell(np.where(mean >= level, -sizes[0], np.nan))
        method = "with the fewest edges within one standard error of the best held-out log-likelihood"
    warnings = grid.end_warnings(cell, usable)
    if cell != best and best[1] == 0:
        where = "from which the standard error is measured, is at the smallest rho of the grid"
        warnings.append(grid.go_denser(f"The best held-out likelihood, {where}."))
    if left_out := int((candidates & ~usable).sum()):
        warnings.append(f"{left_out} cells were left out because some of their folds have no converged fit.")
    return CellChoice(
        *grid.edges_of_full_fit(cell),
        cell=cell,
        curve=grid.curve(
            level,
            score=(mean, "held-out log det K − tr(SK)"),
            score_error=(error, "standard error over the folds"),
            n_edges=sizes,
        ),
        method=f"The network is the fit on all rows at the setting {method}.",
        details={"one_se": one_se, "score": float(mean[cell]), "score_error": float(error[cell])},
        warnings=warnings,
    )
