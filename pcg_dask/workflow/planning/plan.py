"""From a table and a specification to a plan: the resamples' sizes, the grid of c, and the grid of ρ."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pcg_dask._blas import one_blas_thread
from pcg_dask._errors import InputError
from pcg_dask._messages import Message, Remedy
from pcg_dask._version import __version__
from pcg_dask.correlation.level_counts import level_counts
from pcg_dask.correlation.moments import Moments, moments
from pcg_dask.diagnostics.collinearity import check_dependence
from pcg_dask.inference.sample_sizes import SampleSizes, sample_sizes
from pcg_dask.preprocessing.table import Table
from pcg_dask.resampling.schemes import Scheme
from pcg_dask.solver import Existence, Weights, default_c, existence, pilot_range, should_factor, tuning
from pcg_dask.solver.correlation_matrix import Correlation
from pcg_dask.store.schema import WEIGHTS, Layout
from pcg_dask.workflow.execution.resample_fit import scheme_for
from pcg_dask.workflow.planning.penalty_weights import describe_weights, load_weights
from pcg_dask.workflow.planning.spec import Spec
from pcg_dask.workflow.planning.strongest_pairs import SHARES, Partners, Screened, strongest_partners

MAX_FITS = 20_000_000
_TASK_SECONDS = 0.15
_MAX_BATCH = 32
_TIME_BLOCKS = 15


@dataclass(frozen=True, eq=False)
class Plan:
    """A sweep ready to run. `rho` is None until the pilot, or an existing store, has given the grid.

    `asked` is what the user gave, and `spec` the same with the defaults that follow from the table.
    """

    table: Table
    whole: Moments
    asked: Spec
    spec: Spec
    scheme: Scheme
    c: tuple[float, ...]
    c_limit: float
    rho: tuple[float, ...] | None
    # In the densest fit, if the given penalties go far below the default grid.
    expected_edges: int | None = None

    @property
    def layout(self) -> Layout:
        n, p = self.table.values.shape
        n_rho = self.spec.n_rho if self.rho is None else len(self.rho)
        # A fixed formula, not a measurement: the same sweep must give the same files everywhere.
        fit_seconds = (5e-5 + 1.5e-7 * p**2) * (50 if self.spec.solver == "splitting" else 1)
        resample_seconds = n * p * (2e-9 + 5e-11 * p) + n_rho * fit_seconds
        batch_size = max(1, min(_MAX_BATCH, int(_TASK_SECONDS / resample_seconds)))
        return Layout(self.spec.n_resamples, len(self.c), n_rho, p, n, batch_size)

    @cached_property
    def fingerprint(self) -> str:
        table = self.table
        digest = hashlib.sha256(json.dumps([table.names, table.values.shape]).encode())
        digest.update(np.ascontiguousarray(table.values, "<f8").data)
        for labels in (table.source_rows, table.groups, table.strata):
            digest.update(b"-" if labels is None else np.ascontiguousarray(labels, "<i8").data)
        if table.sides is not None:
            digest.update(table.sides.astype("<i8").data)
        for array in table.fingerprint_arrays():
            digest.update(array.tobytes())
        return f"sha256:{digest.hexdigest()}"

    def attributes(self) -> dict[str, Any]:
        return {
            "package_version": __version__,
            "mean_squared_correlation": self.whole.correlation.mean_square(),
            "data_fingerprint": self.fingerprint,
            "seed": self.spec.seed,
            "batch_size": self.layout.batch_size,
            "effective_n": int(self.table.effective_n),
            "independent_n": self.sample_sizes.n,
            "independent_n_reason": self.sample_sizes.reason,
            "level_counts": level_counts(self.table),
            "notes": list(self.table.notes),
            "data_warnings": list(self.table.warnings),
            "settings": self.spec.record(),
        }

    @cached_property
    def sample_sizes(self) -> SampleSizes:
        groups, units = self.table.groups, self.scheme.units
        if self.scheme.block_length is not None:
            # Long blocks, since autocorrelation often outlasts those of the bootstrap.
            groups = units.of_row // max(self.scheme.block_length, units.count // _TIME_BLOCKS)
        with one_blas_thread():
            return sample_sizes(self.table, self.whole, groups)

    def known_variables(self) -> dict[str, Any]:
        """Return the store's variables that need no fit, apart from the correlations."""
        table = self.table
        known: dict[str, Any] = {"c": self.c, "rho": self.rho, "row": table.names, "col": table.names}
        known |= {"scale": self.whole.scale, "sample_row": table.source_rows, "sample_side": table.sides}
        known |= {"sample_group": table.groups, "sample_stratum": table.strata}
        known["factor_loadings"] = self.whole.factor_loadings
        if (weights := table.weights) is not None:
            listed = np.r_[0, weights.rows], np.r_[0, weights.cols], np.r_[weights.default, weights.values]
            known |= dict(zip(WEIGHTS, listed, strict=True))
        return {name: values for name, values in known.items() if values is not None}

    def absent_variables(self) -> list[str]:
        held = {"precision": self.spec.keep == "precision", "held_out_score": self.scheme.holds_out}
        return [name for name, is_held in held.items() if not is_held]


