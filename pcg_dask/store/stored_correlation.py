"""The correlation matrix of all rows, as a store keeps it: whole, or for a wide table as a factor."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from pcg_dask.solver.correlation_matrix import Correlation
from pcg_dask.store.handle import DamagedStore, SweepStore


def correlation_variables(correlation: Correlation) -> dict[str, np.ndarray]:
    if correlation.root is None:
        return {"correlation": correlation.whole()}
    # The root may be the table's rows. Its triangular factor follows from the correlations alone.
    triangle = np.asarray(np.linalg.qr(correlation.root.T, mode="r"))
    triangle[triangle.diagonal() < 0] *= -1
    return {"correlation_factor": triangle.T}


def read_stored_correlation(store: SweepStore, name: str) -> np.ndarray:
    """Read either variable. Format 1 wrote only some pairs, and those when the sweep was complete."""
    values = store.read(name)
    if store.attrs["format_version"] > 1:
        lost = np.isnan(values[:, 0]).any()
    else:
        lost = store.attrs["complete"] and np.isnan(values[0, 0])
    if lost:
        raise DamagedStore.of(store.location, name, "a file is missing")
    return values


def mend_correlation(store: SweepStore, correlation: Correlation) -> None:
    """Write the correlations again if they are damaged or, as format 1 has them, incomplete."""
    name = "correlation" if "correlation" in store.metadata else "correlation_factor"
    with suppress(DamagedStore):
        if not np.isnan(store.read(name)).any():
            return
    if name == "correlation":
        store.overwrite(name, correlation.whole())
    else:
        store.overwrite(name, correlation_variables(correlation)[name])
