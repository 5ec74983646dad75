"""What makes a table unfit for the estimator, each fault named with its remedy."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from pcg_dask._messages import Message, Remedy, message_of
from pcg_dask._wording import listing, plural
from pcg_dask.correlation.factor_count import most_factors
from pcg_dask.correlation.missing_values import IndefiniteCorrelation
from pcg_dask.correlation.moments import moments
from pcg_dask.diagnostics.missing_advice import describe_missing, with_missing_advice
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
    if p > MAX_VARIABLES and table.needs_whole_matrix:
        problem = (
            f"The table has {p:,} variables. Correlations that are estimated pair by pair, or with missing values, "
            f"need the whole matrix, and take at most {MAX_VARIABLES:,}."
        )
        advice = "Keep fewer with {}, or, if these columns are samples, use {}."
        yield Message(
            "too_wide_for_pairs", problem, advice, Remedy(most_variable=1000), Remedy(transpose=True)
        )
    if n < MIN_ROWS:
        yield f"Correlations need at least {MIN_ROWS} rows, but the table has {plural(n, 'sample')} to use."
        return
    if not table.options.keeps_gaps and (gaps := describe_missing(values, names)):
        yield with_missing_advice(gaps, values, table.options)
    yield from _range_faults(table)


def _adjustment_faults(table: Table) -> Iterator[str]:
    n, p = table.values.shape
    most = most_factors(n - table.lost_rank + table.factors, p)
    if refusal := table.options.kind.refusal(table):
        yield refusal
    elif n - table.lost_rank + table.factors < MIN_ROWS:
        yield (
            f"The covariates and lags use up all but {max(n - table.lost_rank, 0)} of the {n:,} rows, too few for "
            "correlations. Use fewer: from a file, name its columns after it, as in covariates='FILE,A,B*'. "
            "A covariate with a label of its own for each row leaves nothing."
        )
    elif table.factors > most:
        yield (
            f"With {n:,} rows and {p:,} variables, {plural(table.factors, 'factor')} cannot be told from the "
            f"network. {f'Give at most {most}' if most else 'Remove factors'}."
        )
    elif explained := _explained(table):
        problem = (
            f"Nothing is left of {listing(explained)} after the covariates and lags, as with a subject's age"
        )
        yield Message("explained", f"{problem} within subjects.", "Leave out with {}.", _dropping(explained))
    elif table.options.missing == "pairwise":
        try:
            moments(table)
        except IndefiniteCorrelation as error:
            yield message_of(error)


def _dropping(names: list[str]) -> Remedy:
    return Remedy(drop=",".join(names) if len(names) <= 6 else "NAME")


def _explained(table: Table) -> list[str]:
    if table.options.covariates is None and not table.order:
        return []
    is_gone = mean_and_scale(*prepare_rows(table, None).fitted)[1] == 0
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
        where = f"{listing(names[j] for j in infinite)}, first in row {table.source_rows[row] + 1}"
        advice, code = "Correct them, or treat them as missing with {}.", str(values[row, infinite[0]])
        yield Message("infinite", f"There are infinite values in {where}.", advice, Remedy(na_values=code))
        return
    constant = _is_constant(low, high)
    if found := list(compress(names, constant)):
        problem = (
            f"A constant column has no correlations, and {plural(len(found), 'column')} "
            f"never {'varies' if len(found) == 1 else 'vary'}: {listing(found)}."
        )
        advice, remedies = "Leave out with {}.", [_dropping(found)]
        if len(found) > 6:
            advice = "Leave out with {}, or keep the rest with {}."
            remedies.append(Remedy(most_variable=len(names) - len(found)))
        yield Message("constant", problem, advice, *remedies)
    if extreme := list(compress(names, ~constant & ((size > 1e100) | (size < 1e-100)))):
        problem = f"The values of {listing(extreme)} are beyond 1e100 or all within 1e-100 of zero."
        advice = "Rescale them or, if that is a code for a missing value, give {}."
        yield Message("extreme", problem, advice, Remedy(na_values="NAME"))
