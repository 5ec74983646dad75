"""Signs that a valid table breaks the model, each named with the option that mends it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pcg_dask._messages import Message, Remedy
from pcg_dask._wording import listing, plural
from pcg_dask.correlation.factor_count import before_factors, count_factors
from pcg_dask.correlation.moments import completed_rows
from pcg_dask.diagnostics.collinearity import describe_closure, describe_near_dependence
from pcg_dask.diagnostics.missing_advice import describe_unshared
from pcg_dask.diagnostics.outliers import as_weighted, describe_dominant_row, describe_skew, describe_tails
from pcg_dask.diagnostics.populations import describe_populations
from pcg_dask.diagnostics.related_rows import describe_related_rows
from pcg_dask.preprocessing.compositions import amounts
from pcg_dask.preprocessing.excerpt import excerpt, some_rows
from pcg_dask.preprocessing.table import Table

_FEWEST_ROWS = 20
_MOST_ROWS = 2000
_MOST_COLUMNS = 100
_MOST_CELLS = 200_000
# Among fewer variables, a factor is no simpler than the edges that it stands for.
_FEWEST_FOR_A_FACTOR = 8
_RARE = 0.1
_FEW_LEVELS = 7


def table_warnings(table: Table) -> Iterator[str]:
    """Yield what may make the fit of a valid table misleading. One cause can mimic the later ones."""
    if table.options.n is not None:
        yield from filter(None, [_describe_factors(table)])
        return
    weighted = as_weighted(table, table.options.kind)
    if outliers := table.warnings or tuple(filter(None, [describe_dominant_row(weighted)])):
        yield from outliers
        return
    if len(table.values) < _FEWEST_ROWS:
        return
    part = excerpt(table, _MOST_CELLS // min(len(table.names), _MOST_COLUMNS), _MOST_COLUMNS)
    values, kept = completed_rows(part, None, with_factors=not table.options.keeps_gaps)
    related = list(describe_related_rows(part.take(kept), values))
    yield from related
    if closure := describe_closure(table):
        yield closure
        return
    # Items have no tails, and a factor piles their rows up at both ends as two populations would.
    are_items = np.median([len(np.unique(column)) for column in part.values.T]) <= _FEW_LEVELS
    tails = None if are_items else describe_tails(part, values)
    # Heavy tails alone can look like skew, though not like counts or amounts that stop at 0.
    is_skewed = (
        not tails
        or np.nanmin(part.values) == 0
        or describe_skew(as_weighted(part, replace(part.options, correlation="robust").kind))
    )
    skew = _describe_rare(table) or (describe_skew(weighted) if is_skewed else None)
    yield from filter(None, [skew, tails, table.options.kind.warning(table), describe_unshared(table)])
    yield from filter(None, [describe_near_dependence(table)])
    if not related and not are_items:
        if part.options.kind.scores_values:  # Rows scaled to one length can look like two clusters.
            plain = replace(part, options=replace(part.options, correlation="pearson"))
            values = completed_rows(plain, None, with_factors=not table.options.keeps_gaps)[0]
        yield from filter(None, [describe_populations(part, values)])
    yield from filter(None, [_describe_factors(table, has_related_rows=bool(related))])


def _describe_rare(table: Table) -> Message | None:
    if table.composition is None or not table.options.pseudocount:
        return None
    part = some_rows(table, _MOST_ROWS)
    present = (amounts(part, np.arange(len(part.values))) > 0).mean(axis=0)
    if not (rare := np.flatnonzero((present > 0) & (present < _RARE))).size:
        return None
    problem = (
        f"{len(rare):,} of {len(present):,} columns are zero in over {1 - _RARE:.0%} of the rows, so a few "
        f"samples decide their edges: {listing(table.names[j] for j in rare)}."
    )
    return Message("rare_parts", problem, "Leave them out with {}.", Remedy(min_prevalence=_RARE))


def _describe_factors(table: Table, has_related_rows: bool = False) -> Message | None:
    if len(table.names) < _FEWEST_FOR_A_FACTOR or table.effective_n < _FEWEST_ROWS:
        return None
    shared = count_factors(*before_factors(table)[:2])
    if shared.factors <= table.factors:
        return None
    problem = (
        f"The variables seem to share {plural(shared.factors, 'common factor')}, with "
        f"{shared.shares.mean():.0%} of their variance, that no single one of them explains. An unmeasured cause "
        "gives false edges, and makes a hub of any variable that tracks it."
    )
    advice = "Use {}, or {} if it was measured."
    if has_related_rows:
        advice += " The dependence between rows may be the cause: mend that first."
    return Message(
        "common_factor", problem, advice, Remedy(factors=shared.factors), Remedy(covariates="NAME")
    )
