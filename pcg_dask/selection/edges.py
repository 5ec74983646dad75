"""The tables of a selected network: one row for each edge, and one for each variable."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pcg_dask.selection.grid import Choice, Grid
from pcg_dask.store import read_edges

EDGE_COLUMNS = (
    "source",
    "target",
    "partial_correlation",
    "frequency",
    "frequency_error",
    "sign_consistency",
    "lower",
    "upper",
)


def edge_table(grid: Grid, choice: Choice) -> pd.DataFrame:
    """Describe the chosen edges, strongest first."""
    ds, cell, rows, cols = grid.ds, choice.cell, choice.rows, choice.cols
    precision = ds["full_precision"][cell].values
    root = np.sqrt(precision.diagonal())
    # Subtracting from zero keeps an absent edge from printing as -0.
    partial = 0.0 - precision[rows, cols] / root[rows] / root[cols]
    frequency = ds["frequency"][cell].values[rows, cols].astype(float)
    error = np.sqrt(frequency * (1 - frequency) / max(grid.n_fits[cell], 1))

    consistency, lower, upper = np.full((3, len(rows)), np.nan)
    if "precision" in ds and len(rows) and grid.n_fits[cell]:
        resampled = np.asarray(read_edges(ds, *cell, rows, cols))
        resampled = resampled[~np.isnan(resampled).any(axis=1)]
        if len(resampled):
            consistency = _sign_consistency(resampled, partial)
            lower, upper = np.quantile(resampled, [0.025, 0.975], axis=0) + 0.0

    names = ds["row"].values
    columns = (names[rows], names[cols], partial, frequency, error, consistency, lower, upper)
    table = pd.DataFrame(dict(zip(EDGE_COLUMNS, columns, strict=True)))
    order = np.lexsort((-frequency, -np.abs(partial)))
    return table.astype({"source": str, "target": str}).iloc[order].reset_index(drop=True)


def _sign_consistency(resampled: np.ndarray, partial: np.ndarray) -> np.ndarray:
    positive, negative = (resampled > 0).sum(axis=0), (resampled < 0).sum(axis=0)
    agreeing = np.select([partial > 0, partial < 0], [positive, negative], np.maximum(positive, negative))
    held = positive + negative
    return np.divide(agreeing, held, out=np.full(len(held), np.nan), where=held > 0)


def node_table(edges: pd.DataFrame, names: np.ndarray) -> pd.DataFrame:
    """Give each variable its degree and its strength, the sum of its edges' absolute weights."""
    index = pd.Index(names.tolist(), name="variable")
    ends = np.concatenate([index.get_indexer(edges["source"]), index.get_indexer(edges["target"])])
    weights = np.tile(edges["partial_correlation"].abs().to_numpy(), 2)
    degree = np.bincount(ends, minlength=len(index))
    strength = np.bincount(ends, weights, minlength=len(index)).astype(float)
    return pd.DataFrame({"degree": degree, "strength": strength}, index=index)
