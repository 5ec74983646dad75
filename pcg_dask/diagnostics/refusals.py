"""What makes a table unfit for the estimator, each fault named with its remedy."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from pcg_dask._messages import spell
from pcg_dask._wording import listing, plural
from pcg_dask.correlation.factor_count import most_factors
from pcg_dask.correlation.missing_values import IndefiniteCorrelation
from pcg_dask.correlation.moments import moments
from pcg_dask.correlation.polychoric import MOST_LEVELS
from pcg_dask.diagnostics.missing_advice import describe_missing, remedy_for_gaps
from pcg_dask.io.size_limits import MAX_VARIABLES
from pcg_dask.preprocessing.block_sums import mean_and_scale
from pcg_dask.preprocessing.resample_steps import prepare_rows
from pcg_dask.preprocessing.table import Table

MIN_ROWS = 3


def faults(table: Table) -> Iterator[str]:
    """Yield the reasons, whatever c is, why this table cannot be fitted."""
    if table.fault is not None:
        yield table.fault
        return
    found = list(_value_faults(table))
    yield from found or _adjustment_faults(table)


def _value_faults(table: Table) -> Iterator[str]:
    values, names = table.values, table.names
    n, p = values.shape
    if p < 2:
        lone = f"A network needs at least 2 variables, but the table has one column: {listing(names)}."
        yield " ".join([lone, *table.notes])
    if p > MAX_VARIABLES and (table.options.keeps_gaps or table.ordinal is not None):
        yield (
            f"The table has {p:,} variables. Pairwise, EM and polychoric correlations need the whole matrix, "
            f"and take at most {MAX_VARIABLES:,}. Keep fewer with "
            f"{spell('most_variable', 1000)}, or, if these columns are samples, use {spell('transpose', True)}."
        )
    if n < MIN_ROWS:
        yield f"Correlations need at least {MIN_ROWS} rows, but the table has {plural(n, 'sample')} to use."
        return
    if not table.options.keeps_gaps and (gaps := describe_missing(values, names)):
        yield f"{gaps} {remedy_for_gaps(values, table.options)}"
    yield from _range_faults(table)


def _adjustment_faults(table: Table) -> Iterator[str]:
    n, p = table.values.shape
    most = most_factors(n - table.lost_rank + table.factors, p)
    if table.ordinal is not None and not table.ordinal.any():
        yield (
            f"Polychoric correlations need ordinal columns, of at most {MOST_LEVELS} distinct whole numbers, and "
            f"there is none. Remove correlation, or use {spell('correlation', 'spearman')}."
        )
    elif n - table.lost_rank + table.factors < MIN_ROWS:
        yield (
            f"The covariates and lags use up all but {max(n - table.lost_rank, 0)} of the {n:,} rows, too few for "
            "correlations. Use fewer; a covariate with a label of its own for each row leaves nothing."
        )
    elif table.factors > most:
        yield (
            f"With {n:,} rows and {p:,} variables, {plural(table.factors, 'factor')} cannot be told from the "
            f"network. {f'Give at most {most}' if most else 'Remove factors'}."
        )
    elif explained := _explained(table):
        yield (
            f"Nothing is left of {listing(explained)} after the covariates and lags, as with a subject's age "
            f"within subjects. Leave out with {spell('drop', ','.join(explained) if len(explained) <= 6 else 'NAME')}."
        )
    elif table.options.missing == "pairwise":
        try:
            moments(table)
        except IndefiniteCorrelation as error:
            yield str(error)


def _explained(table: Table) -> list[str]:
    if table.options.covariates is None and not table.order:
        return []
    is_gone = mean_and_scale(prepare_rows(table, None).fitted, None)[1] == 0
    return list(compress(table.names, is_gone)) if table.composition is None or is_gone.all() else []


def usable_part(table: Table) -> Table | None:
    """Return the complete rows and varying columns of a faulty table, if those have no fault."""
    rows = np.flatnonzero(np.isfinite(table.values).all(axis=1))
    if len(rows) < MIN_ROWS or table.fault is not None:
        return None
    part = table.take(rows)
    part = part.with_columns(np.flatnonzero(~_is_constant(part.values.min(axis=0), part.values.max(axis=0))))
    part = replace(
        part, options=replace(table.options, missing="listwise"), effective_n=len(rows) - part.lost_rank
    )
    return None if any(faults(part)) else part


def _is_constant(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    # Differences in the last bits are rounding, as in a column of computed row totals.
    return ~(high / 2 - low / 2 > 4 * np.finfo(float).eps * np.maximum(abs(low), abs(high)))


def _range_faults(table: Table) -> Iterator[str]:
    values, names = table.values, table.names
    low, high = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    size = np.maximum(abs(low), abs(high))
    if (infinite := np.flatnonzero(np.isinf(size))).size:
        row = np.isinf(values[:, infinite[0]]).argmax()
        yield (
            f"There are infinite values in {listing(names[j] for j in infinite)}, first in row "
            f"{table.source_rows[row] + 1}. Correct them, or treat them as missing with "
            f"{spell('na_values', str(values[row, infinite[0]]))}."
        )
        return
    constant = _is_constant(low, high)
    if constant.any():
        found = [names[j] for j in np.flatnonzero(constant)]
        remedy = spell("drop", ",".join(found) if len(found) <= 6 else "NAME")
        if len(found) > 6:
            remedy += f", or keep the rest with {spell('most_variable', len(names) - len(found))}"
        yield (
            f"A constant column has no correlations, and {plural(len(found), 'column')} "
            f"never {'varies' if len(found) == 1 else 'vary'}: {listing(found)}. Leave out with {remedy}."
        )
    if (extreme := ~constant & ((size > 1e100) | (size < 1e-100))).any():
        yield (
            f"The values of {listing(np.compress(extreme, names))} are beyond 1e100 or all within 1e-100 of "
            f"zero. Rescale them or, if that is a code for a missing value, give {spell('na_values', 'NAME')}."
        )
