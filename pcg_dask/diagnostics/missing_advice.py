"""Where a table's missing values are, and which options can cope with them."""

from collections.abc import Sequence

import numpy as np

from pcg_dask._memory import row_blocks
from pcg_dask._messages import Message, Remedy
from pcg_dask._wording import plural, quote
from pcg_dask.correlation.missing_values import IndefiniteCorrelation, pairwise
from pcg_dask.preprocessing.block_sums import mean_and_scale, pair_counts
from pcg_dask.preprocessing.table import Table
from pcg_dask.preprocessing.table_options import TableOptions

# Fewer complete rows than this leave resamples nothing to work with.
_ENOUGH_ROWS = 10
_MOST_TRIED = 1000


def describe_missing(values: np.ndarray, names: Sequence[str]) -> str | None:
    """Count the missing cells, by column and by row."""
    by_column, incomplete = np.zeros(values.shape[1], dtype=np.int64), 0
    for part in row_blocks(*values.shape):
        if (gaps := np.isnan(values[part])).any():
            by_column += gaps.sum(axis=0)
            incomplete += int(gaps.any(axis=1).sum())
    if not incomplete:
        return None
    worst = [j for j in np.argsort(-by_column, kind="stable")[:3] if by_column[j]]
    return (
        f"The table has {plural(int(by_column.sum()), 'missing value')} (NaN) in "
        f"{plural(int(np.count_nonzero(by_column)), 'column')}, most in "
        f"{', '.join(f'{quote(names[j])} ({by_column[j]})' for j in worst)}; "
        f"{len(values) - incomplete} of {len(values)} rows are complete."
    )


def describe_unshared(table: Table) -> Message | None:
    """Name the pairs that are hardly ever present together."""
    if not table.has_gaps:
        return None
    counts = pair_counts(table.values)
    rows, cols = np.nonzero(np.triu(counts < _ENOUGH_ROWS, 1))
    if not len(rows):
        return None
    first = counts[rows, cols].argmin()
    i, j = rows[first], cols[first]
    more = f", and {plural(len(rows) - 1, 'more pair')} in fewer than {_ENOUGH_ROWS}" if len(rows) > 1 else ""
    return Message(
        "unshared_pairs",
        f"{quote(table.names[i])} and {quote(table.names[j])} are both present in {plural(int(counts[i, j]), 'row')}"
        f"{more}. The table cannot say whether such a pair is linked: its interval is wide, up to all of −1 to 1, "
        "and a missing edge there means nothing.",
    )


def with_missing_advice(problem: str, values: np.ndarray, options: TableOptions) -> Message:
    """Advise only what these values allow, and what goes with the other options."""
    gaps, choices = np.isnan(values), {}
    complete = np.flatnonzero(~gaps.any(axis=1))
    with np.errstate(all="ignore"):
        if not options.is_compositional and options.allows(missing="em"):
            choices["{} to estimate the correlations from all the values"] = Remedy(missing="em")
        keeps_spread = (mean_and_scale(values, complete)[1] > 0) == (mean_and_scale(values, None)[1] > 0)
        if len(complete) >= max(3, min(_ENOUGH_ROWS, len(values) / 2)) and keeps_spread.all():
            choices["{} to use the complete rows only"] = Remedy(missing="listwise")
        if not options.is_compositional and (not options.kind.is_product or _pairwise_works(values, options)):
            choices["{} to compute each correlation from the rows that have both values"] = Remedy(
                missing="pairwise"
            )
    if 2 <= np.count_nonzero(~gaps.any(axis=0)) < values.shape[1]:
        choices["{} to use the complete columns only"] = Remedy(max_missing=0)
    advice = f"Choose {', or '.join(choices)}." if choices else "If an empty cell means none, write 0 there."
    return Message("missing_values", problem, advice, *choices.values())


def _pairwise_works(values: np.ndarray, options: TableOptions) -> bool:
    """Try it on all rows, and on halves, which are as noisy as resamples."""
    if values.shape[1] > _MOST_TRIED or options.covariates is not None or options.prewhiten:
        return False
    try:
        for part in values, values[::2], values[1::2]:
            pairwise(part, None, ("",) * values.shape[1])
    except IndefiniteCorrelation:
        return False
    return True
