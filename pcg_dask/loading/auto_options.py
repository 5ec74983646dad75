"""What is decided once, from all the rows: the options that say "auto", and the number of usable rows."""

from dataclasses import replace

import numpy as np

from pcg_dask._wording import listing, plural
from pcg_dask.correlation.factor_count import before_factors, count_factors, find_hubs
from pcg_dask.diagnostics.refusals import faults
from pcg_dask.preprocessing.block_sums import mean_and_scale, pair_counts
from pcg_dask.preprocessing.excerpt import excerpt
from pcg_dask.preprocessing.resample_steps import prepare_rows
from pcg_dask.preprocessing.table import Table

_MOST_LAGS = 10
_MOST_COLUMNS = 100
_MOST_ROWS = 5000
_MOST_PAIRED = 2000


def resolve_auto(table: Table) -> Table:
    """Choose the orders, and count the rows that the correlations rest on. A faulty table keeps "auto"."""
    options = table.options
    chooses = (options.prewhiten == "auto" or options.factors) and not any(faults(table))
    if chooses and options.prewhiten == "auto":
        order = _best_order(table)
        table = _noted(table, f"The BIC chose an autoregression of order {order}.", prewhiten=order)
    table = _with_effective_n(table)
    if chooses and options.factors and not any(faults(table)):
        table = _with_factors(table)
    return table


def _with_factors(table: Table) -> Table:
    correlation, n, columns = before_factors(table)
    hubs: tuple[int, ...] = ()
    if table.options.factors == "auto":
        shared = count_factors(correlation, n)
        table = _noted(table, f"Found {plural(shared.factors, 'common factor')}.", factors=shared.factors)
        table, hubs = replace(table, effective_n=table.effective_n - shared.factors), shared.hubs
    if not table.factors or not (hubs := hubs or find_hubs(correlation, n, table.factors)):
        return table
    table = replace(table, hubs=tuple(columns[list(hubs)].tolist()))
    return _noted(
        table, f"Kept as a hub, and not as a factor: {listing(table.names[j] for j in table.hubs)}."
    )


def _noted(table: Table, note: str, **options: int) -> Table:
    return replace(table, notes=(*table.notes, note), options=replace(table.options, **options))  # type: ignore[arg-type]


def _with_effective_n(table: Table) -> Table:
    n, p = table.values.shape
    paired = n
    if table.options.keeps_gaps and p > 1:
        values = table.values[:, :: p // _MOST_PAIRED + 1]
        if table.order:
            values = np.where(np.isnan(values[table.lags(np.arange(n))]).any(axis=0), np.nan, 0.0)
        # A correlation's variance goes with 1/n, so the harmonic mean is the n of the average noise.
        counts = pair_counts(values)[np.tri(values.shape[1], k=-1, dtype=bool)] + (n - len(values))
        if table.options.missing == "em":
            # It says next to nothing of a pair that is never seen together, and leaves it without an edge.
            counts = np.maximum(counts, np.median(counts) / 4)
        paired = round(1 / np.mean(1 / np.maximum(counts, 1)))
    table = replace(table, effective_n=max(paired - table.lost_rank, min(n, 2)))
    if not table.options.keeps_gaps:
        return table
    how = "Pairwise deletion" if table.options.missing == "pairwise" else "EM"
    return _noted(table, f"{how} leaves an effective n = {table.effective_n}.")


def _best_order(table: Table) -> int:
    """Minimise the variables' mean BIC, on the rows that have a past for every order tried."""
    part = excerpt(table, _MOST_ROWS, _MOST_COLUMNS)
    assert part.previous is not None
    per_series = len(part.values) / np.count_nonzero(part.previous < 0)
    most = min(_MOST_LAGS, max(int(per_series / 5), 1))
    at_order = [
        replace(part, options=replace(part.options, prewhiten=order, correlation="pearson"))
        for order in range(most + 1)
    ]
    rows = at_order[-1].lags(np.arange(len(part.values)))[0]
    n = len(rows) - at_order[-1].coefficients(rows)
    if n < 10:
        return 0
    scales = np.array([mean_and_scale(*prepare_rows(each, rows).fitted)[1] for each in at_order])
    if not (varies := scales.all(axis=0)).any():
        return 0
    # The scales already allow for their degrees of freedom, which takes 1 off each lag's penalty.
    bic = 2 * n * np.log(scales[:, varies]).mean(axis=1) + (np.log(n) - 1) * np.arange(most + 1)
    return int(bic.argmin())
