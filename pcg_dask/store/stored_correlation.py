"""The correlations of all rows and their sample sizes, as a store keeps them: whole, or as factors."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from pcg_dask.inference.sample_sizes import DenseSizes, FactoredSizes, SampleSizes
from pcg_dask.solver.correlation_matrix import Correlation
from pcg_dask.store.formats import format_of
from pcg_dask.store.handle import DamagedStore, SweepStore
from pcg_dask.store.schema import CORRELATIONS


def correlation_variables(correlation: Correlation, sizes: SampleSizes) -> dict[str, np.ndarray]:
    if correlation.root is None:
        found = {"correlation": correlation.whole()}
    else:
        found = {"correlation_factor": _triangular(correlation.root)}
    if isinstance(sizes, DenseSizes):
        found["pair_n"] = sizes.matrix
    elif isinstance(sizes, FactoredSizes):
        found["design_effect"], fourth = sizes.effects, _triangular(sizes.fourth.root)
        padding = found["correlation_factor"].shape[1] - fourth.shape[1]
        found["fourth_moment_factor"] = np.pad(fourth, [(0, 0), (0, padding)])
    return found


def _triangular(root: np.ndarray) -> np.ndarray:
    """The root may be the table's rows. Its triangular factor follows from the product alone."""
    triangle = np.asarray(np.linalg.qr(root.T, mode="r"))
    triangle[triangle.diagonal() < 0] *= -1
    return triangle.T


def read_stored_correlation(store: SweepStore, name: str) -> np.ndarray:
    """Read one of `CORRELATIONS`, and refuse one whose file is missing."""
    values = store.read(name)
    if format_of(store.attrs).has_all_correlations:
        lost = np.isnan(values[:, 0]).any()
    else:
        lost = store.attrs["complete"] and np.isnan(values[0, 0])
    if lost:
        raise DamagedStore.of(store.location, name, "a file is missing")
    return values


def mend_correlation(store: SweepStore, correlation: Correlation, sizes: Callable[[], SampleSizes]) -> None:
    """Write the correlations and their sample sizes again if they are damaged or incomplete."""
    for name in store.metadata.keys() & CORRELATIONS:
        with suppress(DamagedStore):
            if not np.isnan(store.read(name)).any():
                continue
        is_whole = name == "correlation"
        store.overwrite(
            name, correlation.whole() if is_whole else correlation_variables(correlation, sizes())[name]
        )
