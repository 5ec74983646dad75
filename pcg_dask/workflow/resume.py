"""Matching a plan to an existing store, and readying the store for the work that is left."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pcg_dask._errors import InputError
from pcg_dask.store.handle import DamagedStore, SweepStore
from pcg_dask.store.location import Location
from pcg_dask.store.schema import growing_setting
from pcg_dask.store.scratch import prepare_scratch
from pcg_dask.workflow.plan import Plan, check_c


def adopt_store(plan: Plan, store: SweepStore) -> Plan:
    """Refuse a store of another sweep; otherwise give the plan the store's grids."""
    if store.metadata["frequency"]["chunk_grid"]["configuration"]["chunk_shape"] != list(
        store.layout.shards("frequency") or ()
    ) or store.metadata["status"]["chunk_key_encoding"]["configuration"] != {"separator": "."}:
        raise InputError(
            f"{store.location} is a rewritten copy of a sweep. Give the original, or a new path."
        )
    grids = {name: _stored_grid(store, name) for name in ("rho", "c")}
    differences = _differences(plan, store, grids)
    if differences:
        raise InputError(
            f"{store.location} holds a different sweep: {'; '.join(differences)}. Nothing was changed. "
            "Repeat its data and settings to resume it, or choose a new path."
        )
    # A grid that was lost is worked out again, as it was the first time.
    plan = replace(plan, rho=grids["rho"] or plan.rho, c=grids["c"] or plan.c)
    check_c(plan)
    return plan


def _stored_grid(store: SweepStore, name: str) -> tuple[float, ...] | None:
    try:
        grid = store.read(name)
    except DamagedStore:
        return None
    return None if np.isnan(grid).any() else tuple(grid.tolist())


def _differences(plan: Plan, store: SweepStore, grids: dict[str, tuple[float, ...] | None]) -> list[str]:
    asked, stored = dict(plan.resampler.settings), store.settings
    for name, grid in grids.items():
        if grid is not None and asked[name] == list(grid):
            asked[name] = stored[name]
    if asked["rho"] is not None or stored["rho"] is not None or plan.settings.rho is not None:
        asked |= {name: stored[name] for name in ("n_rho", "edge_budget")}
    other_data = store.attrs["data_fingerprint"] != plan.fingerprint
    if other_data:
        # These defaults follow from the data.
        derived = "edge_budget", "subsample_size", "block_length"
        asked |= {name: stored[name] for name in derived if getattr(plan.settings, name) is None}
    growing = growing_setting(stored)
    if asked[growing] > stored[growing]:
        asked[growing] = stored[growing]

    def shown(value: Any) -> str:
        return "the default" if value is None else f"{value!r:.80}"

    differences = [
        f"{name} is {shown(stored[name])} there and {shown(asked[name])} here"
        for name in stored
        if stored[name] != asked[name]
    ]
    if other_data and asked["transform"] == stored["transform"]:
        there, here = (store.layout.n_samples, store.layout.p), plan.table.values.shape
        shapes = "{} × {} there and {} × {} here".format(*there, *here)
        differences.insert(0, f"the data differ ({'values, names or labels' if there == here else shapes})")
    return differences


def ready_store(plan: Plan, location: Location, store: SweepStore | None) -> SweepStore:
    """Create the store, or grow an existing one to the plan's size and mark it unfinished."""
    if store is None:
        store = SweepStore.create(location, plan.attributes(), plan.layout, plan.known_variables())
        prepare_scratch(store)
        return store
    prepare_scratch(store)
    grows = plan.settings.n_resamples > store.layout.n_resamples
    store.resize(plan.settings.n_resamples)
    store.write_known(plan.known_variables())
    if grows:
        growing = growing_setting(store.settings)
        store.commit(complete=False, settings=store.settings | {growing: getattr(plan.settings, growing)})
    return store
