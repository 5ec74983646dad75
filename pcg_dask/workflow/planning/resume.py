"""Matching a plan to an existing store, and readying the store for the work that is left."""

from __future__ import annotations

import hashlib
import json
import math
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from pcg_dask._blas import one_blas_thread
from pcg_dask._checks import MAX_GRID
from pcg_dask._errors import InputError, warn
from pcg_dask._messages import spell
from pcg_dask.store.extending import extend_grid, settle
from pcg_dask.store.handle import SweepStore
from pcg_dask.store.ledger import Ledger
from pcg_dask.store.location import Location
from pcg_dask.store.schema import WEIGHTS
from pcg_dask.store.scratch import prepare_scratch
from pcg_dask.store.stored_correlation import correlation_variables, mend_correlation
from pcg_dask.workflow.planning.plan import Plan, check_c, make_plan

Grid = tuple[float, ...]


def adopt_store(plan: Plan, store: SweepStore) -> Plan:
    """Refuse a store of another sweep; otherwise give the plan the store's grids, and any penalties it adds.

    With a larger edge budget, the plan is left without penalties, so that the pilot finds the lowest.
    """
    if store.is_rewritten:
        raise InputError(
            f"{store.location} is a rewritten copy of a sweep. Give the original, or a new path."
        )
    table = plan.table.as_recorded(type(plan.spec).from_record(store.settings))
    as_before = table is not plan.table and plan.asked.totals is None
    if as_before:
        plan = make_plan(table, plan.asked)
    rho, c = _stored_grid(store, "rho"), _stored_grid(store, "c")
    longer = _with_stored(plan.rho, rho)
    if differences := _differences(plan, store, {"rho": longer and plan.rho, "c": c}):
        remedy = "Repeat its data and settings to resume it, or choose a new path."
        if plan.rho is not None and len(differences) == 1 and differences[0].startswith("rho is"):
            both = ",".join(map(repr, sorted({*rho, *plan.rho})))
            remedy += f" To add penalties to its grid, give its own as well: {both}"
        raise InputError(
            f"{store.location} holds a different sweep: {'; '.join(differences)}. Nothing was changed. {remedy}"
        )
    plan = replace(plan, rho=None if _raises_budget(plan, store) else longer or rho, c=c)
    check_c(plan)
    if as_before:
        warn(
            "This store was made when clr left each row's total in, which can invent edges. It resumes that "
            "way; choose a new path for the corrected estimate."
        )
    return plan


def _stored_grid(store: SweepStore, name: str) -> Grid:
    """Return rho or c: from the root, which is never half written, if it has them."""
    recorded = store.attrs.get("c_values") if name == "c" else list(chain(*store.attrs.get("rho_parts", [])))
    grid = np.sort(recorded or store.settings[name] or store.read(name))
    if np.isnan(grid).any():
        # Another release may choose other defaults than those that were fitted.
        raise InputError(f"The store at {store.location} has lost its {name!r}. Run the sweep at a new path.")
    return tuple(grid.tolist())


def _with_stored(asked: Grid | None, stored: Grid) -> Grid | None:
    """Return the asked penalties if they include, but for rounding error, all the stored ones."""
    same = np.isclose(np.array(asked or ())[:, None], stored, rtol=1e-12, atol=0)
    if asked is None or not same.any(axis=0).all():
        return None
    return tuple(sorted({*stored, *np.compress(~same.any(axis=1), asked).tolist()}))


def _raises_budget(plan: Plan, store: SweepStore) -> bool:
    return (plan.asked.edge_budget or 0) > (store.settings["edge_budget"] or math.inf)


