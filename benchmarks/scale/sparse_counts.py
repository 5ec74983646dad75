"""Peak memory for an .h5ad file of sparse counts, from which the most variable genes are taken."""

from __future__ import annotations

import argparse
import multiprocessing
import resource
import time
import warnings
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks.scale.measure import megabytes
from benchmarks.support import OUTPUT, duration, print_table

HEADER = ("Step", "Table", "CPU time", "Peak memory")
DISTINCT_CELLS = 2000


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=100_000)
    parser.add_argument("--genes", type=int, default=20_000)
    parser.add_argument("--most-variable", type=int, default=2000)
    parser.add_argument("--steps", nargs="+", default=["read", "sweep"], choices=["read", "sweep"])
    options = parser.parse_args(arguments)
    OUTPUT.mkdir(exist_ok=True)
    with TemporaryDirectory(dir=OUTPUT) as folder:
        path = Path(folder) / "counts.h5ad"
        _in_new_process(_write, path, options.cells, options.genes)
        print_table(
            HEADER, [_in_new_process(_measure, step, path, options.most_variable) for step in options.steps]
        )


def _in_new_process(function: Any, *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def _write(path: Path, cells: int, genes: int) -> None:
    """About 5% of the counts are not zero. Their places repeat after some cells, which is quick to draw."""
    import anndata

    rng = np.random.default_rng(0)
    rates = rng.lognormal(-4, 1.5, genes).clip(0.005, 0.9)
    pattern = sparse.csr_matrix(rng.random((DISTINCT_CELLS, genes), "f4") < rates)
    counts = pattern[np.arange(cells) % DISTINCT_CELLS].astype("f4")
    counts.data = rng.integers(1, 9, counts.nnz, "u1").astype("f4")
    with anndata.settings.override(allow_write_nullable_strings=True):
        anndata.AnnData(counts).write_h5ad(path)


def _measure(step: str, path: Path, most_variable: int) -> list[object]:
    import pcg_dask as pcg

    warnings.simplefilter("ignore", pcg.PCGWarning)
    options: dict[str, Any] = {"most_variable": most_variable, "transform": "log", "pseudocount": 1}
    if step == "read":
        n, p = pcg.read_table(path, **options).shape
    else:
        ds = pcg.sweep(path, rho=0.1, resamples=2, workers=0, progress=False, **options)
        n, p = ds["sample_row"].size, ds.sizes["row"]
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return [step, f"{n:,} × {p:,}", duration(time.process_time()), megabytes(peak)]


if __name__ == "__main__":
    main()
