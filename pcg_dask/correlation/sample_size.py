"""The effective sample size: how many independent, complete, Gaussian rows would be as precise."""

import numpy as np

from pcg_dask.correlation.moments import completed_rows, moments, with_definite_estimate
from pcg_dask.correlation.working_model import sparse_precision
from pcg_dask.preprocessing.block_sums import standardised
from pcg_dask.preprocessing.excerpt import some_rows
from pcg_dask.preprocessing.table import Table
from pcg_dask.preprocessing.time_series import autocorrelation

# Independent groups can be pooled, and stay independent.
_MOST_GROUPS = 200
_MOST_COLUMNS = 200
_MOST_ROWS = 10_000
_MOST_LAGS = 30
_FEWEST = 3.0


def independent_n(table: Table, groups: np.ndarray | None = None) -> float:
    """Return the n that tests should use. Rows may depend on each other within `groups`."""
    n = float(table.effective_n)
    if groups is not None:
        n = independent_rows(table, groups)
    if table.previous is not None:
        n = min(n, table.effective_n / _serial_inflation(_narrow(table)))
    if table.needs_whole_matrix:
        n /= _noise_inflation(some_rows(_narrow(table), _MOST_ROWS))
    # An unmeasured cause takes one direction from each end of an edge.
    causes = table.factors + (0 if table.composition is None else len(table.composition.totals))
    n *= (1 - causes / len(table.names)) ** 2
    return max(n, min(_FEWEST, table.effective_n))


def _narrow(table: Table) -> Table:
    p = len(table.names)
    return table.with_columns(np.linspace(0, p - 1, min(p, _MOST_COLUMNS)).round().astype(int))


def independent_rows(table: Table, groups: np.ndarray) -> float:
    """Return the n at which independent rows would give correlations as noisy as these groups do.

    The noise of a correlation is the spread of the groups' contributions to it. For independent Gaussian
    rows its variance is (1 + r²)/(n − 1).
    """
    values, kept = completed_rows(_narrow(table), None, with_factors=True)
    codes = np.unique(groups[kept], return_inverse=True)[1]
    values = values[:, _most_clustered(standardised(values), codes)]
    scores, (n, p), pooled = standardised(values), values.shape, codes % _MOST_GROUPS
    whole, apart = scores.T @ scores / n, ~np.eye(p, dtype=bool)
    # Scores of missing cells are zero, which makes correlations smaller and leaves them as noisy.
    present = (~np.isnan(values)).mean(axis=0)
    count, squares = int(pooled.max()) + 1, np.zeros((p, p))
    for group in range(count):
        block = scores[pooled == group]
        squares += (block.T @ block - len(block) * whole) ** 2
    expected = np.outer(present, present) ** 2 + whole**2 * np.outer(present, present)
    spare = max(n**2 - np.square(np.bincount(pooled)).sum(), 1)
    variance = (squares / np.maximum(expected, 1e-9))[apart].mean() / spare
    return float(min(1 + 1 / max(variance, 1 / n), table.effective_n))


def _most_clustered(scores: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """One n serves all pairs, so take that of the half of the variables whose groups differ most."""
    sums = np.zeros((codes.max() + 1, scores.shape[1]))
    np.add.at(sums, codes, scores)
    between = (1 / np.bincount(codes)) @ sums**2
    return np.argsort(-between, kind="stable")[: max(len(between) // 2, 5)]


def _serial_inflation(table: Table) -> float:
    """Return Bartlett's factor for the variance of a correlation between two series."""
    table = some_rows(table, _MOST_ROWS)
    values, kept = completed_rows(table, None, with_factors=True)
    scores, previous = standardised(values), table.take(kept).previous
    assert previous is not None
    p, earlier, inflation = scores.shape[1], previous, 1.0
    for _ in range(min(_MOST_LAGS, len(scores) // 10)):
        memory = autocorrelation(scores, earlier)
        inflation += 2 * (earlier >= 0).mean() * (memory.sum() ** 2 - memory @ memory) / (p * (p - 1))
        earlier = np.where(earlier < 0, -1, previous[earlier])
    return max(inflation, 1.0)


def _noise_inflation(table: Table) -> float:
    """Return how much noisier partial correlations are than the pairs' counts of rows suggest.

    A gap or a coarse level acts as an error of measurement. Conditioning on a variable's neighbours takes
    away its shared variance, but adds their errors to its own.
    """
    present = np.maximum((~np.isnan(table.values)).mean(axis=0), 0.1)
    kept, correlation = (
        table.options.kind.reliability(table),
        moments(with_definite_estimate(table)).correlation,
    )
    precision = sparse_precision(correlation.whole(), table.effective_n)
    # EM fills a gap from the neighbours, so its error is already net of them.
    errors = 1 / kept - 1 + (0 if table.options.missing == "em" else (1 / present - 1) / kept)
    own = precision.diagonal()
    noise = 1 + np.square(precision) @ errors / np.maximum(own, 1e-9)
    # A hub is tested given its partner's neighbours, not its own.
    noise = np.minimum(noise, np.maximum(1 + 2 * errors, np.quantile(noise, 0.9)))
    if table.options.missing == "em":
        noise += (1 - present) * (1 - 1 / np.maximum(own, 1)) / 2
    else:
        noise *= present
    return float(max(np.mean(noise**2), 1.0))