def make_plan(table: Table, asked: Spec) -> Plan:
    """Fill in every default that needs no fit, and refuse what cannot work."""
    rho, c = asked.grid("rho"), asked.grid("c")
    n_fits = asked.n_resamples * len(c or [1]) * len(rho or range(asked.n_rho))
    if n_fits > MAX_FITS:
        raise InputError(
            f"This sweep has {n_fits:,} fits, and the limit is {MAX_FITS:,}. "
            "Ask for fewer resamples, or fewer values of rho or c."
        )
    table = replace(table, weights=load_weights(asked.penalty_weights, table.names))
    spec = _with_defaults(asked, table)
    scheme = scheme_for(spec, table)
    if spec.n is not None and scheme.treats_rows_as_dependent:
        raise InputError("Blocks and contiguous folds need the samples, and this is a matrix. Drop them.")
    with one_blas_thread():
        whole = moments(table)
        found = existence(whole.correlation, len(table.values) - 1 - table.lost_rank, weights=table.weights)
    check_dependence(table, found, c)
    limit = _c_limit(found, _rank_bounds(table, scheme).min(), len(table.names))
    c = c or (_default_c(table, scheme, found, limit),)
    plan = Plan(table, whole, asked, spec, scheme, c, limit, rho)
    check_c(plan)
    return plan


def check_c(plan: Plan) -> None:
    if max(plan.c) >= plan.c_limit:
        problem = (
            f"c = {max(plan.c):g} leaves some resamples with no solution: their correlation matrices are "
            f"singular, with too few distinct rows for {len(plan.table.names)} variables, and the limit is "
            f"c < {plan.c_limit:.4g}."
        )
        advice = "Give a smaller c, or {} to use half the limit in a new sweep."
        raise InputError(Message("c_above_resample_limit", problem, advice, Remedy("omit it", c=None)))


def pilot_correlation(table: Table, spec: Spec, whole: Correlation | None = None) -> Correlation:
    """Return the correlations on which the grid is chosen: those of all rows, or for a wide table of a resample."""
    if whole is not None and not table.is_factored:
        return whole
    # Among so many pairs, a resample's extra noise multiplies the edges, which would fill its factor.
    with one_blas_thread():
        return moments(table, scheme_for(spec, table).rows(0) if table.is_factored else None).correlation


def screening_shares(table: Table) -> range:
    """List the shares of `strongest_partners` that the pilot needs: none if it can hold the whole matrix."""
    # A pair of low weight may enter however weak it is.
    is_screened = table.is_factored and len(table.names) > tuning.MAX_DENSE and table.weights is None
    return range(SHARES if is_screened else 0)


def search_range(
    correlation: Correlation, c: float, edge_budget: int, weights: Weights | None, *shares: Partners
) -> tuple[float, float]:
    """Return, roughly, the penalty at which a fit has `edge_budget` edges, and that at which it has none."""
    with one_blas_thread():
        return pilot_range(Screened(correlation, *shares) if shares else correlation, c, edge_budget, weights)


def with_grid(plan: Plan, ranges: Sequence[tuple[float, float]] | None = None) -> Plan:
    """Fill in the default ρ grid: evenly spaced in log, from the edge budget up to the empty graph."""
    if plan.rho is not None:
        return plan
    if ranges is None:
        pilot = pilot_correlation(plan.table, plan.spec, plan.whole.correlation)
        shares = [strongest_partners(pilot, share) for share in screening_shares(plan.table)]
        ranges = [
            search_range(pilot, c, plan.spec.edge_budget or 0, plan.table.weights, *shares) for c in plan.c
        ]
    low, high = min(low for low, _ in ranges), max(high for _, high in ranges)
    if plan.asked.edge_budget is None:
        # At a quarter of a correlation's standard error, the penalty keeps out hardly any noise.
        negligible = 0.25 * min(plan.c) / math.sqrt(plan.table.effective_n)
        if not plan.scheme.holds_out:
            low = max(low, negligible)
        elif plan.spec.edge_budget == _most_edges(len(plan.table.names)):
            # Held-out likelihood can still improve once nearly every edge is in.
            low = min(low, negligible)
    # Past the empty graph of all rows, since resamples reach theirs later.
    grid = np.geomspace(low, max(1.1 * high, 2 * low), plan.spec.n_rho)
    # Short numbers can be typed back in, and hide last-bit differences between machines.
    for digits in range(3, 17):
        rounded = tuple(float(f"{rho:.{digits}g}") for rho in grid)
        if np.allclose(np.diff(rounded), np.diff(grid), rtol=0.1, atol=0):
            break
    return replace(plan, rho=rounded)


