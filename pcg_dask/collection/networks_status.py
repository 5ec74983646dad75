"""The state of a store of many networks, as the sum of its sweeps'."""

from __future__ import annotations

from collections import Counter
from typing import Any

from pcg_dask._status import STATUS_NAMES
from pcg_dask._wording import quote
from pcg_dask.store.claim import live_driver
from pcg_dask.store.handle import DamagedStore, SweepStore
from pcg_dask.store.hierarchy import check_network, find_hierarchy, network_attributes
from pcg_dask.store.location import Location
from pcg_dask.store.run_status import describe_driver, read_status
from pcg_dask.store.verify import verify_store


def networks_status(location: Location, verify: bool) -> dict[str, Any]:
    """Return what `read_status` does for one sweep, with the numbers of networks; and any `mismatches`."""
    root, driver = find_hierarchy(location) or {}, live_driver(location)
    labels = [label for label in root["labels"] if label not in root["left_out"]]
    fits, paths, total, done = Counter(dict.fromkeys(STATUS_NAMES, 0)), 0, 0, 0
    failures, mismatches = list[str](), list[str]()
    for label in labels:
        place = location.child(root["groups"][label])
        is_done = network_attributes(place).get("asked") == root["asked"]
        done += is_done
        if (store := SweepStore.find(place)) is None:
            total += root["paths_each"]
        else:
            own = read_status(place)
            fits.update(own["fits"])
            paths, total = paths + own["paths_done"], total + own["paths_total"]
            failures += [f"{quote(label)}: {failure}" for failure in own["failures"]]
            if verify:
                mismatches += [f"{quote(label)}: {found}" for found in _mismatches(store, is_done)]
        if root["complete"] and not (is_done and store):
            mismatches.append(f"{quote(label)}: its network is missing")
    is_finished = root["complete"] and done == len(labels)
    state = "running" if driver else "partial" if not is_finished else "failed" if failures else "complete"
    return {
        "store": str(location),
        "state": state,
        "complete": is_finished and not failures,
        "networks_done": done,
        "networks_total": len(labels),
        "left_out": root["left_out"],
        "paths_done": paths,
        "paths_total": total,
        "fits": dict(fits),
        "failures": failures,
        "driver": describe_driver(driver),
    } | ({"mismatches": mismatches} if verify else {})


def _mismatches(store: SweepStore, is_done: bool) -> list[str]:
    try:
        if is_done:
            check_network(store)
    except DamagedStore as error:
        return [error.finding]
    return verify_store(store.location)
