"""From a table and settings to a plan: the resamples' sizes, the grid of c, and the grid of ρ."""

from __future__ import annotations

import hashlib
import json
import math
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pcg_dask._errors import InputError, warn
from pcg_dask._version import __version__
from pcg_dask.solver import Existence, default_c, existence, pilot_range
from pcg_dask.store.schema import Layout
from pcg_dask.tables import Moments, Table, check_dependence, moments
from pcg_dask.tables.sample_size import independent_rows
from pcg_dask.workflow.blas import one_blas_thread
from pcg_dask.workflow.resampling import Resampler
from pcg_dask.workflow.settings import Settings

MAX_FITS = 20_000_000
_TASK_SECONDS = 0.15
_MAX_BATCH = 32
_STRETCHES = 15
_FEW_UNITS = 8


@dataclass(frozen=True, eq=False)
class Plan:
    """A sweep ready to run. `rho` is None until the pilot, or an existing store, has given the grid."""

    table: Table
    whole: Moments
    settings: Settings
    resampler: Resampler
    c: tuple[float, ...]
    c_limit: float
    rho: tuple[float, ...] | None

    @property
    def layout(self) -> Layout:
        n, p = self.table.values.shape
        n_rho = self.settings.n_rho if self.rho is None else len(self.rho)
        # A fixed formula, not a measurement: the same sweep must give the same files everywhere.
        fit_seconds = (5e-5 + 1.5e-7 * p**2) * (50 if self.settings.solver == "splitting" else 1)
        resample_seconds = n * p * (2e-9 + 5e-11 * p) + n_rho * fit_seconds
        batch_size = max(1, min(_MAX_BATCH, int(_TASK_SECONDS / resample_seconds)))
        return Layout(self.settings.n_resamples, len(self.c), n_rho, p, n, batch_size)

    @cached_property
    def fingerprint(self) -> str:
        table = self.table
        digest = hashlib.sha256(json.dumps([table.names, table.values.shape]).encode())
        digest.update(np.ascontiguousarray(table.values, "<f8").data)
        for labels in (table.source_rows, table.groups, table.strata):
            digest.update(b"-" if labels is None else np.ascontiguousarray(labels, "<i8").data)
        return f"sha256:{digest.hexdigest()}"

    def attributes(self) -> dict[str, Any]:
        correlation, p = self.whole.correlation, len(self.table.names)
        squares = np.einsum("ij,ij->", correlation, correlation) - p
        return {
            "package_version": __version__,
            "mean_squared_correlation": float(squares / (p * (p - 1))),
            "data_fingerprint": self.fingerprint,
            "seed": self.settings.seed,
            "effective_n": int(self.table.effective_n),
            "independent_n": self._independent_n(),
            "notes": list(self.table.notes),
            "data_warnings": list(self.table.caveats),
            "settings": dict(self.resampler.settings),
        }

    def _independent_n(self) -> float:
        groups, block_length = self.table.groups, self.resampler.settings["block_length"]
        if block_length is not None:
            units = np.arange(len(self.table.values)) if groups is None else groups
            # Long stretches, since a series' memory often outlasts a block.
            groups = units // max(block_length, self.resampler.n_units // _STRETCHES)
        if groups is None:
            return float(self.table.effective_n)
        with one_blas_thread():
            return independent_rows(self.table, groups)

    def known_variables(self) -> dict[str, Any]:
        table = self.table
        known = {
            "c": self.c,
            "rho": self.rho,
            "row": table.names,
            "col": table.names,
            "scale": self.whole.scale,
        }
        rows = {"sample_row": table.source_rows, "sample_group": table.groups, "sample_stratum": table.strata}
        return known | {name: values for name, values in rows.items() if values is not None}


def make_plan(table: Table, settings: Settings) -> Plan:
    """Settle everything that needs no fit, and refuse what cannot work."""
    n_fits = settings.n_resamples * len(settings.c or [1]) * len(settings.rho or range(settings.n_rho))
    if n_fits > MAX_FITS:
        raise InputError(
            f"This sweep has {n_fits:,} fits, and the limit is {MAX_FITS:,}. "
            "Ask for fewer resamples, or fewer values of rho or c."
        )
    resampler = _make_resampler(table, settings)
    with one_blas_thread():
        whole = moments(table)
        found = existence(whole.correlation, len(table.values) - 1)
    check_dependence(table, found, settings.c)
    p = len(table.names)
    rank = min(found.rank, _smallest_rank(table, resampler, settings.n_resamples))
    limit = min(found.c_limit, rank / p if rank < p else math.inf)
    c = settings.c or (_default_c(table, resampler, found, limit),)
    plan = Plan(table, whole, settings, resampler, c, limit, settings.rho)
    check_c(plan)
    return plan


def check_c(plan: Plan) -> None:
    if max(plan.c) >= plan.c_limit:
        raise InputError(
            f"c = {max(plan.c):g} leaves some resamples with no solution: their correlation matrices are "
            f"singular, with too few distinct rows for {len(plan.table.names)} variables, and the limit is "
            f"c < {plan.c_limit:.4g}. Give a smaller c, or omit it to use half the limit in a new sweep."
        )


