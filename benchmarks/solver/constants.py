"""Show what a constant of `pcg_dask/solver/tuning.py` does: run the same problems with and without a change.

Each argument is one trial, such as `LEAF_XI=0.5` or `DRIFT_WEIGHT=0.0;ESCAPE=0.1`. A trial edits a copy of the
package, and compiles it. Passes are exact, whereas times are as noisy as the machine.
"""

from __future__ import annotations

import argparse
import shutil
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import pcg_dask as pcg
from benchmarks.peers import checkout
from benchmarks.solver.stress import draw_problem
from benchmarks.support import ROOT, add_data_option, duration, print_table, real_table
from pcg_dask.simulation import GRAPHS
from pcg_dask.solver import existence, pilot_range, tuning

TABLES = ("stocks.csv.gz", "sanger.csv", "amgut.csv", "gene_expression.csv", "ptsd.csv")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("trials", nargs="*")
    parser.add_argument("--tables", nargs="*", default=TABLES)
    parser.add_argument("--fits", type=int, default=500, help="of the stress benchmark's problems")
    add_data_option(parser)
    options = parser.parse_args(arguments)
    for change in ";".join(options.trials).split(";"):
        if change and not hasattr(tuning, change.partition("=")[0].strip()):
            parser.error(f"{change} sets no constant of the solver")

    stress = map(draw_problem, range(10_000, 10_000 + options.fits))
    workloads = {
        "real tables": [_bootstrap_path(real_table(name, options.data)[1]) for name in options.tables],
        "simulated": [_bootstrap_path(pcg.simulate(graph, 60, 200, seed=3)[0]) for graph in GRAPHS],
        "stress": [(problem.correlation, [problem.rho], problem.c, 1e-6) for problem in stress],
    }
    rows, base = [], checkout.run_in(ROOT, checkout.path_summaries, workloads)
    for trial in ("", *options.trials):
        for name, (fits, seconds) in (_with_change(trial, workloads) if trial else base).items():
            objectives, passes, converged = fits.T
            rise = objectives - base[name][0][:, 0]
            counts = passes.sum(), (converged == 0).sum(), (rise > 1e-4).sum(), (rise < -1e-4).sum()
            rows.append([trial or "none", name, duration(seconds), *map(int, counts)])
    print_table(["Change", "Problems", "CPU", "Passes", "Not converged", "Higher", "Lower"], rows)


def _bootstrap_path(table) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Return S, the penalties, c and the tolerance for one resample, much as a default sweep has them."""
    s = table.sample(frac=1, replace=True, random_state=0).corr().to_numpy()
    c = min(0.98, existence(s).c_limit / 2)
    return s, np.geomspace(*pilot_range(s, c, 12 * len(s)), 20), c, 1e-4


def _with_change(trial: str, workloads: dict) -> dict:
    with TemporaryDirectory() as folder:
        package = Path(folder, "pcg_dask")
        shutil.copytree(ROOT / "pcg_dask", package, ignore=shutil.ignore_patterns("__pycache__"))
        with (package / "solver" / "tuning.py").open("a", encoding="utf-8") as file:
            print(trial, file=file)
        return checkout.run_in(Path(folder), checkout.path_summaries, workloads)


if __name__ == "__main__":
    main()
