"""Preprocessing within a resample: rank or ordinal scores, then regression on covariates and lags."""

from typing import NamedTuple

import numpy as np

from pcg_dask.preprocessing.compositions import logs_less_totals, total_loadings
from pcg_dask.preprocessing.residuals import residuals
from pcg_dask.preprocessing.table import Design, Table
from pcg_dask.preprocessing.transforms import normal_scores

Subset = tuple[np.ndarray, np.ndarray | None]
"""Values (n, p), and which of their rows are meant, or None for all. It spares a copy of the table."""


class Rows(NamedTuple):
    """The `fitted` rows, which decide every estimate, and the `held_out` ones, treated alike."""

    fitted: Subset
    held_out: Subset
    kept: np.ndarray  # the table's row behind each fitted one: prewhitening uses up the start of a series
    loadings: np.ndarray | None = None  # (p, blocks): how each variable moves with a composition's totals

    def fitted_values(self) -> np.ndarray:
        values, rows = self.fitted
        return values if rows is None else values[rows]


def changes_rows(table: Table) -> bool:
    is_scored = table.options.transform == "rank" or table.options.kind.scores_values
    return is_scored or table.composition is not None or table.is_regressed


def prepare_rows(table: Table, rows: np.ndarray | None, held_out: np.ndarray | None = None) -> Rows:
    """Fit the steps on `rows`, which may repeat, or on all rows; apply them to these and to `held_out`."""
    fitted = table.lags(np.arange(len(table.values)) if rows is None else np.asarray(rows))
    if not changes_rows(table):
        return Rows((table.values, rows), (table.values, held_out), fitted[0])
    lags = fitted if held_out is None else np.hstack([fitted, table.lags(np.asarray(held_out))])
    n, kind, loadings = fitted.shape[1], table.options.kind, None
    if table.composition is not None:
        loadings = total_loadings(table, fitted[0])
        series = logs_less_totals(table, lags.ravel(), loadings)
    else:
        series = table.values[lags.ravel()]
    if table.options.transform == "rank":
        series = normal_scores(series, n)
    series = kind.scores(table, series, n)
    if table.is_regressed:
        design = table.design or Design(np.zeros(len(table.values), int), np.empty((len(table.values), 0)))
        design = Design(design.levels[lags[0]], design.columns[lags[0]])
        # Under different filters, the totals would no longer enter all the parts alike.
        series = residuals(series.reshape(*lags.shape, -1), design, n, pooled=loadings is not None)
        series[:n] *= np.sqrt(n / max(n - table.coefficients(fitted[0]), 1))
    series = kind.residual_scores(table, series, n)
    return Rows((series[:n], None), (series[n:], None), fitted[0], loadings)
