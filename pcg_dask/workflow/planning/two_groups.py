"""The plan of a comparison: which rows are in which group, and the penalty of both."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pcg_dask._errors import InputError, unknown_choice
from pcg_dask._messages import spell
from pcg_dask._wording import listing, plural, quote
from pcg_dask.correlation.moments import completed_rows, mean_and_scale
from pcg_dask.diagnostics.refusals import faults
from pcg_dask.io.input_options import GIVEN_LABELS
from pcg_dask.loading.load import judged, prepare_table
from pcg_dask.preprocessing.table import Design, Table
from pcg_dask.store.handle import SweepStore
from pcg_dask.store.location import Location
from pcg_dask.workflow.clusters.worker_memory import check_variables
from pcg_dask.workflow.planning.cost import check_space
from pcg_dask.workflow.planning.permutation import CompareOptions, ComparisonSpec
from pcg_dask.workflow.planning.plan import Plan, make_plan

# The penalty in units of c·√(log p / n), for the smaller group. `benchmarks/networks/comparison.py tune` set it.
PENALTY = 1.0
_FEWEST_ROWS = 5


def plan_comparison(data: Any, options: CompareOptions, location: Location) -> Plan:
    is_new = SweepStore.find(location) is None
    table = prepare_table(data, options)
    for fault in faults(table):
        raise InputError(fault)
    sides, labels = _sides(data, table, options)
    spec = ComparisonSpec(
        rho=(options.rho or 0.0,),
        c=options.c and (options.c,),
        resampling="permutation",  # type: ignore[arg-type]
        resamples=2 * (options.permutations + 1),
        seed=options.seed,
        tol=options.tol,
        max_iter=options.max_iter,
        by=options.by if isinstance(options.by, str) else GIVEN_LABELS,
        sides=labels,
    )
    check_variables(table, spec)
    plan = make_plan(judged(_alike_but_for_networks(table, sides, labels)), spec)
    rho = options.rho
    if rho is None:
        # From the sizes alone, so that it is the same under every permutation.
        n = plan.table.effective_n * np.bincount(sides[sides >= 0]).min() / (sides >= 0).sum()
        rho = float(f"{PENALTY * plan.c[0] * math.sqrt(math.log(len(table.names)) / n):.3g}")
    plan = replace(plan, rho=(rho,), spec=replace(plan.spec, rho=(rho,), **table.options.values()))
    if is_new:
        check_space(plan, location)
    return plan


def _sides(data: Any, table: Table, options: CompareOptions) -> tuple[np.ndarray, tuple[str, ...]]:
    """Code each row 0 or 1, or −1 if it has no label, and name the two codes."""
    by = options.by
    if isinstance(by, str):
        if table.side is None or by not in table.side:
            raise unknown_choice("column", by, [*(() if table.side is None else table.side), *table.names])
        given = table.side[by].to_numpy()
    else:
        if isinstance(by, pd.Series) and isinstance(data, pd.DataFrame) and not by.index.equals(data.index):
            raise InputError(
                "The index of by is not the table's. Pass by.loc[table.index], or by.to_numpy()."
            )
        given = np.asarray(by, object)
        n = len(table.values) if options.missing == "error" else len(data) if hasattr(data, "shape") else None
        if given.ndim != 1 or len(given) <= table.source_rows[-1] or n not in (None, len(given)):
            raise InputError(
                f"by has {plural(given.size, 'label')}. Give one for each row, or a column's name."
            )
        given = given[table.source_rows]
    codes, found = pd.factorize(given, sort=True)
    labels = tuple(f"{label:g}" if isinstance(label, float) else str(label) for label in found)
    if len(labels) != 2:
        raise InputError(
            f"A comparison needs two groups, and by has {plural(len(labels), 'label')}: {listing(labels)}. "
            "Keep the rows of two of them, or choose another column."
        )
    if (codes < 0).any() and options.missing == "error":
        raise InputError(
            f"by has no label in {plural(int((codes < 0).sum()), 'row')}, first in row "
            f"{table.source_rows[codes.argmin()] + 1}. Leave such rows out with {spell('missing', 'listwise')}."
        )
    return codes, labels


def _alike_but_for_networks(table: Table, sides: np.ndarray, labels: tuple[str, ...]) -> Table:
    """Take out each group's means and scales, which shuffling would mix into edges.

    Covariates, totals and factors are still estimated in each shuffled group, so that it is as noisy as a real one.
    """
    for label, size in zip(labels, np.bincount(sides[sides >= 0]), strict=True):
        if size < _FEWEST_ROWS:
            raise InputError(
                f"The group {quote(label)} has {plural(size, 'row')}, and a network needs at least "
                f"{_FEWEST_ROWS}. Compare larger groups."
            )
    table = replace(table, sides=sides).take(np.flatnonzero(sides >= 0))
    sides = sides[sides >= 0]
    if table.ordinal is not None:
        # Levels cannot be shifted. Each shuffled group gets thresholds of its own.
        return table
    if table.composition is not None:
        # Log-ratios cannot be rescaled, so only the means go, as a covariate's would.
        design = table.design or Design(np.zeros(len(sides), int), np.empty((len(sides), 0)))
        levels = np.unique(2 * design.levels + sides, return_inverse=True)[1]
        return replace(table, design=replace(design, levels=levels))
    values = np.empty_like(table.values)
    for side, label in enumerate(labels):
        rows = np.flatnonzero(sides == side)
        values[rows] = _standardised(table, rows, label)
    options = replace(table.options, transform="none", prewhiten=0, pseudocount=None)
    return replace(table, values=values, options=options)


def _standardised(table: Table, rows: np.ndarray, label: str) -> np.ndarray:
    if len(rows) - table.lost_rank_in(rows) < _FEWEST_ROWS:
        raise InputError(
            f"The covariates use up the rows of the group {quote(label)}. Adjust for fewer; subjects that are "
            f"measured once in each group need only {spell('groups', 'NAME')}."
        )
    values = completed_rows(table, rows, with_factors=False)[0]
    mean, scale = mean_and_scale(values, None)
    if not scale.all():
        flat = np.compress(scale == 0, table.names).tolist()
        raise InputError(
            f"Within the group {quote(label)}, {listing(flat)} never varies, and so has no correlations. "
            f"Leave out with {spell('drop', flat[0])}."
        )
    return (values - mean) / scale