def _c_limit(found: Existence, resample_rank: float, p: int) -> float:
    """Return the c below which both the whole table and a resample of this rank have an optimum."""
    rank = min(found.rank, int(resample_rank))
    return min(found.c_limit, rank / p if rank < p else math.inf)


def _default_c(table: Table, scheme: Scheme, found: Existence, limit: float) -> float:
    """Choose c from reference resamples, so that neither the seed nor the number of resamples changes it."""
    p = len(table.names)
    # Permutations keep the sizes of the compared groups, whatever the seed.
    ranks = _rank_bounds(table, scheme.reference() if table.sides is None else scheme)
    # Rows drawn with replacement may, under another seed, be fewer than in any reference resample.
    margin = 2 * ranks.std() if scheme.repeats_rows else 0
    expected = _c_limit(found, min(ranks.min(), p - 1) if ranks.min() - margin < p else p, p)
    # Nearer the limit, fits are slow and recover no more edges, though they predict better.
    share = 0.9 if scheme.holds_out else 0.5
    n = round(table.effective_n * scheme.units_drawn / scheme.units.count)
    c = float(f"{share * expected:.4g}") if math.isfinite(expected) else default_c(p, found, n)
    # Among a handful of rows or groups, this seed's resamples can be far smaller than the reference.
    return c if c < limit else float(f"{share * limit:.4g}")


def default_edge_budget(n: int, p: int, holds_out: bool) -> int:
    if should_factor(n, p):
        # Beyond this the sparse factors fill in, and a fit's cost grows with p³.
        return 2 * p
    # More rows support more edges, and among more variables there are more to find.
    # The cap is lower for many variables, whose dense fits are slow.
    per_variable = np.clip(min(n / 10, (p - 25) / 5), 5, np.clip(2500 / p, 15, 20))
    # Held-out likelihood peaks at denser graphs than the other rules choose.
    wanted = max(250, round(per_variable * p)) * (3 if holds_out else 1)
    return min(wanted, _most_edges(p))


def _most_edges(p: int) -> int:
    return math.ceil(0.9 * p * (p - 1) / 2)


def _with_defaults(asked: Spec, table: Table) -> Spec:
    defaults = table.options.values() | scheme_for(asked, table).defaults()
    defaults["penalty_weights"] = table.weights and describe_weights(table.weights)
    if (rho := asked.grid("rho")) is not None:
        return replace(asked, n_rho=len(rho), **defaults)
    n, p = table.values.shape
    budget = asked.edge_budget or default_edge_budget(n, p, asked.scheme.holds_out)
    return replace(asked, edge_budget=budget, **defaults)


def _rank_bounds(table: Table, scheme: Scheme) -> np.ndarray:
    """Bound each resample's rank by its distinct rows; one p stands for all if they have plenty."""
    p = len(table.names)
    if scheme.units_drawn - table.lost_rank >= 10 * p + 100:
        return np.array([p])
    as_bytes = np.ascontiguousarray(table.values + 0.0).view(f"V{8 * p}")
    kind = np.unique(as_bytes.reshape(-1), return_inverse=True)[1]
    resamples = map(scheme.rows, range(scheme.options.n_resamples))
    distinct = np.array([np.count_nonzero(np.bincount(kind[r])) - table.lost_rank_in(r) for r in resamples])
    # One resample of identical rows is bad luck, and its variables count as constant.
    if scheme.units_drawn * len(kind) < 3 * scheme.units.count:
        problem = f"The resamples would hold fewer than 3 of the {len(kind)} rows, too few for correlations."
        usual = Remedy("resampling='bootstrap'", resampling="bootstrap", subsample_size=None)
        raise InputError(Message("tiny_resamples", problem, "Use more rows, larger resamples, or {}.", usual))
    if table.lost_rank and distinct.min() < 2:
        raise InputError(
            f"The adjustments use up {table.lost_rank} of the {len(kind)} rows, which leaves some resamples "
            "with nothing to correlate. Adjust for fewer covariates, levels or lags, or use more rows."
        )
    return np.maximum(distinct - 1, 1)
