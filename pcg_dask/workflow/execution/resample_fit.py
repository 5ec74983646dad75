"""One resample: its correlation matrix, its path and its score."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pcg_dask.correlation.moments import Moments, held_out_covariance, moments
from pcg_dask.preprocessing.table import Table
from pcg_dask.resampling.draws import Units
from pcg_dask.resampling.schemes import Scheme
from pcg_dask.solver import Solution, Weights, existence, solve_path
from pcg_dask.solver.correlation_matrix import Correlation, Dense
from pcg_dask.store.schema import FULL
from pcg_dask.workflow.planning.spec import Spec


@dataclass(frozen=True, eq=False)
class Sample:
    """A resample, ready to fit for every c below `c_limit`; or the error that prevents it."""

    resample: int
    moments: Moments | None = None
    c_limit: float = 0.0
    scored_on: Correlation | None = None
    error: str | None = None
    weights: Weights | None = None


def scheme_for(spec: Spec, table: Table) -> Scheme:
    return spec.scheme(spec, Units(len(table.values), table.groups, table.strata, table.sides))


def prepare_sample(table: Table, scheme: Scheme, resample: int) -> Sample:
    rows = None if resample == FULL else scheme.rows(resample)
    if table.matching is not None and rows is not None:
        table = replace(table, values=table.matching.values_for(table.values, rows, resample))
    found = moments(table, rows)
    scored_on: Correlation | None = None
    if rows is None:
        scored_on = found.correlation
    elif scheme.holds_out:
        scored_on = Dense(held_out_covariance(table, rows, scheme.held_out_rows(resample)))
    distinct = len(table.values) if rows is None else 1 + np.count_nonzero(np.diff(rows))
    max_rank = int(distinct) - 1 - table.lost_rank_in(rows)
    c_limit = existence(found.correlation, max_rank, weights=table.weights).c_limit
    return Sample(resample, found, c_limit, scored_on, weights=table.weights)


def fit_sample(sample: Sample, spec: Spec, rho: Sequence[float], c: float) -> list[Solution]:
    assert sample.moments is not None
    options: dict[str, Any] = {"tol": spec.tol, "solver": spec.solver, "max_iter": spec.max_iter}
    # One resample's local optimum matters little, but the fits on all rows are results in themselves.
    options["thorough"] = sample.resample == FULL
    return solve_path(sample.moments.correlation, rho, c, weights=sample.weights, **options)


def score(solution: Solution, c: float, covariance: Correlation) -> float:
    """Return log det K − tr(S K) for K = Θ/c, which undoes the estimate's shrinkage by c."""
    trace = (solution.diagonal * covariance.diagonal()).sum()
    trace += 2 * (solution.values * covariance.entries(solution.rows, solution.cols)).sum()
    return float(solution.log_det - len(covariance) * math.log(c) - trace / c)
