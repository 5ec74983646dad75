"""The correlation matrix of a table or of a resample: the first step of every task."""

from dataclasses import dataclass, replace

import numpy as np

from pcg_dask.correlation.design_effect import Scores
from pcg_dask.correlation.factor_removal import Causes, Removal, fit_removal, root_of
from pcg_dask.preprocessing.block_sums import mean_and_scale, standardised, tidy
from pcg_dask.preprocessing.resample_steps import Rows, prepare_rows
from pcg_dask.preprocessing.table import Table
from pcg_dask.solver.correlation_matrix import Correlation, Dense, Factored, as_correlation


@dataclass(frozen=True, eq=False)
class Moments:
    """Correlations, standard deviations (divisor n, less what was regressed out) and means.

    A variable that is `constant` in the rows used has a row of the identity and the whole table's scale.
    """

    correlation: Correlation
    scale: np.ndarray
    mean: np.ndarray
    constant: np.ndarray
    removal: Removal | None = None  # what took the factors and totals out
    factor_loadings: np.ndarray | None = None  # (p, factors), on the data's scale


def moments(table: Table, rows: np.ndarray | None = None) -> Moments:
    """Compute the moments of some rows, which may repeat, or of all. Every estimate sees these rows only."""
    prepared = prepare_rows(table, rows)
    found = _observed(table, prepared)
    if table.factors or table.composition:
        removal, root = _removal(table, rows, prepared, found)
        root = removal(root)
        length = np.linalg.norm(root, axis=1)
        length[found.constant] = 1.0
        root /= length[:, None]
        root[found.constant] = 0
        correlation = Dense(tidy(root @ root.T)) if found.correlation.root is None else Factored(root)
        loadings = removal.loadings * found.scale[:, None] if removal.loadings.size else None
        found = Moments(correlation, found.scale * length, found.mean, found.constant, removal, loadings)
    return found


def held_out_covariance(table: Table, train_rows: np.ndarray, test_rows: np.ndarray) -> np.ndarray:
    """Return the test rows' (p, p) second moments, transformed, adjusted and scaled by the training rows."""
    prepared = prepare_rows(table, train_rows := np.asarray(train_rows), test_rows)
    mean, scale = mean_and_scale(*prepared.fitted)
    covariance = table.options.kind.held_out(table, prepared, mean, _with_whole_scale(table, scale))
    if table.factors or table.composition:
        found = _observed(table, prepared)
        removal, root = _removal(table, train_rows, prepared, found)
        length = np.where(found.constant, 1.0, np.linalg.norm(removal(root), axis=1))
        covariance = removal.of_covariance(covariance) / np.outer(length, length)
    return covariance


def completed_rows(
    table: Table, rows: np.ndarray | None, *, with_factors: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return adjusted rows whose Pearson correlations are about `moments`, and the table's row behind each.

    What is expected in place of a composition's totals is no function of a row, so it is drawn.
    """
    prepared = prepare_rows(table, rows)
    if not table.composition and not (with_factors and table.factors):
        return prepared.fitted_values(), prepared.kept
    found = _observed(table, prepared)
    steps = _removal(table, rows, prepared, found)[0].steps
    scores = standardised(prepared.fitted_values())
    draws = np.random.default_rng([len(scores), *prepared.kept[:8]])
    for step in steps if with_factors else steps[:1]:
        scores -= scores @ step.weights @ step.loadings.T
        scores += draws.standard_normal((len(scores), step.expected.shape[1])) @ step.expected.T
    return np.where(np.isnan(prepared.fitted_values()), np.nan, scores * found.scale), prepared.kept


def adjusted_scores(table: Table, whole: Moments) -> tuple[Scores, np.ndarray]:
    """Return the standardised rows behind the moments of all rows, and the table's row behind each."""
    prepared = prepare_rows(table, None)
    values = prepared.fitted_values()
    if whole.removal is not None:
        scores = standardised(values)
        for step in whole.removal.steps:
            scores -= scores @ step.weights @ step.loadings.T
        values = np.where(np.isnan(values), np.nan, scores)
    mean, scale = mean_and_scale(values, None)
    return lambda rows: (values[rows] - mean) / np.where(scale > 0, scale, np.inf), prepared.kept


def _observed(table: Table, prepared: Rows) -> Moments:
    """Estimate the moments with the factors and totals still in."""
    correlation, scale, mean = table.options.kind.estimate(table, prepared)
    return Moments(as_correlation(correlation), _with_whole_scale(table, scale), mean, scale == 0)


def _with_whole_scale(table: Table, scale: np.ndarray) -> np.ndarray:
    if scale.all():
        return scale
    whole = mean_and_scale(*prepare_rows(table, None).fitted)[1]
    return np.where(scale > 0, scale, np.where(whole > 0, whole, 1.0))


def with_definite_estimate(table: Table) -> Table:
    """Replace pairwise deletion, whose matrix can be indefinite, by EM wherever that applies."""
    if table.options.missing != "pairwise" or not table.options.allows(missing="em"):
        return table
    return replace(table, options=replace(table.options, missing="em"))


def _removal(
    table: Table, rows: np.ndarray | None, prepared: Rows, found: Moments
) -> tuple[Removal, np.ndarray]:
    """Fit the unmeasured causes. Return what takes them out, and the root that it applies to."""
    root = root_of(found.correlation.whole()) if found.correlation.root is None else found.correlation.root
    root = root * ~found.constant[:, None]
    known = None
    if prepared.loadings is not None:
        known = prepared.loadings * (~found.constant / found.scale)[:, None]
        known = known[:, known.any(axis=0)] if known.any() else None
    n = table.effective_n
    if rows is not None:
        # Rows drawn twice add noise to that of the table itself.
        n = round(n / len(table.values) * len(rows) ** 2 / np.square(np.bincount(rows)).sum())
    return fit_removal(root, max(n, 2), Causes(table.factors, known, table.hubs)), root
