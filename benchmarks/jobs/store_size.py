"""What it costs to write paths and count their edges, by the number of variables.

No fit is made: each path has 5 random graphs of p/8 to 2p edges. Times are CPU time, for one path.
"""

from __future__ import annotations

import argparse
import time
import tracemalloc
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.support import add_save_option, print_table, save_results
from pcg_dask.solver.solution import Sparse
from pcg_dask.store.counts import count_edges
from pcg_dask.store.handle import SweepStore
from pcg_dask.store.location import Location
from pcg_dask.store.matrices import Matrices
from pcg_dask.store.schema import Layout

_EDGES_PER_VARIABLE = (2, 1, 1 / 2, 1 / 4, 1 / 8)
_PATHS = 10


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("variables", nargs="*", type=int, default=(200, 2_000, 20_000))
    add_save_option(parser)
    options = parser.parse_args(arguments)
    runs = pd.DataFrame([_measure(p) for p in options.variables])
    save_results(runs, "store_size", options)
    print_table(list(runs.columns), [[f"{value:,g}" for value in run] for run in runs.to_numpy()])


def _graph(p: int, n_edges: int, draws: np.random.Generator) -> Sparse:
    ends = draws.integers(p, size=(2, n_edges))
    ends = np.sort(ends[:, ends[0] != ends[1]], axis=0)
    rows, cols = np.unique(ends, axis=1).astype(np.int32)
    return Sparse(1 + draws.random(p), rows, cols, draws.normal(size=len(rows)))


def _measure(p: int) -> dict[str, float]:
    draws = np.random.default_rng(0)
    path = [_graph(p, round(share * p), draws) for share in _EDGES_PER_VARIABLE]
    n_edges = np.tile([len(fit.values) for fit in path], (_PATHS, 1))
    with TemporaryDirectory() as folder:
        store = SweepStore.create(Location(folder), {}, Layout(_PATHS, 1, len(path), p, 1, 1), {}, ())

        def write(resample: int) -> None:
            Matrices(store, "precision").write({(resample, 0, step): fit for step, fit in enumerate(path)})

        started = time.process_time()
        for resample in range(_PATHS):
            write(resample)
        written = time.process_time()
        counts = count_edges(store, range(_PATHS), 0, np.zeros_like(n_edges), n_edges)
        counted = time.process_time()
        assert counts.counts.sum() == n_edges.sum()
        tracemalloc.start()
        write(0)
        count_edges(store, [0], 0, np.zeros_like(n_edges), n_edges)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        size = Path(folder, store.key("precision", 0)).stat().st_size
    return {
        "Variables": p,
        "Edges": n_edges[0].sum(),
        "Write (ms)": round(1000 * (written - started) / _PATHS, 1),
        "Count (ms)": round(1000 * (counted - written) / _PATHS, 1),
        "File (kB)": round(size / 1000),
        "Peak memory (MB)": round(peak / 1e6, 1),
    }


if __name__ == "__main__":
    main()
