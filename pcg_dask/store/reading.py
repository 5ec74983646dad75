"""Reading a sweep's matrices without making them dense.

These work on any Dataset of a sweep. One that is still as `open_sweep` gave it is read as lists of edges,
and any other in blocks of rows.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import xarray as xr

from pcg_dask._errors import InputError
from pcg_dask._messages import Message, Remedy
from pcg_dask._status import Status
from pcg_dask.inference.sample_sizes import DenseSizes, FactoredSizes, SampleSizes
from pcg_dask.solver import Weights
from pcg_dask.solver.correlation_matrix import Correlation, Dense, Factored
from pcg_dask.solver.solution import Sparse
from pcg_dask.store.lazy import stored_matrices
from pcg_dask.store.schema import BLOCK_BYTES, VARIABLES, WEIGHTS


def read_correlation(sweep: xr.Dataset) -> Correlation | None:
    """Return the whole correlation matrix of all rows, or None if the store keeps only some pairs."""
    if "correlation_factor" in sweep:
        return Factored(np.ascontiguousarray(read_values(sweep.variables["correlation_factor"])))
    values = read_values(sweep.variables["correlation"])
    return None if np.isnan(values).any() else Dense(values)


def read_sample_sizes(sweep: xr.Dataset, correlation: Correlation | None = None) -> SampleSizes:
    """Return the pairs' effective sample sizes. Pass the `correlation` if it has been read already."""
    n, reason = float(sweep.attrs["independent_n"]), sweep.attrs.get("independent_n_reason", "")
    if "pair_n" in sweep:
        return DenseSizes(n, reason, matrix=read_values(sweep.variables["pair_n"]))
    if "design_effect" not in sweep or not (correlation := correlation or read_correlation(sweep)):
        return SampleSizes(n, reason)
    effects = read_values(sweep.variables["design_effect"])
    fourth = Factored(np.ascontiguousarray(read_values(sweep.variables["fourth_moment_factor"])))
    return FactoredSizes(n, reason, effects=effects, fourth=fourth, correlation=correlation)


def read_weights(sweep: xr.Dataset) -> Weights | None:
    """Return the weights on the penalty, if the sweep had any."""
    if "weight" not in sweep:
        return None
    rows, cols, values = (read_values(sweep.variables[name]) for name in WEIGHTS)
    rows, cols = present_positions(sweep, rows[1:], cols[1:])
    order = np.lexsort((cols, rows))
    return Weights(sweep.sizes["row"], float(values[0]), rows[order], cols[order], values[1:][order])


def present_positions(sweep: xr.Dataset, rows: np.ndarray, cols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Follow stored pairs to where their variables are now, since `sortby` or `sel` may have moved them."""
    if "position" not in sweep:
        return rows, cols
    now = np.argsort(read_values(sweep.variables["position"])).astype(rows.dtype)
    return np.minimum(now[rows], now[cols]), np.maximum(now[rows], now[cols])


def read_upper(sweep: xr.Dataset, name: str, cell: tuple[int, int]) -> Sparse:
    """Return one matrix's diagonal and its non-zeros above that; NaN and no edges if it has no values."""
    cell = range(sweep.sizes["c"])[cell[0]], range(sweep.sizes["rho"])[cell[1]]
    (matrix,) = stored_matrices(sweep, name, [cell]) or _scan(_ordered(sweep, name)[cell])
    return matrix or Sparse.empty(sweep.sizes["row"], np.nan)


def read_fits(sweep: xr.Dataset, c_index: int, rho_index: int) -> Iterator[Sparse | None]:
    """Yield each resample's partial correlations; None for the fits that did not converge."""
    if "precision" not in sweep:
        problem, advice = "This sweep kept only frequencies.", "Run it with {} to have every fit."
        raise InputError(Message("no_fits_kept", problem, advice, Remedy(keep="precision")))
    converged = read_values(sweep["status"].isel(c=c_index, rho=rho_index).variable) == Status.CONVERGED
    cell = range(sweep.sizes["c"])[c_index], range(sweep.sizes["rho"])[rho_index]
    step = max(1, BLOCK_BYTES // (8 * sweep.sizes["row"] ** 2))
    for start in range(0, len(converged), step):
        resamples = range(start, min(start + step, len(converged)))
        fits = stored_matrices(sweep, "precision", [(resample, *cell) for resample in resamples])
        fits = fits or _scan(_ordered(sweep, "precision")[start : start + step, *cell])
        for resample, fit in zip(resamples, fits, strict=True):
            yield _partial_correlations(fit) if fit and converged[resample] else None


def read_edges(
    sweep: xr.Dataset, c_index: int, rho_index: int, rows: np.ndarray, cols: np.ndarray
) -> np.ndarray:
    """Return partial correlations indexed (resample, edge); NaN for the fits that did not converge."""
    p = np.int64(sweep.sizes["row"])
    wanted = np.minimum(rows, cols) * p + np.maximum(rows, cols)
    result = np.full((sweep.sizes["resample"], len(wanted)), np.nan)
    for line, fit in zip(result, read_fits(sweep, c_index, rho_index), strict=True):
        if fit is not None:
            pairs = np.append(fit.rows * p + fit.cols, p * p)
            places = np.searchsorted(pairs, wanted)
            line[:] = np.where(pairs[places] == wanted, np.append(fit.values, 0.0)[places], 0.0)
    return result


def _partial_correlations(fit: Sparse) -> Sparse:
    root = np.sqrt(fit.diagonal)
    return Sparse(np.ones(len(root)), fit.rows, fit.cols, -fit.values / (root[fit.rows] * root[fit.cols]))


def _ordered(sweep: xr.Dataset, name: str) -> xr.Variable:
    variable, dims = sweep.variables[name], VARIABLES[name].dims
    return variable if variable.dims == dims else variable.transpose(*dims)


def read_values(variable: xr.Variable) -> np.ndarray:
    """Read in this thread: a cluster that is current may be busy, or unable to see the store."""
    return variable.compute(scheduler="synchronous").values


def _scan(variable: xr.Variable) -> list[Sparse | None]:
    """Make one dense matrix sparse, or each of a stack."""
    p = variable.shape[-1]
    step, parts = max(1, BLOCK_BYTES // (8 * p)), []
    for first in range(0, p, step):
        blocks = read_values(variable[..., first : first + step, :])
        parts.append([_scan_rows(block, first) for block in blocks.reshape(-1, *blocks.shape[-2:])])
    return [Sparse(*map(np.concatenate, zip(*blocks, strict=True))) for blocks in zip(*parts, strict=True)]


def _scan_rows(block: np.ndarray, first: int) -> Sparse:
    # Several times faster than a two-dimensional nonzero. NaN is no edge.
    rows, cols = np.divmod(np.flatnonzero((block > 0) | (block < 0)), block.shape[1])
    upper = rows + first < cols
    rows, cols = rows[upper].astype(np.int32), cols[upper].astype(np.int32)
    return Sparse(block.diagonal(first).astype(float), rows + first, cols, block[rows, cols].astype(float))
