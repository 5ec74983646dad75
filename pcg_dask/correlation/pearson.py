"""Pearson's correlation, from complete rows, by pairwise deletion or by EM."""

import numpy as np

from pcg_dask.correlation.correlation_kind import CorrelationKind, Estimate
from pcg_dask.correlation.missing_values import by_likelihood, pairwise
from pcg_dask.preprocessing.block_sums import complete, mean_and_scale, second_moments
from pcg_dask.preprocessing.resample_steps import Rows
from pcg_dask.preprocessing.table import Table
from pcg_dask.solver.correlation_matrix import Factored


class Pearson(CorrelationKind):
    sentence = ""
    is_product = is_linear = True

    def estimate(self, table: Table, prepared: Rows) -> Estimate:
        values, rows = prepared.fitted
        if table.options.missing == "pairwise":
            return pairwise(values, rows, table.names)
        if table.options.missing == "em" and np.isnan(values).any():
            return by_likelihood(values, rows)
        return _factored(values, rows) if table.is_factored else complete(values, rows)

    def held_out(self, table: Table, prepared: Rows, mean: np.ndarray, scale: np.ndarray) -> np.ndarray:
        if table.options.missing == "em":
            return super().held_out(table, prepared, mean, scale)
        return second_moments(*prepared.held_out, mean, scale)


def _factored(values: np.ndarray, rows: np.ndarray | None) -> Estimate:
    mean, scale = mean_and_scale(values, rows)
    distinct, copies = np.unique(np.arange(len(values)) if rows is None else rows, return_counts=True)
    root = np.ascontiguousarray(values[distinct].T)
    root -= mean[:, None]
    root *= np.sqrt(copies / copies.sum())
    root /= np.where(scale > 0, scale, np.inf)[:, None]
    return Factored(root), scale, mean
