"""The plan of a comparison: each row's group, the rows made exchangeable, and the common penalty."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pcg_dask._blas import one_blas_thread
from pcg_dask._errors import InputError, unknown_choice, warn
from pcg_dask._messages import Message, Remedy
from pcg_dask._wording import listing, plural, quote
from pcg_dask.correlation.missing_values import by_likelihood
from pcg_dask.correlation.moments import completed_rows, mean_and_scale
from pcg_dask.diagnostics.refusals import faults
from pcg_dask.io.input_options import GIVEN_LABELS
from pcg_dask.io.side_columns import check_index_of_by
from pcg_dask.loading.load import judged, prepare_table
from pcg_dask.preprocessing import group_matching
from pcg_dask.preprocessing.table import Design, Table
from pcg_dask.store.handle import SweepStore
from pcg_dask.store.location import Location
from pcg_dask.workflow.clusters.worker_memory import check_variables
from pcg_dask.workflow.planning.cost import check_space
from pcg_dask.workflow.planning.permutation import CompareOptions, ComparisonSpec
from pcg_dask.workflow.planning.plan import Plan, make_plan
from pcg_dask.workflow.planning.resume import KEPT_TOTALS

# The penalty in units of c·√(log p / n), for the smallest group. `benchmarks/networks/comparison.py tune` set it.
PENALTY = 1.0
_FEWEST_ROWS = 5
_MOST_GROUPS = 12


def plan_comparison(data: Any, options: CompareOptions, location: Location) -> Plan:
    store = SweepStore.find(location)
    table = prepare_table(data, options)
    for fault in faults(table):
        raise InputError(fault)
    if store is not None and options.transform == "none":
        table = _as_stored(table, store)
    sides, labels = _group_codes(data, table, options)
    spec = ComparisonSpec(
        rho=(options.rho or 0.0,),
        c=options.c and (options.c,),
        resampling="permutation",  # type: ignore[arg-type]
        resamples=len(labels) * (options.permutations + 1),
        seed=options.seed,
        tol=options.tol,
        max_iter=options.max_iter,
        by=options.by if isinstance(options.by, str) else GIVEN_LABELS,
        sides=labels,
    )
    check_variables(table, spec)
    table = replace(table, sides=sides).take(np.flatnonzero(sides >= 0))
    plan = make_plan(_exchangeable(table, labels), spec)
    rho = _default_penalty(plan) if options.rho is None else options.rho
    plan = replace(plan, rho=(rho,), spec=replace(plan.spec, rho=(rho,), **table.options.values()))
    plan = _matched(plan, store)
    if store is None:
        check_space(plan, location)
    return plan


def _as_stored(table: Table, store: SweepStore) -> Table:
    """Leave the totals in a table of log-ratios if the store did."""
    stored = table.as_recorded(ComparisonSpec.from_record(store.settings))
    if stored is not table:
        warn(KEPT_TOTALS)
    return stored


def _default_penalty(plan: Plan) -> float:
    """Return a penalty from the groups' sizes alone, so that it is the same under every permutation."""
    assert plan.table.sides is not None
    sizes = np.bincount(plan.table.sides)
    n = plan.table.effective_n * sizes.min() / sizes.sum()
    return float(f"{PENALTY * plan.c[0] * math.sqrt(math.log(len(plan.table.names)) / n):.3g}")


def _group_codes(data: Any, table: Table, options: CompareOptions) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return each row's group as a code from 0 (−1 if it has no label), and the labels."""
    by = options.by
    if isinstance(by, str):
        if table.side is None or by not in table.side:
            raise unknown_choice("column", by, [*(() if table.side is None else table.side), *table.names])
        given = table.side[by].to_numpy()
    else:
        check_index_of_by(by, data)
        given = np.asarray(by, object)
        has_every_row = options.missing == "error" and options.where is None
        n = len(table.values) if has_every_row else len(data) if hasattr(data, "shape") else None
        if given.ndim != 1 or len(given) <= table.source_rows[-1] or n not in (None, len(given)):
            raise InputError(
                f"by has {plural(given.size, 'label')}. Give one for each row, or a column's name."
            )
        given = given[table.source_rows]
    codes, found = pd.factorize(given, sort=True)
    labels = tuple(f"{label:g}" if isinstance(label, float) else str(label) for label in found)
    if not 2 <= len(labels) <= _MOST_GROUPS:
        raise InputError(
            f"A comparison needs 2 to {_MOST_GROUPS} groups, and by has {plural(len(labels), 'label')}: "
            f"{listing(labels)}. Choose another column, or some of its labels with where (--where). For a "
            "network of each subject, use `networks`."
        )
    if (codes < 0).any() and options.missing == "error":
        rows = table.source_rows[codes < 0]
        problem = f"by has no label in {plural(len(rows), 'row')}, first in row {rows[0] + 1}."
        raise InputError(Message("no_group", problem, "Leave them out with {}.", Remedy(missing="listwise")))
    for label, size in zip(labels, np.bincount(codes[codes >= 0]), strict=True):
        if size < _FEWEST_ROWS:
            problem = f"The group {quote(label)} has {plural(size, 'row')}"
            raise InputError(
                f"{problem}, and a network needs at least {_FEWEST_ROWS}. Compare larger groups."
            )
    return codes, labels


