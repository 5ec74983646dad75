"""The correlation matrix of all rows, as a store keeps it: whole, or for a wide table as a factor."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from pcg_dask.solver.correlation_matrix import Correlation
from pcg_dask.store.formats import format_of
from pcg_dask.store.handle import DamagedStore, SweepStore


def correlation_variables(correlation: Correlation) -> dict[str, np.ndarray]:
    if correlation.root is None:
        return {"correlation": correlation.whole()}
    # The root may be the table's rows. Its triangular factor follows from the correlations alone.
    triangle = np.asarray(np.linalg.qr(correlation.root.T, mode="r"))
    triangle[triangle.diagonal() < 0] *= -1
    return {"correlation_factor": triangle.T}


def read_stored_correlation(store: SweepStore, name: str) -> np.ndarray:
    """Read `correlation` or `correlation_factor`, and refuse one whose file is missing."""
    values = store.read(name)
    if format_of(store.attrs).has_all_correlations:
        lost = np.isnan(values[:, 0]).any()
    else:
        lost = store.attrs["complete"] and np.isnan(values[0, 0])
    if lost:
        raise DamagedStore.of(store.location, name, "a file is missing")
    return values


def mend_correlation(store: SweepStore, correlation: Correlation) -> None:
    """Write the correlations again if they are damaged or incomplete."""
    name = "correlation" if "correlation" in store.metadata else "correlation_factor"
    with suppress(DamagedStore):
        if not np.isnan(store.read(name)).any():
            return
    values = correlation.whole() if name == "correlation" else correlation_variables(correlation)[name]
    store.overwrite(name, values)
