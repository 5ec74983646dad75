"""The tests of pairs for a stored sweep."""

from __future__ import annotations

import numpy as np
import xarray as xr

from pcg_dask._status import Status
from pcg_dask.inference.neighbours import Pairs
from pcg_dask.inference.pair_tests import PairTests
from pcg_dask.inference.stepwise import MOST_UNSCREENED, refine
from pcg_dask.solver import Weights
from pcg_dask.solver.correlation_matrix import Dense
from pcg_dask.store.reading import read_correlation, read_upper

NO_CORRELATIONS = (
    "This store is from an earlier version, and lacks the correlations that tests need. Run the command "
    "that made it again: that refits nothing, and adds them."
)

# Edges per variable in the fit that is refined, and in the denser one that decides borderline pairs.
_START, _DENSER = 1, 2


def stepwise_tests(ds: xr.Dataset, weights: Weights | None) -> PairTests | None:
    """Test pairs given a stepwise search from the fit on all rows. None if the store lacks the correlations."""
    if (correlation := read_correlation(ds)) is None:
        return None
    p = len(correlation)
    if p <= MOST_UNSCREENED:
        correlation = Dense(correlation.block(np.arange(p), np.arange(p)))
    start, denser = (_fit_of_size(ds, size * p) for size in (_START, _DENSER))
    return PairTests(*refine(correlation, float(ds.attrs["independent_n"]), start, denser, weights))


def _fit_of_size(ds: xr.Dataset, n_edges: int) -> Pairs:
    """Return the edges of the converged fit on all rows that is nearest to a size."""
    converged = ds["full_status"].values == Status.CONVERGED
    if not converged.any():
        return np.empty(0, dtype=int), np.empty(0, dtype=int)
    misses = np.where(converged, np.abs(ds["full_n_edges"].values - n_edges), np.inf)
    fit = read_upper(ds, "full_precision", divmod(int(misses.argmin()), misses.shape[1]))
    return fit.rows, fit.cols
