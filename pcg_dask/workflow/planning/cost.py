"""What a plan will cost, and the refusal of one that cannot fit."""

from __future__ import annotations

import math
import shutil
import time
from dataclasses import dataclass

import numpy as np
from dask.utils import format_bytes

from pcg_dask._errors import InputError
from pcg_dask._memory import machine_memory
from pcg_dask._messages import Message, Remedy
from pcg_dask.preprocessing.table import Table
from pcg_dask.solver import solve_path
from pcg_dask.store.location import Location
from pcg_dask.store.schema import Layout
from pcg_dask.workflow.clusters.worker_memory import worker_memory
from pcg_dask.workflow.execution.progress import format_duration
from pcg_dask.workflow.execution.tasks import Context, correlate, solve_paths
from pcg_dask.workflow.planning.plan import Plan, make_plan
from pcg_dask.workflow.planning.spec import Spec

# Measured; docs/benchmarks.md has the method.
_BYTES_PER_NON_ZERO = 10


def _store_bytes(layout: Layout, keep: str, mean_edges: float) -> int:
    matrices = layout.n_c * layout.n_rho * (2 + layout.n_resamples * (1 if keep == "precision" else 0))
    summaries = 20 * layout.n_resamples * layout.n_c * layout.n_rho
    return int(matrices * (layout.p + 2 * mean_edges) * _BYTES_PER_NON_ZERO + summaries)


def _guessed_store_bytes(plan: Plan) -> int:
    """Estimate without a fit: a default grid averages about a third of its edge budget."""
    mean_edges = (plan.spec.edge_budget or 0) / 3
    return _store_bytes(plan.layout, plan.spec.keep, mean_edges)


def check_space(plan: Plan, location: Location, n_tables: int = 1) -> None:
    """Refuse a new store that its disk, or for a result kept in memory this machine, cannot hold."""
    if location.in_memory:
        free, has, advice = machine_memory(), "this machine's memory is {}", "Give a store on disk"
    elif location.folder is not None:
        existing = next(path for path in (location.folder, *location.folder.parents) if path.exists())
        free, has, advice = shutil.disk_usage(existing).free, "its disk has {} free", "Choose another disk"
    else:
        return
    if (needed := n_tables * _guessed_store_bytes(plan)) > free:
        problem = f"The result would take about {format_bytes(needed)}, and {has.format(format_bytes(free))}."
        advice += ", ask for fewer resamples, or keep only the frequencies: {}."
        raise InputError(Message("no_space", problem, advice, Remedy(keep="frequencies")))


def describe_size(layout: Layout) -> str:
    fits = layout.n_resamples * layout.n_c * layout.n_rho
    return f"{layout.n_resamples:,} resamples × {layout.n_c} c × {layout.n_rho} ρ = {fits:,} fits"


def describe_default_run(table: Table) -> str:
    """Give the default c and the size of a default run, without fitting anything."""
    plan = make_plan(table, Spec())
    limit = f" (its bootstraps need c < {plan.c_limit:.4g})" if math.isfinite(plan.c_limit) else ""
    return (
        f"{describe_size(plan.layout)} at c = {plan.c[0]:.4g}{limit}; roughly "
        f"{format_bytes(_guessed_store_bytes(plan))} on disk, and {format_bytes(worker_memory(plan))} of "
        "memory for each worker."
    )


@dataclass(frozen=True)
class Estimate:
    plan: Plan
    core_seconds: float
    store_bytes: int

    def describe(self, workers: int | None) -> str:
        plan, rho = self.plan, self.plan.rho or ()
        duration = f"about {format_duration(self.core_seconds)} of one core"
        if workers is not None and workers > 1:
            duration += f", {format_duration(self.core_seconds / workers)} on {workers} workers"
        return "\n".join(
            [
                f"Fits    {describe_size(plan.layout)}",
                f"Grid    ρ from {rho[0]:g} to {rho[-1]:g}; c = {', '.join(f'{c:.4g}' for c in plan.c)}",
                f"Time    {duration}, plus start-up",
                f"Memory  about {format_bytes(worker_memory(plan))} for each worker",
                f"Disk    about {format_bytes(self.store_bytes)}",
            ]
        )


def estimate(plan: Plan) -> Estimate:
    """Fit the first resample as a pilot, and scale up. The plan must have its grid."""
    layout, context = plan.layout, Context.of(plan)
    # Loading the kernels is no part of a path's cost.
    solve_path(np.array([[1.0, 0.5], [0.5, 1.0]]), [0.1, 0.2], 0.9, tol=1e-4, solver=plan.spec.solver)
    start = time.thread_time()
    samples = correlate(context, plan.table, (0,))
    outcomes = [solve_paths(context, samples, c) for c in range(layout.n_c)]
    seconds = time.thread_time() - start
    mean_edges = float(np.mean([outcome.summaries["n_edges"].clip(0) for outcome in outcomes]))
    size = _store_bytes(layout, plan.spec.keep, mean_edges)
    return Estimate(plan, seconds * (layout.n_resamples + 1), size)
