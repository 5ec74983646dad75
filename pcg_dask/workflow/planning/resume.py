"""Matching a plan to an existing store, and readying the store for the work that is left."""

from __future__ import annotations

import hashlib
import json
import math
from dataclasses import replace
from typing import Any

import numpy as np

from pcg_dask._blas import one_blas_thread
from pcg_dask._checks import MAX_GRID
from pcg_dask._errors import InputError, warn
from pcg_dask._messages import Message, Remedy
from pcg_dask.store.extending import extend_grid, finish_extension
from pcg_dask.store.handle import SweepStore
from pcg_dask.store.ledger import Ledger
from pcg_dask.store.location import Location
from pcg_dask.store.scratch import prepare_scratch
from pcg_dask.store.stored_correlation import correlation_variables, mend_correlation
from pcg_dask.workflow.planning.plan import Plan, check_c, make_plan

Grid = tuple[float, ...]

KEPT_TOTALS = Message(
    "kept_totals",
    "This store was made when log-ratios kept each row's total in, which can invent edges.",
    "It resumes that way; choose a new path for the corrected estimate.",
)
OTHER_ESTIMATOR = Message(
    "other_estimator",
    "This store was made by a release that estimated these correlations in another way.",
    "Its results stay that release's, and any fits that are added mix the two. Choose a new path for the "
    "corrected estimate.",
)


def adopt_store(plan: Plan, store: SweepStore) -> Plan:
    """Refuse a store of another sweep; otherwise give the plan the store's grids, and any penalties it adds.

    With a larger edge budget, the plan is left without penalties, so that the pilot finds the lowest.
    """
    if store.is_rewritten:
        raise InputError(
            f"{store.location} is a rewritten copy of a sweep. Give the original, or a new path."
        )
    table = plan.table.as_recorded(type(plan.spec).from_record(store.settings))
    keeps_totals = table is not plan.table and plan.asked.totals is None
    keeps_totals &= plan.asked.transform == table.options.transform
    if keeps_totals:
        plan = make_plan(table, plan.asked)
    rho, c = store.grid("rho"), store.grid("c")
    longer = _with_stored(plan.rho, rho)
    if differences := _differences(plan, store, {"rho": longer and plan.rho, "c": c}):
        problem = f"{store.location} holds a different sweep: {'; '.join(differences.values())}."
        advice = "Nothing was changed. Repeat its data and settings to resume it, or choose a new path."
        if plan.rho is None or differences.keys() != {"rho"}:
            raise InputError(Message("different_sweep", problem, advice))
        both = sorted({*rho, *plan.rho})
        advice += " To add penalties to its grid, give its own as well: {}"
        raise InputError(
            Message("other_penalties", problem, advice, Remedy(",".join(map(repr, both)), rho=both))
        )
    plan = replace(plan, rho=None if _raises_budget(plan, store) else longer or rho, c=c)
    check_c(plan)
    if keeps_totals:
        warn(KEPT_TOTALS)
    with one_blas_thread():
        mean_square = plan.whole.correlation.mean_square()
    if not math.isclose(mean_square, store.attrs["mean_squared_correlation"], rel_tol=1e-4, abs_tol=1e-9):
        warn(OTHER_ESTIMATOR)
    return plan


def _with_stored(asked: Grid | None, stored: Grid) -> Grid | None:
    """Return the asked penalties if they include, but for rounding error, all the stored ones."""
    same = np.isclose(np.array(asked or ())[:, None], stored, rtol=1e-12, atol=0)
    if asked is None or not same.any(axis=0).all():
        return None
    return tuple(sorted({*stored, *np.compress(~same.any(axis=1), asked).tolist()}))


def _raises_budget(plan: Plan, store: SweepStore) -> bool:
    return (plan.asked.edge_budget or 0) > (store.settings["edge_budget"] or math.inf)


def _differences(plan: Plan, store: SweepStore, grids: dict[str, Grid | None]) -> dict[str, str]:
    """Describe, by its name, each setting in which the plan is not the store's sweep or an extension of it."""
    recorded = type(plan.spec).from_record(store.settings)
    asked, stored = plan.spec.values(), recorded.values()
    other_data = store.attrs["data_fingerprint"] != plan.fingerprint
    may_differ = {name for name, grid in grids.items() if asked[name] == grid is not None}
    if asked["rho"] is not None or stored["rho"] is not None:
        may_differ |= {"n_rho", "edge_budget"}
    if _raises_budget(plan, store):
        may_differ.add("edge_budget")
    growing = plan.scheme.grows_by
    if plan.spec.resampling == recorded.resampling and asked[growing] > stored[growing]:
        may_differ.add(growing)
    if other_data:
        # These defaults follow from the data.
        may_differ |= plan.spec.changed().keys() - plan.asked.changed().keys() - {"resamples"}
    for name, option in plan.spec.declared().items():
        if option.in_fingerprint and not (other_data and name in store.settings):
            may_differ.add(name)

    def shown(value: Any) -> str:
        value = list(value) if isinstance(value, tuple) else value
        return "the default" if value is None else f"{value!r:.80}"

    differences = {
        name: f"{name} is {shown(stored[name])} there and {shown(asked[name])} here"
        for name in stored
        if name not in may_differ and stored[name] != asked[name]
    }
    if unknown := sorted(store.settings.keys() - recorded.record().keys()):
        differences[unknown[0]] = f"it was run with the setting {unknown[0]}, which needs a newer pcg-dask"
    if other_data and asked["transform"] == stored["transform"]:
        there, here = (store.layout.n_samples, store.layout.p), plan.table.values.shape
        shapes = "{} × {} there and {} × {} here".format(*there, *here)
        how = "values, names or labels" if there == here else shapes
        differences = {"data": f"the data differ ({how})"} | differences
    return differences


