"""Columns that are linear functions of each other, exactly or nearly, by name."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from pcg_dask._errors import InputError, warn
from pcg_dask._messages import Message, Remedy
from pcg_dask._wording import listing, plural
from pcg_dask.io.size_limits import MAX_VARIABLES
from pcg_dask.preprocessing.block_sums import complete
from pcg_dask.preprocessing.compositions import naming_measurements, sum_to_zero
from pcg_dask.preprocessing.table import Table
from pcg_dask.preprocessing.transforms import normal_scores

if TYPE_CHECKING:
    from pcg_dask.solver import Existence

# Shares of a column's variance that the others leave unexplained.
_EXACT, _NEAR, _INVOLVED = 1e-10, 1e-3, 1e-2
# The variance of the rows' totals, over what independent columns would give it.
_EVEN = 0.01
_FEWEST_TOTALS, _TOTALS_COMPARED = 10, 200
# So few columns with one total are more likely the levels of a category.
_FEW_PARTS = 5
# Log-ratios that lack m of their columns have partial correlations of about −1/(m + 1).
_CENTRED = -0.1
# Among fewer variables, a sparse network can join most pairs.
_FEWEST_CENTRED = 8


def describe_dependence(table: Table, existence: Existence, *, can_drop: bool = True) -> Message | None:
    """Name the columns that are exact linear functions of each other, and the limit they put on c."""
    # Log-ratios whose totals are left in tie all the columns together by design.
    expected = len(table.names) if table.options.transform == "clr" and not table.composition else 0
    sets = sorted((columns for columns in existence.dependent if len(columns) != expected), key=len)
    if not existence.dependent and not expected and _rows_allow_full_rank(table, existence):
        sets = [tuple(range(len(table.names)))]
    if not sets:
        return None
    named = "; ".join(listing((table.names[j] for j in columns), 12) for columns in sets[:5])
    more = f"; and {plural(len(sets) - 5, 'more set')}" if len(sets) > 5 else ""
    problem = (
        f"Some columns are linearly dependent, as a copy, a total or a set of shares is: {named}{more}. "
        f"With them, a solution exists only for c < {existence.c_limit:.4g}."
    )
    if not can_drop:
        return Message(
            "dependent", problem, "Leave out one column of each set, or give a c below that limit."
        )
    # Without one column, the others would still compete for the total.
    parts, others = _some_rows(table)[:, sets[0]], np.delete(table.names, sets[0]).tolist()
    if not others or (len(sets) == 1 and len(sets[0]) > _FEW_PARTS and table.options.transform == "none"):
        if _has_even_totals(parts):
            advice = "Every row has the same total: for shares or counts, use {}."
            return Message("closed", problem, advice, _clr_remedy(table, "clr", others))
        if sum_to_zero(parts) and table.composition is None:
            advice = "They sum to 0 in every row: for log-ratios, use {}."
            return Message("centred", problem, advice, _clr_remedy(table, "log-ratios", others))
    advice = "Leave out one column of each set, as with {}, or give a c below that limit."
    return Message("dependent", problem, advice, Remedy(drop=table.names[sets[0][-1]]))


def _has_even_totals(values: np.ndarray) -> bool:
    totals = values.sum(axis=1)
    return bool((values >= 0).all() and np.ptp(totals) <= 1e-6 * totals.max())


def _rank_shows_dependence(table: Table) -> bool:
    """Exact dependence is refused by its rank, which only Pearson correlations of whole rows must show."""
    return table.options.kind.is_linear and not table.options.keeps_gaps


def describe_closure(table: Table) -> Message | None:
    """Ranks, logarithms, rounding and too few rows all hide the dependence that shares are refused for."""
    options, (n, p) = table.options, table.values.shape
    if options.transform not in ("none", "rank", "log"):
        return None
    values = table.values[:: max(1, n // _TOTALS_COMPARED)]
    if options.transform == "log":
        values = np.exp(values) - (options.pseudocount or 0.0)
    values = values[~np.isnan(values).any(axis=1)]
    if len(values) < _FEWEST_TOTALS:
        return None
    if values.min() < -1e-9 * values.max():
        return _describe_centring(table)
    if options.transform == "none" and _rank_shows_dependence(table) and n > p and _has_even_totals(values):
        return None  # `check_dependence` speaks of these.
    # Less the two largest: one pair of complements is no composition.
    if not values.sum(axis=1).var() < _EVEN * np.sort(values.var(axis=0))[:-2].sum():
        return None
    problem = (
        "Every row has about the same total, as shares and rarefied counts do. The columns then compete for "
        "it, which gives false edges."
    )
    return Message("nearly_closed", problem, "Use {}.", _clr_remedy(table))


def _describe_centring(table: Table) -> Message | None:
    """Recognise log-ratios that the options hid, or that have lost a few columns."""
    rows = _some_rows(table)
    rows = rows[~np.isnan(rows).any(axis=1)]
    n, p = rows.shape
    if not sum_to_zero(rows):
        if p < _FEWEST_CENTRED or n < 2 * p + 10 or p > MAX_VARIABLES:
            return None
        precision = np.linalg.inv(complete(rows, None)[0] + _NEAR * np.eye(p))
        partial = -precision / np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))
        if np.quantile(partial[np.triu_indices(p, 1)], 0.75) > _CENTRED - 1 / np.sqrt(n - p):
            return None
    problem = (
        "Nearly every pair of columns is negatively related given the rest, as when each row's mean has been "
        "subtracted. That gives false edges."
    )
    return Message("nearly_centred", problem, "For log-ratios, use {}.", _clr_remedy(table, "log-ratios"))


def _clr_remedy(table: Table, transform: str = "clr", measurements: Sequence[str] = ()) -> Remedy:
    """Name every change that log-ratios need, so that the advice is not then refused."""
    changes = {"transform": transform}
    if measurements:
        changes["measurements"] = naming_measurements(measurements)
    if not table.options.allows(transform=transform):
        changes["correlation"] = "pearson"
    if table.has_gaps:
        changes["missing"] = "listwise"
    return Remedy(**changes)


def check_dependence(
    table: Table, existence: Existence, c: Sequence[float] | None, *, can_drop: bool = True
) -> None:
    """Refuse exactly dependent columns, unless the user chose a c for which a solution exists."""
    message = describe_dependence(table, existence, can_drop=can_drop)
    if message is None:
        return
    if c is None or max(c) >= existence.c_limit:
        raise InputError(message)
    warn(Message("fitted_dependent", message.problem, "Their edges reflect that dependence."))


def _rows_allow_full_rank(table: Table, existence: Existence) -> bool:
    """Whether the table is singular although it has more distinct rows than columns."""
    p = len(table.names)
    n = len(table.values) - table.lost_rank
    return existence.rank < p < n and len(np.unique(_some_rows(table), axis=0)) > min(
        p + table.lost_rank, 20 * p
    )


def _some_rows(table: Table) -> np.ndarray:
    """Enough rows to judge dependence by, from all parts of the table."""
    n, p = table.values.shape
    return table.values[:: max(1, n // (20 * p + 5000))]


def describe_near_dependence(table: Table) -> Message | None:
    """Name columns that the others all but determine, as they do a total that was saved rounded."""
    n, p = table.values.shape
    if n < 2 * p + 10 or p > MAX_VARIABLES or table.composition:
        return None
    rows = _some_rows(table)
    rows = rows[~np.isnan(rows).any(axis=1)]
    if len(rows) < 2 * p + 10:
        return None
    values, vectors = np.linalg.eigh(
        complete(normal_scores(rows) if table.options.transform == "rank" else rows, None)[0]
    )
    if values[0] < _EXACT and _rank_shows_dependence(table):
        return None
    values = np.maximum(values, _EXACT)
    unexplained = 1 / (vectors**2 @ (1 / values))
    involved = [table.names[j] for j in np.argsort(unexplained) if unexplained[j] < _INVOLVED]
    # One alone is a strong hub.
    if unexplained.min() > _NEAR or len(involved) < 2:
        return None
    problem = (
        f"Some columns are nearly linear functions of the others (R² up to {1 - max(unexplained.min(), 1e-6):.6g}): "
        f"{listing(involved)}. If one is computed from others, as a total or a mean is, its edges only reflect that:"
    )
    return Message("nearly_dependent", problem, "leave it out with {}.", Remedy(drop=involved[0]))
