"""The state of a store, read without disturbing its run."""

from __future__ import annotations

from typing import Any

import numpy as np

from pcg_dask._status import STATUS_NAMES, Status
from pcg_dask.store.claim import live_driver
from pcg_dask.store.handle import SweepStore
from pcg_dask.store.ledger import Ledger
from pcg_dask.store.location import Location
from pcg_dask.store.schema import FULL


def count_statuses(status: np.ndarray) -> dict[str, int]:
    counts = np.bincount(status.reshape(-1), minlength=len(STATUS_NAMES))
    return dict(zip(STATUS_NAMES, counts.tolist(), strict=True))


def describe_driver(claim: dict[str, Any] | None) -> dict[str, Any] | None:
    return claim and {"host": claim["host"], "pid": claim["pid"], **claim["progress"]}


def read_status(location: Location) -> dict[str, Any]:
    """Summarise a store in plain JSON types."""
    store = SweepStore.find(location)
    driver = live_driver(location)
    if driver is None:
        store = SweepStore.open(location)
    status = np.empty((0, 0, 0), np.int8) if store is None else Ledger(store).status[:FULL]
    paths_done = int((status < Status.FAILED).all(axis=2).sum())
    paths_total = status.shape[0] * status.shape[1]
    failures = [] if store is None else store.attrs["failures"]
    complete = store is not None and store.attrs["complete"] and paths_done == paths_total and not failures
    if driver is not None:
        state = "running"
    elif store is not None and store.attrs["complete"] and failures:
        state = "failed"
    else:
        state = "complete" if complete else "partial"
    return {
        "store": str(location),
        "state": state,
        "complete": complete,
        "paths_done": paths_done,
        "paths_total": paths_total,
        "fits": count_statuses(status),
        "failures": failures,
        "driver": describe_driver(driver),
        "settings": None if store is None else store.settings,
    }
