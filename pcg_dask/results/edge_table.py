"""The tables of a selected network: one row for each edge, and one for each variable."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pcg_dask.inference.pair_tests import TEST_COLUMNS
from pcg_dask.selection.grid import Cell, Grid
from pcg_dask.store.reading import Sparse, read_edges, read_upper

EDGE_COLUMNS = (
    "source",
    "target",
    "partial_correlation",
    "frequency",
    "frequency_error",
    "sign_consistency",
    "lower",
    "upper",
    *TEST_COLUMNS,
    "probability",
)


def edge_table(
    grid: Grid, cell: Cell, rows: np.ndarray, cols: np.ndarray, tested: bool = False, unshrunk: bool = False
) -> pd.DataFrame:
    """Describe pairs by the fits at a cell, strongest first.

    Only if `tested` are there the tests and the probability. If `unshrunk`, the estimate and its interval
    also take the place of the penalised fits' weights.
    """
    tests = grid.evidence.tests.columns(rows, cols) if tested and grid.evidence else {}
    table = _from_fits(grid, cell, rows, cols, tests["estimate"] if unshrunk else None)
    if unshrunk:
        table = table.assign(lower=tests["ci_lower"], upper=tests["ci_upper"])
    if tested:
        probability = np.nan if grid.probabilities is None else grid.probabilities.at(rows, cols)
        table = table.assign(**tests, probability=probability).reindex(columns=EDGE_COLUMNS)
    order = np.lexsort((-table["frequency"], -table["partial_correlation"].abs()))
    return table.iloc[order].reset_index(drop=True)


def _from_fits(
    grid: Grid, cell: Cell, rows: np.ndarray, cols: np.ndarray, estimate: np.ndarray | None
) -> pd.DataFrame:
    ds = grid.ds

    def entries(matrix: Sparse) -> np.ndarray:
        places = pd.Index(grid.codes(matrix.rows, matrix.cols)).get_indexer(grid.codes(rows, cols))
        return np.append(matrix.values, 0.0)[places]

    precision = read_upper(ds, "full_precision", cell)
    root = np.sqrt(precision.diagonal)
    # Subtracting from zero keeps an absent edge from printing as -0.
    partial = 0.0 - entries(precision) / root[rows] / root[cols]
    if estimate is not None:
        partial = np.where(np.isnan(estimate), partial, estimate)
    n_fits = grid.n_fits[cell]
    frequency = entries(read_upper(ds, "frequency", cell)) if n_fits else np.full(len(rows), np.nan)
    # That all resamples agree does not prove that the next would: Laplace's rule of succession.
    likely = frequency.clip(1 / (n_fits + 2), 1 - 1 / (n_fits + 2))
    error = np.sqrt(likely * (1 - likely) / max(n_fits, 1))

    consistency, lower, upper = np.full((3, len(rows)), np.nan)
    if "precision" in ds and len(rows) and grid.n_fits[cell]:
        resampled = np.asarray(read_edges(ds, *cell, rows, cols))
        resampled = resampled[~np.isnan(resampled).any(axis=1)]
        if len(resampled):
            consistency = _sign_consistency(resampled, partial)
            lower, upper = np.quantile(resampled, [0.025, 0.975], axis=0) + 0.0
            lower, upper = np.minimum(lower, partial), np.maximum(upper, partial)

    names = ds["row"].values
    columns = (names[rows], names[cols], partial, frequency, error, consistency, lower, upper)
    return pd.DataFrame(dict(zip(EDGE_COLUMNS, columns, strict=False))).astype({"source": str, "target": str})


def _sign_consistency(resampled: np.ndarray, partial: np.ndarray) -> np.ndarray:
    positive, negative = (resampled > 0).sum(axis=0), (resampled < 0).sum(axis=0)
    agreeing = np.select([partial > 0, partial < 0], [positive, negative], np.maximum(positive, negative))
    held = positive + negative
    return np.divide(agreeing, held, out=np.full(len(held), np.nan), where=held > 0)


def node_table(edges: pd.DataFrame, names: np.ndarray, weights: pd.Series) -> pd.DataFrame:
    """Give each variable its degree and its strength, the sum of its edges' absolute weights."""
    index = pd.Index(names.tolist(), name="variable")
    ends = np.concatenate([index.get_indexer(edges["source"]), index.get_indexer(edges["target"])])
    degree = np.bincount(ends, minlength=len(index))
    strength = np.bincount(ends, np.tile(weights.abs(), 2), minlength=len(index)).astype(float)
    return pd.DataFrame({"degree": degree, "strength": strength}, index=index)
