"""One sweep on two local workers, in a fresh process, with its time, memory and disk measured."""

from __future__ import annotations

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import psutil

from benchmarks.support import OUTPUT

N_WORKERS, WORKER_BYTES = 2, 4 * 10**9


class Measured(NamedTuple):
    seconds: float  # the whole call: checks, pilot, fits, store and frequencies
    fits: int
    converged: int
    driver_peak: int
    worker_peak: int
    store_bytes: int
    non_zeros: int
    files: int
    afterwards: Any


def measure(
    load: Callable[[], Any], then: Callable[[Any, Path], Any] | None = None, **options: Any
) -> Measured:
    """Sweep what `load` returns, and `then` work on the sweep in a folder.

    It runs in a new process, so that peaks of memory are its own.
    """
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_measure, load, then, options).result()


def _measure(load: Callable[[], Any], then: Callable[..., Any] | None, options: dict[str, Any]) -> Measured:
    from distributed import Client

    import pcg_dask as pcg
    from pcg_dask.workflow.clusters.local_cluster import local_cluster

    data = load()
    OUTPUT.mkdir(exist_ok=True)
    with (
        TemporaryDirectory(dir=OUTPUT) as folder,
        local_cluster(N_WORKERS, WORKER_BYTES) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        _load_the_solver()
        client.run(_load_the_solver)
        store, start = Path(folder) / "run.zarr", time.time()
        sweep = pcg.sweep(data, store=store, client=client, progress=False, **options)
        end = time.time()
        worker_peak = max(client.run(peak_memory).values())
        files = [path for path in store.rglob("*") if path.is_file()]
        p, afterwards = sweep.sizes["row"], then and then(sweep, Path(folder))
        return Measured(
            seconds=end - start,
            fits=sweep.status.size,
            converged=int((sweep.status == 0).sum()),
            driver_peak=peak_memory(),
            worker_peak=worker_peak,
            store_bytes=sum(path.stat().st_size for path in files),
            non_zeros=sum(int((p + 2 * sweep[name]).sum()) for name in ("n_edges", "full_n_edges")),
            files=len(files),
            afterwards=afterwards,
        )


def _load_the_solver() -> None:
    import pcg_dask as pcg

    pcg.path([[1.0, 0.5], [0.5, 1.0]], [0.1, 0.2], 0.9)


def peak_memory() -> int:
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # ru_maxrss would start from the parent's.
    status = Path(f"/proc/{psutil.Process().pid}/status").read_text()
    return 1024 * int(status.partition("VmHWM:")[2].split()[0])


def megabytes(size: int) -> str:
    return f"{size / 1e6:,.0f} MB" if size >= 1e7 else f"{size / 1e6:.2g} MB"