def _differences(plan: Plan, store: SweepStore, grids: dict[str, Grid | None]) -> list[str]:
    recorded = type(plan.spec).from_record(store.settings)
    asked, stored = plan.spec.values(), recorded.values()
    other_data = store.attrs["data_fingerprint"] != plan.fingerprint
    excused = {name for name, grid in grids.items() if asked[name] == grid is not None}
    if asked["rho"] is not None or stored["rho"] is not None:
        excused |= {"n_rho", "edge_budget"}
    if _raises_budget(plan, store):
        excused.add("edge_budget")
    if (
        plan.spec.resampling == recorded.resampling
        and asked[plan.scheme.grows_by] > stored[plan.scheme.grows_by]
    ):
        excused.add(plan.scheme.grows_by)
    if other_data:
        # These defaults follow from the data.
        excused |= plan.spec.changed().keys() - plan.asked.changed().keys() - {"resamples"}
    for name, option in plan.spec.declared().items():
        if option.in_fingerprint and not (other_data and name in store.settings):
            excused.add(name)

    def shown(value: Any) -> str:
        return (
            "the default" if value is None else f"{list(value) if isinstance(value, tuple) else value!r:.80}"
        )

    differences = [
        f"{name} is {shown(stored[name])} there and {shown(asked[name])} here"
        for name in stored
        if name not in excused and stored[name] != asked[name]
    ]
    if unknown := sorted(store.settings.keys() - recorded.record().keys()):
        differences.append(f"it was run with the setting {unknown[0]}, which needs a newer pcg-dask")
    if other_data and asked["transform"] == stored["transform"]:
        there, here = (store.layout.n_samples, store.layout.p), plan.table.values.shape
        shapes = "{} × {} there and {} × {} here".format(*there, *here)
        differences.insert(0, f"the data differ ({'values, names or labels' if there == here else shapes})")
    return differences


def ready_store(plan: Plan, location: Location, store: SweepStore | None) -> SweepStore:
    """Create the store, or grow an existing one to the plan's size and mark it unfinished."""
    assert plan.rho is not None
    if store is None:
        attrs = _identified(
            plan, plan.attributes() | {"batch_size": plan.layout.batch_size}, [list(plan.rho)]
        )
        store = SweepStore.create(location, attrs, plan.layout, _known(plan), plan.absent_variables())
        prepare_scratch(store)
        return store
    store = settle(store)
    prepare_scratch(store)
    plan, store = _with_added_penalties(plan, store)
    grows = plan.spec.n_resamples > store.layout.n_resamples
    if grows:
        # Damage that only a complete store's checksums reveal is recorded while it still has them.
        Ledger(store).flush()
    store.resize(plan.spec.n_resamples)
    store.write_known(plan.known_variables() | _weight_variables(plan))
    with one_blas_thread():
        mend_correlation(store, plan.whole.correlation)
    if grows:
        growing = plan.scheme.grows_by
        store.commit(complete=False, settings=store.settings | {growing: getattr(plan.spec, growing)})
    return store


def _with_added_penalties(plan: Plan, store: SweepStore) -> tuple[Plan, SweepStore]:
    assert plan.rho is not None
    stored = _stored_grid(store, "rho")
    rho = _continued_down(stored, plan.rho[0]) if _raises_budget(plan, store) else plan.rho
    added = sorted(set(rho) - set(stored))
    if _raises_budget(plan, store) and not added:
        warn(
            f"{spell('edge_budget', plan.spec.edge_budget)} adds no penalty: the grid already goes down to "
            f"rho = {stored[0]:g}. Give a larger budget, or give rho with smaller values added."
        )
    plan = replace(plan, rho=rho)
    if not added:
        return plan, store
    asked = plan.spec.record()
    settings = store.settings | {name: asked[name] for name in ("rho", "n_rho", "edge_budget")}
    parts = [*store.attrs.get("rho_parts", [list(stored)]), added]
    attrs = _identified(plan, store.attrs | {"settings": settings}, parts)
    return plan, extend_grid(store, attrs, _known(plan), np.searchsorted(rho, stored))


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


def _identified(plan: Plan, attrs: dict[str, Any], rho_parts: list[list[float]]) -> dict[str, Any]:
    """Add the grids, and a name for all that decides a fit's bytes. More resamples do not change it."""
    grids = {"rho_parts": rho_parts, "c_values": list(plan.c)}
    settings = {name: value for name, value in attrs["settings"].items() if name != plan.scheme.grows_by}
    deciding = json.dumps([attrs["data_fingerprint"], attrs["batch_size"], settings, grids], sort_keys=True)
    return attrs | grids | {"sweep_id": hashlib.sha256(deciding.encode()).hexdigest()[:32]}


def _known(plan: Plan) -> dict[str, Any]:
    with one_blas_thread():
        return (
            plan.known_variables() | _weight_variables(plan) | correlation_variables(plan.whole.correlation)
        )


def _weight_variables(plan: Plan) -> dict[str, Any]:
    if (weights := plan.table.weights) is None:
        return {}
    listed = np.r_[0, weights.rows], np.r_[0, weights.cols], np.r_[weights.default, weights.values]
    return dict(zip(WEIGHTS, listed, strict=True))
