"""Run a job on any checkout of this package, in a process of its own and on one thread.

As a script it imports nothing from `benchmarks`, because the other checkout has a package of that name too.
"""

from __future__ import annotations

import argparse
import os
import pickle
import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np


def add_checkout_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--against", type=_checkout, help="another checkout of this package, to run as a peer"
    )


def _checkout(folder: str) -> Path:
    if not (Path(folder) / "pcg_dask" / "__init__.py").exists():
        raise argparse.ArgumentTypeError(f"{folder} has no package pcg_dask")
    return Path(folder).resolve()


def run_in(checkout: Path, job: Callable[..., Any], *arguments: Any) -> Any:
    """Return `job(*arguments)`, for one of this module's jobs."""
    from benchmarks.support import one_thread_environment

    with TemporaryDirectory() as folder:
        file = Path(folder) / "job"
        file.write_bytes(pickle.dumps(arguments))
        environment = one_thread_environment() | {"PYTHONPATH": os.fspath(checkout)}
        subprocess.run([sys.executable, "-P", __file__, job.__name__, file], env=environment, check=True)
        return pickle.loads(file.read_bytes())


def _fastest(call: Callable[[], Any], budget: float = 0.0) -> tuple[Any, dict[str, float]]:
    shortest, started = {"cpu": np.inf, "wall": np.inf}, time.perf_counter()
    while True:
        cpu, wall = time.process_time(), time.perf_counter()
        result = call()
        spent = {"cpu": time.process_time() - cpu, "wall": time.perf_counter() - wall}
        shortest = {clock: min(shortest[clock], spent[clock]) for clock in spent}
        if time.perf_counter() - started >= budget:
            return result, shortest


def _load_compiled_code() -> None:
    import pcg_dask as pcg

    s = pcg.simulate("star", 60, 100)[0].corr()
    pcg.path(s, [0.1, 0.5], 1.0)
    pcg.fit(s.iloc[:5, :5], 0.1, 1.0, tol=1e-18)  # An impossible tolerance calls on the safeguard.


def fits(problems: list[tuple[np.ndarray, float, float, int | None]], budget: float) -> list[tuple[Any, ...]]:
    """For each (S, ρ, c, n), return the precision matrix, the status and the times."""
    import pcg_dask as pcg

    found = []
    for s, rho, c, n in problems:
        fit, times = _fastest(partial(pcg.fit, s, rho, c, n=n), budget)
        found.append((fit.precision, fit.status, times))
    return found


def path(s: np.ndarray, rhos: np.ndarray, c: float, budget: float) -> tuple[np.ndarray, dict[str, float]]:
    import pcg_dask as pcg

    return _fastest(lambda: pcg.path(s, rhos, c).precision.values, budget)


def path_summaries(workloads: dict[str, list[tuple[Any, ...]]]) -> dict[str, tuple[np.ndarray, float]]:
    """For each list of (S, penalties, c, tol), return every fit's (objective, passes, converged), and the CPU time."""
    from pcg_dask.solver import solve_path

    def summaries(problems: list[tuple[Any, ...]]) -> np.ndarray:
        paths = (solve_path(s, rhos, c, tol=tol) for s, rhos, c, tol in problems)
        return np.array([(fit.objective, fit.passes, fit.status == 0) for path in paths for fit in path])

    timed = {name: _fastest(partial(summaries, problems)) for name, problems in workloads.items() if problems}
    return {name: (fits, times["cpu"]) for name, (fits, times) in timed.items()}


def grid_and_path(root: np.ndarray, points: int, rhos: np.ndarray | None) -> dict[str, Any]:
    """Choose a grid down to 2p edges for S = root·rootᵀ, and fit it, or else `rhos`."""
    from pcg_dask import solver

    p, n = root.shape
    if hasattr(solver, "should_factor") and solver.should_factor(n, p):
        try:
            from pcg_dask.solver.correlation_matrix import Factored
        except ImportError:  # Its place before version 0.3.
            from pcg_dask.solver.factored import Factored

        s = Factored(root)
        solver.pilot_range(Factored(root[: solver.tuning.WIDE + 1]), 1 / p, 1)  # Loads the compiled code.
    else:
        s = root @ root.T

    def grid() -> tuple[np.ndarray, float]:
        found = solver.existence(s, n - 1)
        c = min(solver.default_c(p, found, n), found.c_limit / 2)
        return np.geomspace(*solver.pilot_range(s, c, 2 * p), points), c

    (own, c), grid_times = _fastest(grid)
    rhos = own if rhos is None else rhos
    solutions, path_times = _fastest(lambda: solver.solve_path(s, rhos, c, tol=1e-6))
    return {
        "rhos": rhos,
        "c": c,
        "grid": grid_times,
        "path": path_times,
        "densest": tuple(solutions[0].theta),
        "objectives": np.array([solution.objective for solution in solutions]),
        "converged": sum(solution.status == 0 for solution in solutions),
        "bytes": _peak_bytes(),
    }


def _peak_bytes() -> int:
    # On Linux ru_maxrss starts from the parent's size.
    if (status := Path("/proc/self/status")).exists():
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    _load_compiled_code()
    name, file = sys.argv[1], Path(sys.argv[2])
    file.write_bytes(pickle.dumps(globals()[name](*pickle.loads(file.read_bytes()))))
