"""The correlation matrix of a table or of a resample: the first step of every task."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pcg_dask.correlation.factor_removal import Causes, Removal, fit_removal, root_of
from pcg_dask.correlation.missing_values import by_likelihood, pairwise
from pcg_dask.correlation.polychoric import made_definite, polychoric
from pcg_dask.preprocessing.block_sums import complete, mean_and_scale, second_moments, standardised, tidy
from pcg_dask.preprocessing.ordinal_scores import level_scores
from pcg_dask.preprocessing.resample_steps import Rows, changes_rows, prepare_rows
from pcg_dask.preprocessing.table import Table
from pcg_dask.solver.correlation_matrix import Correlation, Dense, Factored, as_correlation, should_factor

# Values, and which of their rows are meant.
_Some = tuple[np.ndarray, np.ndarray | None]


@dataclass(frozen=True, eq=False)
class Moments:
    """Correlations, standard deviations (divisor n, less what was regressed out) and means.

    A variable that is `constant` in the rows used has a row of the identity and the whole table's scale.
    """

    correlation: Correlation
    scale: np.ndarray
    mean: np.ndarray
    constant: np.ndarray


def is_factored(table: Table) -> bool:
    """Whether the table is wide, and its correlations are a plain product of rows."""
    return should_factor(*table.values.shape) and not table.options.keeps_gaps and table.ordinal is None


def moments(table: Table, rows: np.ndarray | None = None) -> Moments:
    """Compute the moments of some rows, which may repeat, or of all. Every estimate sees these rows only.

    Raises
    ------
    IndefiniteCorrelation
        If pairwise deletion gives a matrix with a negative eigenvalue or an undefined entry.
    """
    prepared = prepare_rows(table, rows) if changes_rows(table) else None
    found = _observed(table, rows, prepared)
    if table.factors or table.composition:
        removal, root = _removal(table, rows, prepared, found)
        root = removal(root)
        length = np.linalg.norm(root, axis=1)
        length[found.constant] = 1.0
        root /= length[:, None]
        root[found.constant] = 0
        correlation = Dense(tidy(root @ root.T)) if found.correlation.root is None else Factored(root)
        found = replace(found, correlation=correlation, scale=found.scale * length)
    return found


def held_out_covariance(table: Table, train_rows: np.ndarray, test_rows: np.ndarray) -> np.ndarray:
    """Second moments of the test rows, transformed, adjusted and scaled by the training rows only."""
    train_rows, options = np.asarray(train_rows), table.options
    prepared = prepare_rows(table, train_rows, test_rows) if changes_rows(table) else None
    train: _Some = (table.values, train_rows) if prepared is None else (prepared.fitted, None)
    test: _Some = (table.values, test_rows) if prepared is None else (prepared.held_out, None)
    mean, scale = mean_and_scale(*train)
    scale = _with_whole_scale(table, scale)
    covariance = second_moments(*test, mean, scale)
    is_product = options.missing != "em" and table.ordinal is None
    if is_product and not table.factors and not table.composition:
        return covariance
    found = _observed(table, train_rows, prepared)
    if not is_product:
        # Estimating afresh from a few rows would be biased. Move the training estimate as the products move.
        kept = 1.0 if table.ordinal is None else np.where(table.ordinal, scale, 1.0)
        change = (covariance - second_moments(*train, mean, scale)) / np.outer(kept, kept)
        covariance = found.correlation.whole() + change
    if table.factors or table.composition:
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
        return prepared.fitted, prepared.kept
    found = _observed(table, rows, prepared)
    steps = _removal(table, rows, prepared, found)[0].steps
    scores = standardised(prepared.fitted)
    draws = np.random.default_rng([len(scores), *prepared.kept[:8]])
    for step in steps if with_factors else steps[:1]:
        scores -= scores @ step.weights @ step.loadings.T
        scores += draws.standard_normal((len(scores), step.expected.shape[1])) @ step.expected.T
    return np.where(np.isnan(prepared.fitted), np.nan, scores * found.scale), prepared.kept


def _observed(table: Table, rows: np.ndarray | None, prepared: Rows | None) -> Moments:
    """Estimate the moments with the unmeasured causes still in."""
    values, chosen = (table.values, rows) if prepared is None else (prepared.fitted, None)
    correlation: Correlation | np.ndarray
    if prepared is not None and table.ordinal is not None:
        correlation, scale, mean = _of_ordinal(table, prepared)
    elif table.options.missing == "pairwise":
        correlation, scale, mean = pairwise(values, chosen, table.names)
    elif table.options.missing == "em" and np.isnan(values).any():
        correlation, scale, mean = by_likelihood(values, chosen)
    elif is_factored(table):
        correlation, scale, mean = _factored(values, chosen)
    else:
        correlation, scale, mean = complete(values, chosen)
    return Moments(as_correlation(correlation), _with_whole_scale(table, scale), mean, scale == 0)


def _with_whole_scale(table: Table, scale: np.ndarray) -> np.ndarray:
    if scale.all():
        return scale
    whole = mean_and_scale(prepare_rows(table, None).fitted if changes_rows(table) else table.values, None)[1]
    return np.where(scale > 0, scale, np.where(whole > 0, whole, 1.0))


def _factored(values: np.ndarray, rows: np.ndarray | None) -> tuple[Factored, np.ndarray, np.ndarray]:
    mean, scale = mean_and_scale(values, rows)
    distinct, copies = np.unique(np.arange(len(values)) if rows is None else rows, return_counts=True)
    root = np.ascontiguousarray(values[distinct].T)
    root -= mean[:, None]
    root *= np.sqrt(copies / copies.sum())
    root /= np.where(scale > 0, scale, np.inf)[:, None]
    return Factored(root), scale, mean


def _of_ordinal(table: Table, prepared: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Scores' covariances, over the shares of variance that they keep, are the normals' to first order.

    That is the polyserial correlation. Two ordinal items need their table's likelihood for the rest.
    """
    assert table.ordinal is not None
    ordinal, values = table.ordinal, table.values[prepared.kept]
    items, scores = values[:, ordinal], prepared.fitted
    if table.design is not None:
        scores = values
        scores[:, ordinal] = level_scores(items, len(items))
    mean, spread = mean_and_scale(scores, None)
    kept = np.where(spread > 0, np.where(ordinal, spread**2, spread), np.inf)
    first_order = second_moments(scores, None, mean, kept)
    covariance, both = first_order.copy(), np.ix_(ordinal, ordinal)
    covariance[both] = polychoric(items, first_order[both])
    variance = np.ones(len(kept))
    if table.design is not None:
        left = second_moments(prepared.fitted, None, np.zeros_like(mean), kept)
        # The next term is cubic, so it vanishes where the covariates explain the whole correlation.
        share = np.divide(left, first_order, out=np.zeros_like(left), where=first_order != 0).clip(-1, 1)
        covariance = left + (covariance - first_order) * share**3
        variance = np.maximum(1 - (first_order - left).diagonal(), 0.1 * left.diagonal())
    scale = np.where(mean_and_scale(prepared.fitted, None)[1] > 0, np.sqrt(variance), 0)
    divisors = np.where(scale > 0, scale, np.inf)
    correlation = tidy(covariance / np.outer(divisors, divisors))
    varies = np.ix_(scale > 0, scale > 0)
    if scale.any():
        correlation[varies] = made_definite(correlation[varies], len(values))
    return tidy(correlation), scale * np.where(ordinal, 1.0, spread), mean


def _removal(
    table: Table, rows: np.ndarray | None, prepared: Rows | None, found: Moments
) -> tuple[Removal, np.ndarray]:
    """Fit the unmeasured causes. Return what takes them out, and the root that it applies to."""
    root = root_of(found.correlation.whole()) if found.correlation.root is None else found.correlation.root
    root = root * ~found.constant[:, None]
    known = None
    if prepared is not None and prepared.loadings is not None:
        known = prepared.loadings * (~found.constant / found.scale)[:, None]
        known = known[:, known.any(axis=0)] if known.any() else None
    n = table.effective_n
    if rows is not None:
        # Rows drawn twice add noise to that of the table itself.
        n = round(n / len(table.values) * len(rows) ** 2 / np.square(np.bincount(rows)).sum())
    return fit_removal(root, max(n, 2), Causes(table.factors, known, table.hubs)), root
