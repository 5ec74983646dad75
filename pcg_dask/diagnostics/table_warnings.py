"""Signs that a valid table breaks the model, each named with the option that mends it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pcg_dask._messages import spell
from pcg_dask._wording import listing, plural
from pcg_dask.correlation.factor_count import before_factors, find_shared
from pcg_dask.diagnostics.collinearity import describe_closure, describe_near_dependence
from pcg_dask.diagnostics.outliers import describe_dominant_row, describe_skew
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


def caveats(table: Table) -> Iterator[str]:
    """Yield what may make the fit of a valid table misleading. One cause can mimic the later ones."""
    if table.options.n is not None:
        yield from filter(None, [_describe_factors(table)])
        return
    if wild := table.caveats or tuple(filter(None, [describe_dominant_row(table)])):
        yield from wild
        return
    if len(table.values) < _FEWEST_ROWS:
        return
    part = excerpt(table, _MOST_CELLS // min(len(table.names), _MOST_COLUMNS), _MOST_COLUMNS)
    related = list(describe_related_rows(part))
    yield from related
    if closure := describe_closure(table):
        yield closure
        return
    yield from filter(None, [_describe_rare(table) or describe_skew(table), describe_near_dependence(table)])
    if factors := _describe_factors(table):
        yield factors + " The dependence between rows may be the cause: mend that first." * bool(related)


def _describe_rare(table: Table) -> str | None:
    if table.composition is None or not table.options.pseudocount:
        return None
    part = some_rows(table, _MOST_ROWS)
    present = (amounts(part, np.arange(len(part.values))) > 0).mean(axis=0)
    if not (rare := np.flatnonzero((present > 0) & (present < _RARE))).size:
        return None
    return (
        f"{len(rare):,} of {len(present):,} columns are zero in over {1 - _RARE:.0%} of the rows, so a few "
        f"samples decide their edges: {listing(table.names[j] for j in rare)}. Leave them out with "
        f"{spell('min_prevalence', _RARE)}."
    )


def _describe_factors(table: Table) -> str | None:
    if len(table.names) < _FEWEST_FOR_A_FACTOR or table.effective_n < _FEWEST_ROWS:
        return None
    shared = find_shared(*before_factors(table)[:2])
    if shared.factors <= table.factors:
        return None
    return (
        f"The variables seem to share {plural(shared.factors, 'common factor')}, with "
        f"{shared.shares.mean():.0%} of their variance, that no single one of them explains. An unmeasured cause "
        f"gives false edges, and makes a hub of any variable that tracks it. Use "
        f"{spell('factors', shared.factors)}, or {spell('covariates', 'NAME')} if it was measured."
    )