def _exchangeable(table: Table, labels: tuple[str, ...]) -> Table:
    """Return the checked table without the groups' own means and scales, which permuting would turn into edges.

    Covariates, totals and factors are estimated again in each permuted group, so that it is as noisy as a real one.
    """
    assert table.sides is not None
    if table.ordinal is not None or table.composition is not None:
        if table.composition is not None and (is_measured := table.composition.blocks < 0).any():
            by_group = pd.DataFrame(table.values).groupby(table.sides)
            scales = by_group.transform("std").to_numpy()
            table = replace(table, values=table.values / np.where(is_measured & (scales > 0), scales, 1.0))
        # Items and log-ratios cannot be rescaled, so the group acts as a covariate. Items get their own
        # thresholds in each group instead, and need it only for the warnings.
        design = table.design or Design(np.zeros_like(table.sides), np.empty((len(table.values), 0)))
        levels = np.unique(len(labels) * design.levels + table.sides, return_inverse=True)[1]
        centred = judged(replace(table, design=replace(design, levels=levels)))
        return centred if table.ordinal is None else replace(centred, design=table.design)
    values = np.empty_like(table.values)
    for side, label in enumerate(labels):
        scores, rows = _standardised(table, np.flatnonzero(table.sides == side), label)
        values[rows] = scores
    # Prewhitening uses up the first rows of each series, which `effective_n` already leaves out.
    kept = table.lags(np.arange(len(values)))[0]
    options = replace(table.options, transform="none", prewhiten=0, pseudocount=None)
    whitened = replace(table, values=values, options=options).take(kept)
    return judged(replace(whitened, effective_n=table.effective_n))


def _standardised(table: Table, rows: np.ndarray, label: str) -> tuple[np.ndarray, np.ndarray]:
    """Return one group's rows, transformed, adjusted and scaled by that group alone, and their positions."""
    if len(rows) - table.lost_rank_in(rows) < _FEWEST_ROWS:
        problem = f"The covariates use up the rows of the group {quote(label)}."
        advice = "Adjust for fewer; subjects that are measured once in each group need only {}."
        paired = Remedy(str(Remedy(groups="NAME")), groups="NAME", covariates=None)
        raise InputError(Message("group_used_up", problem, advice, paired))
    values, rows = completed_rows(table, rows, with_factors=False)
    mean, scale = mean_and_scale(values, None)
    if flat := np.compress(scale == 0, table.names).tolist():
        problem = (
            f"Within the group {quote(label)}, {listing(flat)} never varies, and so has no correlations."
        )
        raise InputError(Message("constant_in_group", problem, "Use {}.", Remedy(drop=",".join(flat))))
    return (values - mean) / scale, rows


@one_blas_thread()
def _matched(plan: Plan, store: SweepStore | None) -> Plan:
    """Let each group keep its missing cells and its tails, if they differ. A store resumes as it began."""
    table, sides = plan.table, plan.table.sides
    assert sides is not None
    if table.composition is not None:
        return plan
    moments = [mean_and_scale(table.values, np.flatnonzero(sides == side)) for side in np.unique(sides)]
    mean, scale = np.array(moments)[sides].transpose(1, 0, 2)
    scores, gaps = (table.values - mean) / np.where(scale > 0, scale, np.inf), np.isnan(table.values)
    if gaps.any():
        scores = group_matching.with_imputed(scores, by_likelihood(scores, None)[0], plan.spec.seed)
    imputed, radii = (mean + scale * scores)[gaps], group_matching.mahalanobis_radii(scores)
    if table.ordinal is not None:
        columns = np.nonzero(gaps)[1]
        for column in np.flatnonzero(table.ordinal & gaps.any(axis=0)):
            levels = np.unique(table.values[~gaps[:, column], column])
            nearest = np.digitize(imputed[columns == column], (levels[1:] + levels[:-1]) / 2)
            imputed[columns == column] = levels[nearest]
    matches: dict[str, Any] = {
        "matches_gaps": bool(gaps.any()) and group_matching.gaps_differ(gaps, sides),
        "matches_tails": table.ordinal is None and group_matching.tails_differ(radii, sides),
    }
    if store is not None:
        if any(matches.values()) and "matches_gaps" not in store.settings:
            problem = (
                "The groups differ in their missing values or their tails, which this store's permutations do "
                "not allow for, so its p-values may be too small."
            )
            warn(Message("unmatched_store", problem, "Choose a new path for the corrected test."))
        matches = {name: store.settings.get(name, False) for name in matches}
    matching = group_matching.Matching(
        sides, imputed if matches["matches_gaps"] else None, radii if matches["matches_tails"] else None
    )
    table = replace(table, matching=matching if any(matches.values()) else None)
    return replace(plan, table=table, spec=replace(plan.spec, **matches))