def with_grid(plan: Plan) -> Plan:
    """Fill in the default ρ grid: evenly spaced in log, from the edge budget up to the empty graph."""
    if plan.rho is not None:
        return plan
    budget = plan.resampler.settings["edge_budget"]
    with one_blas_thread():
        ranges = [pilot_range(plan.whole.correlation, c, budget) for c in plan.c]
    low, high = min(low for low, _ in ranges), max(high for _, high in ranges)
    if plan.settings.edge_budget is None:
        # At a quarter of a correlation's standard error, the penalty keeps out hardly any noise.
        negligible = 0.25 * min(plan.c) / math.sqrt(plan.table.effective_n)
        if plan.settings.resampling != "kfold":
            low = max(low, negligible)
        elif budget == _most_edges(len(plan.table.names)):
            # Held-out likelihood can still improve once nearly every edge is in.
            low = min(low, negligible)
    # Past the empty graph of all rows, since resamples reach theirs later.
    grid = np.geomspace(low, max(1.1 * high, 2 * low), plan.settings.n_rho)
    # Short numbers can be typed back in, and hide last-bit differences between machines.
    for digits in range(3, 17):
        rounded = tuple(float(f"{rho:.{digits}g}") for rho in grid)
        if np.allclose(np.diff(rounded), np.diff(grid), rtol=0.1, atol=0):
            break
    return replace(plan, rho=rounded)


def _default_c(table: Table, resampler: Resampler, found: Existence, limit: float) -> float:
    if math.isfinite(limit):
        # Nearer the limit, fits are slow and recover no more edges.
        return float(f"{limit / 2:.4g}")
    n = round(table.effective_n * resampler.units_drawn / resampler.n_units)
    return default_c(len(table.names), found, n)


def _default_edge_budget(n: int, p: int, resampling: str) -> int:
    # More rows support more edges, and among more variables there are more to find.
    # The cap is lower for many variables, whose dense fits are slow.
    per_variable = np.clip(min(n / 10, (p - 25) / 5), 5, np.clip(2500 / p, 15, 20))
    # Held-out likelihood peaks at denser graphs than the other rules choose.
    wanted = max(250, round(per_variable * p)) * (3 if resampling == "kfold" else 1)
    return min(wanted, _most_edges(p))


def _most_edges(p: int) -> int:
    return math.ceil(0.9 * p * (p - 1) / 2)


def _make_resampler(table: Table, settings: Settings) -> Resampler:
    """Resolve the sizes, and gather the settings as the store records them."""
    n, p = table.values.shape
    recorded = asdict(settings) | {
        "rho": settings.rho and list(settings.rho),
        "c": settings.c and list(settings.c),
        "transform": table.transform,
        "missing": table.missing,
        "most_variable": table.most_variable,
        "grouped": table.groups is not None,
        "stratified": table.strata is not None,
    }
    resampler = Resampler(recorded, n, table.groups, table.strata)
    units = resampler.n_units
    if settings.rho is None:
        recorded["edge_budget"] = settings.edge_budget or _default_edge_budget(n, p, settings.resampling)
    else:
        recorded["n_rho"] = len(settings.rho)
    if settings.resampling == "subsample":
        # The default is StARS' size.
        size = settings.subsample_size or (10 * math.sqrt(units) if units > 144 else 0.8 * units)
        recorded["subsample_size"] = int((size * units if size < 1 else size) + 1e-9)
    if settings.resampling == "block":
        recorded["block_length"] = settings.block_length or math.ceil(units ** (1 / 3) - 1e-9)
    _check_sizes(resampler)
    return resampler


def _check_sizes(resampler: Resampler) -> None:
    """Refuse resamples that would be empty or all alike, and so make every edge look stable."""
    settings, units = resampler.settings, resampler.n_units
    noun = "groups" if settings["grouped"] else "rows"
    largest = max(map(len, resampler.units_by_stratum))
    within = " in the largest stratum" if settings["stratified"] else ""
    if largest < 2:
        raise InputError(
            f"Resampling needs at least 2 {noun}{within}, and there is 1. Check the groups and strata."
        )
    if settings["resampling"] == "subsample" and not 1 <= settings["subsample_size"] < units:
        raise InputError(
            f"subsample_size comes to {settings['subsample_size']} of the {units} {noun}. "
            f"Give a number below {units}, or a fraction such as 0.5."
        )
    if settings["resampling"] == "block" and settings["block_length"] > largest // 2:
        raise InputError(
            f"block_length is {settings['block_length']}, too long for {largest} {noun}{within}: "
            f"the resamples would hardly differ. Give at most {largest // 2}."
        )
    if settings["grouped"] and units < _FEW_UNITS and settings["resampling"] != "kfold":
        warn(f"With only {units} groups there are few distinct resamples, so the frequencies will be rough.")
    if (alone := sum(len(stratum) == 1 for stratum in resampler.units_by_stratum)) > units / 10:
        warn(
            f"{alone} of the {units} {noun} are alone in their strata, where resampling cannot vary them, "
            "so the frequencies will mislead. Use fewer, larger strata."
        )
    most_folds = largest if settings["contiguous"] else units
    if settings["resampling"] == "kfold" and settings["resamples"] > most_folds:
        raise InputError(
            f"With resampling='kfold', resamples is the number of folds, and {most_folds} {noun} cannot fill "
            f"{settings['resamples']}. Give fewer; 5 or 10 is usual."
        )


def _smallest_rank(table: Table, resampler: Resampler, n_resamples: int) -> int:
    """Bound the resamples' rank by their distinct rows. Tasks find any further loss of rank."""
    p = len(table.names)
    if resampler.units_drawn >= 10 * p + 100:
        return p
    as_bytes = np.ascontiguousarray(table.values + 0.0).view(f"V{8 * p}")
    kind = np.unique(as_bytes.reshape(-1), return_inverse=True)[1]
    fewest = min(np.count_nonzero(np.bincount(kind[resampler.rows(i)])) for i in range(n_resamples))
    # One resample of identical rows is bad luck, and its variables count as constant.
    if resampler.units_drawn * len(kind) < 3 * resampler.n_units:
        raise InputError(
            f"The resamples would hold fewer than 3 of the {len(kind)} rows, too few for correlations. "
            "Use more rows, larger resamples, or resampling='bootstrap'."
        )
    return min(p, max(1, int(fewest) - 1))