def ready_store(plan: Plan, location: Location, store: SweepStore | None) -> SweepStore:
    """Create the store, or grow an existing one to the plan's size and mark it unfinished."""
    assert plan.rho is not None
    if store is None:
        attrs = _with_sweep_id(plan, plan.attributes(), [list(plan.rho)])
        store = SweepStore.create(
            location, attrs, plan.layout, _initial_variables(plan), plan.absent_variables()
        )
        prepare_scratch(store)
        return store
    store = finish_extension(store)
    prepare_scratch(store)
    plan, store = _with_added_penalties(plan, store)
    grows = plan.spec.n_resamples > store.layout.n_resamples
    if grows:
        # Damage that only a complete store's checksums reveal is recorded while it still has them.
        Ledger(store).flush()
    store.resize(plan.spec.n_resamples)
    store.write_known({name: each for name, each in plan.known_variables().items() if name in store.metadata})
    with one_blas_thread():
        mend_correlation(store, plan.whole.correlation, lambda: plan.sample_sizes)
    if grows:
        growing = plan.scheme.grows_by
        store.commit(complete=False, settings=store.settings | {growing: getattr(plan.spec, growing)})
    return store


def _with_added_penalties(plan: Plan, store: SweepStore) -> tuple[Plan, SweepStore]:
    assert plan.rho is not None
    stored = store.grid("rho")
    rho = _continued_down(stored, plan.rho[0]) if _raises_budget(plan, store) else plan.rho
    added = sorted(set(rho) - set(stored))
    if _raises_budget(plan, store) and not added:
        warn(
            f"An edge_budget of {plan.spec.edge_budget} adds no penalty: the grid already goes down to "
            f"rho = {stored[0]:g}. Give a larger budget, or give rho with smaller values added."
        )
    plan = replace(plan, rho=rho)
    if not added:
        return plan, store
    asked = plan.spec.record()
    settings = store.settings | {name: asked[name] for name in ("rho", "n_rho", "edge_budget")}
    parts = [*store.rho_parts, added]
    attrs = _with_sweep_id(plan, store.attrs | {"settings": settings}, parts)
    # An older store keeps its one sample size, and so its p-values.
    lacking = {"pair_n", "design_effect", "fourth_moment_factor"} - store.metadata.keys()
    known = {name: values for name, values in _initial_variables(plan).items() if name not in lacking}
    return plan, extend_grid(store, attrs, known, np.searchsorted(rho, stored))


def _continued_down(grid: Grid, lowest: float) -> Grid:
    """Continue a grid that is evenly spaced in log down to `lowest`, at about its spacing."""
    spacing = math.log(grid[-1] / grid[0]) / (len(grid) - 1)
    distance = math.log(grid[0] / lowest)
    if distance < spacing / 10:
        return grid
    count = min(max(1, round(distance / spacing)), MAX_GRID - len(grid))
    # Short numbers can be typed back in.
    digits = max(3, 2 - math.floor(math.log10(distance / max(count, 1))))
    added = {float(f"{rho:.{digits}g}") for rho in np.geomspace(lowest, grid[0], count, endpoint=False)}
    return tuple(sorted({*added, *grid}))


def _with_sweep_id(plan: Plan, attrs: dict[str, Any], rho_parts: list[list[float]]) -> dict[str, Any]:
    """Add the grids, and a hash of all that decides a fit's bytes. More resamples do not change it."""
    grids = {"rho_parts": rho_parts, "c_values": list(plan.c)}
    settings = {name: value for name, value in attrs["settings"].items() if name != plan.scheme.grows_by}
    deciding = json.dumps([attrs["data_fingerprint"], attrs["batch_size"], settings, grids], sort_keys=True)
    return attrs | grids | {"sweep_id": hashlib.sha256(deciding.encode()).hexdigest()[:32]}


def _initial_variables(plan: Plan) -> dict[str, Any]:
    with one_blas_thread():
        return plan.known_variables() | correlation_variables(plan.whole.correlation, plan.sample_sizes)
