"""Time a whole StARS job on one worker, store included, against R's huge with the graphical lasso.

huge runs down to a tenth of its largest penalty, its default. The edges of its densest graph become this
package's `edge_budget`. Both draw subsamples of the same size, fit all rows too, and select a graph.
Neither is charged for its imports or for reading the table; starting the worker is shown separately.
"""

from __future__ import annotations

import argparse
import json
import shutil
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import psutil
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_limits

import pcg_dask as pcg
from benchmarks.support import OUTPUT, duration, note, one_thread_environment, print_table, shared_file

TABLES = ("sanger.csv", "stocks.csv.gz")
STARS_SCRIPT = Path(__file__).parent / "peers" / "stars.R"
_NOT_INSTALLED = 3


class Job(NamedTuple):
    """A finished job. The edges are those at its smallest penalty."""

    tool: str
    cpu: float
    wall: float
    full_edges: float
    subsample_edges: float


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tables", nargs="*", default=TABLES, help="names in ../shared/data")
    parser.add_argument("--subsamples", type=int, default=20)
    parser.add_argument("--penalties", type=int, default=20)
    parser.add_argument("--reuse-huge", action="store_true", help="take huge's figures from its last run")
    parser.add_argument("--output", type=Path, default=OUTPUT, help="the folder for those, and the stores")
    options = parser.parse_args(arguments)
    options.output.mkdir(parents=True, exist_ok=True)
    files = [shared_file(f"data/{name}") for name in options.tables]

    rows, remarks = [], []
    for file in files:
        rival = _huge(file, options)
        ours, start_up, remark = _sweep(file, rival and int(rival.full_edges), options)
        p = pcg.read_table(file).shape[1]
        rows += [_row(file, p, job) for job in (ours, rival) if job]
        if rival:
            remark += (
                f" {rival.wall / ours.wall:.1f}× as fast as huge; {rival.cpu / ours.cpu:.1f}× by CPU time; "
                f"{rival.wall / (ours.wall + start_up):.1f}× counting the worker's start."
            )
        remarks.append(f"- {file.name}: {remark}" + ("" if rival else " huge: skipped, not installed."))
    print_table(
        ["Table", "Tool", "Time", "CPU, all processes", "Most edges, all rows", "In subsamples"], rows
    )
    print(*remarks, sep="\n")


def _row(file: Path, p: int, job: Job) -> list[str]:
    edges = [f"{n:.0f} ({2 * n / (p * (p - 1)):.1%})" for n in (job.full_edges, job.subsample_edges)]
    return [file.name, job.tool, duration(job.wall), duration(job.cpu), *edges]


def _huge(file: Path, options: argparse.Namespace) -> Job | None:
    saved = options.output / f"huge-{file.name}-{options.subsamples}x{options.penalties}.json"
    if options.reuse_huge and saved.exists():
        job = Job(**json.loads(saved.read_text()))
        return job._replace(tool=f"{job.tool}, an earlier run")
    if not shutil.which("Rscript"):
        return None
    note(f"Running huge on {file.name}")
    command = ["Rscript", STARS_SCRIPT, file, str(options.subsamples), str(options.penalties)]
    done = subprocess.run(command, env=one_thread_environment(), stdout=subprocess.PIPE, text=True)
    if done.returncode == _NOT_INSTALLED:
        return None
    done.check_returncode()
    version, *figures = done.stdout.splitlines()[-1].split()
    job = Job(f"huge {version}", *map(float, figures))
    saved.write_text(json.dumps(job._asdict()))
    return job


def _sweep(file: Path, edge_budget: int | None, options: argparse.Namespace) -> tuple[Job, float, str]:
    note(f"Running pcg-dask on {file.name}")
    data, toy = pcg.read_table(file), pcg.simulate("ar2", 10, 200)[0]
    launched = time.perf_counter()
    with (
        TemporaryDirectory(dir=options.output) as folder,
        LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster, set_as_default=False) as client,
        threadpool_limits(1),
    ):
        common = {"resampling": "subsample", "client": client, "progress": False}
        pcg.sweep(toy, [0.1], resamples=2, **common)  # The worker imports and loads the compiled code.
        cpu, started = _cpu_seconds(), time.perf_counter()
        sweep = pcg.sweep(
            data,
            resamples=options.subsamples,
            n_rho=options.penalties,
            edge_budget=edge_budget,
            store=Path(folder) / "run.zarr",
            **common,
        )
        pcg.select(sweep, rule="stars")
        cpu, wall = _cpu_seconds() - cpu, time.perf_counter() - started
    densest = sweep.isel(c=0, rho=0)
    job = Job("pcg-dask", cpu, wall, float(densest.full_n_edges), float(densest.n_edges.mean()))
    start_up, converged = started - launched, int((sweep.status == 0).sum())
    remark = (
        f"c = {float(densest.c):.3g}; {converged} of {sweep.status.size} fits converged; "
        f"the worker took {duration(start_up)} to start."
    )
    return job, start_up, remark


def _cpu_seconds() -> float:
    this = psutil.Process()
    return sum(sum(process.cpu_times()[:2]) for process in (this, *this.children(recursive=True)))


if __name__ == "__main__":
    main()
