"""A resample's rows, after every step that is estimated from them and leaves rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pcg_dask.preprocessing.compositions import logs_less_totals, total_loadings
from pcg_dask.preprocessing.ordinal_scores import level_scores
from pcg_dask.preprocessing.residuals import residuals
from pcg_dask.preprocessing.table import Design, Table
from pcg_dask.preprocessing.transforms import normal_scores, scores_among, uniform_scores


@dataclass(frozen=True, eq=False)
class Rows:
    """The `fitted` rows, which decided every estimate, and the `held_out` ones, treated alike.

    Attributes
    ----------
    kept : int array
        The table's row behind each fitted one. Prewhitening uses up the start of each series.
    loadings : (p, b) array or None
        How each variable moves with the totals of a composition, which are still to be taken out.
    """

    fitted: np.ndarray
    held_out: np.ndarray
    kept: np.ndarray
    loadings: np.ndarray | None


def changes_rows(table: Table) -> bool:
    options = table.options
    is_scored = options.transform == "rank" or options.correlation != "pearson" or table.composition
    return bool(is_scored or table.design or table.order)


def prepare_rows(table: Table, rows: np.ndarray | None, held_out: np.ndarray | None = None) -> Rows:
    """Score the values, regress out the covariates and the past, and for Spearman rank what is left."""
    fitted = table.lags(np.arange(len(table.values)) if rows is None else np.asarray(rows))
    lags = fitted if held_out is None else np.hstack([fitted, table.lags(np.asarray(held_out))])
    n, options, loadings = fitted.shape[1], table.options, None
    if table.composition is not None:
        loadings = total_loadings(table, fitted[0])
        series = logs_less_totals(table, lags.ravel(), loadings)
    elif options.transform == "rank" or options.correlation == "spearman":
        series = _ranked(table.values, lags.ravel(), n)
    else:
        series = table.values[lags.ravel()]
    if table.ordinal is not None:
        series[:, table.ordinal] = level_scores(series[:, table.ordinal], n)
    if table.design is not None or table.order:
        design = table.design or Design(np.zeros(len(table.values), int), np.empty((len(table.values), 0)))
        design = Design(design.levels[lags[0]], design.columns[lags[0]])
        # Under different filters, the totals would no longer enter all the parts alike.
        series = residuals(series.reshape(*lags.shape, -1), design, n, pooled=loadings is not None)
        series[:n] *= np.sqrt(n / max(n - table.coefficients(fitted[0]), 1))
        if options.correlation == "spearman":
            series = _ranked(series, np.arange(len(series)), n)
    if options.correlation == "spearman":
        series = uniform_scores(series)
    return Rows(series[:n], series[n:], fitted[0], loadings)


def _ranked(values: np.ndarray, rows: np.ndarray, n_fitted: int) -> np.ndarray:
    scores = normal_scores(values, rows[:n_fitted])
    if len(rows) == n_fitted:
        return scores
    return np.vstack([scores, scores_among(values, rows[n_fitted:], rows[:n_fitted])])
