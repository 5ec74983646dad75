"""The share of the workers' time that goes into solving, measured from outside.

It is the time that the same paths take in a bare loop over the solver, in one process, over the time of
the whole call times the number of workers. The call checks the table and the cluster, resamples,
correlates, fits, writes the store, counts the edges, runs the chains over graphs and opens the result.
The last column counts the chains as solving too. The cluster is already running,
the solver is loaded, and both sides are given the grid. The driver and the scheduler compete with the
workers for the machine's cores. A case is VARIABLES:RESAMPLES, on the first variables of the stock returns.
"""

from __future__ import annotations

import argparse
import statistics
import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
import psutil
from distributed import Client

import pcg_dask as pcg
from benchmarks.support import add_data_option, duration, note, print_table, real_table, save_results, timed
from pcg_dask._blas import one_blas_thread
from pcg_dask.inference.edge_probabilities import chain_count, edge_probabilities
from pcg_dask.store.location import Location
from pcg_dask.store.schema import FULL
from pcg_dask.workflow.clusters.local_cluster import local_cluster
from pcg_dask.workflow.execution import resample_fit
from pcg_dask.workflow.execution.job import plan_sweep
from pcg_dask.workflow.planning.plan import Plan, with_grid
from pcg_dask.workflow.planning.spec import Spec


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", default=("150:40", "150:400", "452:100"))
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3, help="each time is the median of this many")
    add_data_option(parser)
    options = parser.parse_args(arguments)
    warnings.simplefilter("ignore", pcg.PCGWarning)
    label, table = real_table("stocks.csv.gz", options.data)
    with local_cluster(options.workers, 2**32) as cluster, Client(cluster, set_as_default=False) as client:
        pcg.sweep(table.iloc[:, :20], n_rho=3, resamples=64 * options.workers, client=client)
        runs = pd.DataFrame(
            [{"table": label} | _measure(table, case, client, options) for case in options.cases]
        )
    save_results(runs, "share", options)
    print_table(
        [
            "Variables",
            "Resamples",
            "Bare loop",
            "Sweep",
            "Solving share",
            "Share of all CPU time",
            "With the chains",
        ],
        [
            (
                *(run.variables, run.resamples, duration(run.bare), duration(run.sweep)),
                *(f"{run.bare / (run.workers * run.sweep):.0%}", f"{run.bare_cpu / run.sweep_cpu:.0%}"),
                f"{(run.bare + run.chains) / (run.workers * run.sweep):.0%}",
            )
            for run in runs.itertuples()
        ],
    )


def _measure(table: pd.DataFrame, case: str, client: Client, options: argparse.Namespace) -> dict[str, Any]:
    note(f"Timing {case}")
    variables, resamples = map(int, case.split(":"))
    data = table.iloc[:, :variables]
    plan = with_grid(plan_sweep(data, Spec.checked(n_rho=15, resamples=resamples), Location(None)))
    times = []
    for _ in range(options.repeats):
        with TemporaryDirectory() as folder:
            cpu, start = _cpu_seconds(), time.perf_counter()
            pcg.sweep(data, plan.rho, plan.c, resamples=resamples, store=Path(folder, "run"), client=client)
            times.append(
                (time.perf_counter() - start, _cpu_seconds() - cpu, *_bare_loop(plan), _chains(plan))
            )
    medians = map(statistics.median, zip(*times, strict=True))
    sizes = {"variables": variables, "resamples": resamples, "workers": options.workers}
    return sizes | dict(zip(("sweep", "sweep_cpu", "bare", "bare_cpu", "chains"), medians, strict=True))


def _bare_loop(plan: Plan) -> tuple[float, float]:
    runs = []
    with one_blas_thread():
        for resample in range(FULL, plan.spec.n_resamples):
            sample = resample_fit.prepare_sample(plan.table, plan.scheme, resample)
            run = timed(lambda sample=sample: resample_fit.fit_sample(sample, plan.spec, plan.rho, plan.c[0]))
            runs.append((run.wall, run.cpu))
    return sum(wall for wall, _ in runs), sum(cpu for _, cpu in runs)


def _chains(plan: Plan) -> float:
    known = plan.whole.correlation, plan.sample_sizes
    return timed(lambda: edge_probabilities(*known, n_chains=chain_count(plan.spec.n_resamples))).wall


def _cpu_seconds() -> float:
    this = psutil.Process()
    return sum(sum(process.cpu_times()[:2]) for process in (this, *this.children(recursive=True)))


if __name__ == "__main__":
    main()
