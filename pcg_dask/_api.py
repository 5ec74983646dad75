"""The public functions that join the layers."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import xarray as xr

from pcg_dask import selection
from pcg_dask import store as stores
from pcg_dask.store.location import Location, StoreLike
from pcg_dask.store.reading import load_dataset
from pcg_dask.views.job import Job
from pcg_dask.views.live import observers, show_notes
from pcg_dask.views.network import Network
from pcg_dask.views.sweeps import with_summary
from pcg_dask.workflow.plan import Plan
from pcg_dask.workflow.run import Run, plan_sweep

if TYPE_CHECKING:
    import numpy as np


def sweep(
    data: Any,
    rho: float | Sequence[float] | np.ndarray | None = None,
    c: float | Sequence[float] | np.ndarray | None = None,
    resampling: str = "bootstrap",
    resamples: int | None = None,
    seed: int = 0,
    store: StoreLike | None = None,
    client: Any = None,
    *,
    workers: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> xr.Dataset:
    """Fit the PCGLASSO for every ρ, c and resample, and count how often each edge appears.

    Parameters
    ----------
    data : array, DataFrame, DataArray, Dask array or DataFrame, or path
        Rows are samples.
    rho : float or sequence of float, optional
        The penalties. By default a pilot path on all rows spans them from the empty graph to `edge_budget`.
    c : float or sequence of float, optional
        The diagonal parameters. By default 1 − 4/n for resamples of n rows; if some are singular, half the
        smallest limit on c.
    resampling : {"bootstrap", "pairs", "subsample", "block", "kfold"}
    resamples : int, optional
        Paths for each c: 100 by default. For "pairs" it counts both halves; for "kfold" it is the number of
        folds, 5 by default.
    seed : int
        Resample i depends on the seed and i alone.
    store : path or fsspec URL, optional
        The Zarr store to write. An unfinished store of the same sweep is resumed, and one with fewer
        resamples is extended. By default the result is kept in memory, compressed.
    client : distributed.Client, cluster or scheduler address, optional
        By default the current client, or else local workers.
    workers : int, optional
        Start this many local worker processes; 0 works in this process, with no cluster.
    progress : bool, optional
        Show a progress bar. By default it shows in terminals and notebooks, and not in logs.
    **options
        Those under "Other Parameters"; `groups`, `strata`, `missing`, `transform` and `most_variable`;
        and the options of `read_table`.

    Other Parameters
    ----------------
    n_rho : int, default 20
        The size of the default grid.
    edge_budget : int, optional
        About how many edges the default grid's densest fit on all rows has. By default 5p to 20p, more
        for larger tables, and at least 250; three times that for "kfold"; and at most 90% of the pairs.
    tol : float, default 1e-4
        A fit has converged when its stationarity residual is at most this.
    solver : {"auto", "splitting"}
    max_iter : int, optional
        The most iterations for one fit.
    keep : {"precision", "frequencies"}
        With "frequencies" the store holds frequencies, scores and the fits on all rows, and no matrix of
        any resample.
    subsample_size : int or float, optional
        For "subsample": a number of rows (or groups), or a fraction of them. By default StARS' size.
    block_length : int, optional
        For "block": by default the cube root of the number of rows.
    repeats : int, default 1
        For "kfold": how many times to shuffle and split.
    contiguous : bool, default False
        For "kfold": folds of consecutive rows, for time series.

    Returns
    -------
    xarray.Dataset
        The store's contents; matrices are read on demand.

    Raises
    ------
    InputError
        If the data, a setting or the store cannot be used. Nothing has been overwritten.
    RunError
        If the sweep could not finish. The same call resumes it.
    """
    location = Location(store)
    options |= {"rho": rho, "c": c, "resampling": resampling, "resamples": resamples, "seed": seed}
    return run_to_end(_plan(data, options, location, progress), location, client, workers, progress)


def submit(
    data: Any,
    rho: float | Sequence[float] | np.ndarray | None = None,
    c: float | Sequence[float] | np.ndarray | None = None,
    resampling: str = "bootstrap",
    resamples: int | None = None,
    seed: int = 0,
    store: StoreLike | None = None,
    client: Any = None,
    *,
    workers: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Job:
    """Start a sweep in the background. It takes the arguments of `sweep`, and checks them before returning.

    Returns
    -------
    Job
        With `result()`, `partial()`, `cancel()`, and a live view in notebooks.
    """
    location = Location(store)
    options |= {"rho": rho, "c": c, "resampling": resampling, "resamples": resamples, "seed": seed}
    return _start(
        _plan(data, options, location, progress), location, client, workers, progress, blocking=False
    )


def _plan(data: Any, options: dict[str, Any], location: Location, progress: bool | None) -> Plan:
    plan = plan_sweep(data, options, location)
    if isinstance(data, str | os.PathLike) or len(plan.table.notes) > 1:
        show_notes(plan.table.notes, progress)
    return plan


def _start(
    plan: Plan, location: Location, client: Any, workers: Any, progress: bool | None, *, blocking: bool
) -> Job:
    watching = observers(progress, blocking=blocking)
    return Job(Run(plan, location, client, workers, watching), watching)


def run_to_end(
    plan: Plan, location: Location, client: Any, workers: Any, progress: bool | None
) -> xr.Dataset:
    """Run a plan and wait for it; an interruption stops it cleanly."""
    job = _start(plan, location, client, workers, progress, blocking=True)
    try:
        return job.result()
    except KeyboardInterrupt as interrupt:
        job.cancel()
        if not location.in_memory:
            interrupt.add_note(f"Finished paths are kept in {location}: run the same sweep again to resume.")
        raise


def open_sweep(store: StoreLike) -> xr.Dataset:
    """Open a stored sweep. Matrices are read on demand.

    An unfinished store opens with a warning and ``attrs["complete"]`` false; its frequencies are counted
    from the finished paths.

    Parameters
    ----------
    store : path or fsspec URL
    """
    return with_summary(stores.open_sweep(store))


def select(sweep: xr.Dataset | StoreLike, rule: str | None = None, **options: Any) -> Network:
    if isinstance(sweep, str | os.PathLike):
        sweep = load_dataset(Location(sweep))
    chosen = selection.select(sweep, rule, **options)
    return Network(**{field.name: getattr(chosen, field.name) for field in fields(chosen)})


select.__doc__ = (selection.select.__doc__ or "").replace("Selection", "Network")
