"""Show how the time and memory of a 10-point `path`, down to about 2p edges, grow with p.

Each size runs in a new process, on one thread. The peak memory is the whole process's, Python included.
"""

from __future__ import annotations

import argparse
import json
import resource
import subprocess
import sys
from collections.abc import Sequence

import numpy as np

import pcg_dask as pcg
from benchmarks.support import ROOT, duration, note, one_thread_environment, print_table, shared_file, timed
from pcg_dask.solver import default_c, existence, pilot_range

SIZES = (100, 200, 500, 1000, 2000, 5000)
SAMPLES = 500
POINTS = 10


def measure(case: str) -> dict[str, float]:
    """Fit all the genes of "riboflavin", or a simulated hub graph with `int(case)` variables."""
    if case == "riboflavin":
        data = pcg.read_table(shared_file("data/riboflavin.csv.gz"))
    else:
        data = pcg.simulate("hub", int(case), SAMPLES)[0]
    n, p = data.shape
    correlation = np.corrcoef(data.to_numpy(), rowvar=False)
    pcg.path(correlation[:60, :60], [0.1, 0.2], 0.5)  # Loads the compiled code.

    def grid() -> tuple[np.ndarray, float]:
        found = existence(correlation, n - 1)
        # Half the limit on singular data, as in a sweep.
        c = min(default_c(p, found, n), found.c_limit / 2)
        return np.geomspace(*pilot_range(correlation, c, 2 * p), POINTS), c

    pilot = timed(grid)
    path = timed(lambda: pcg.path(correlation, *pilot.result))
    kilobytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1024 if sys.platform == "darwin" else 1)
    return {
        "p": p,
        "n": n,
        "edges": int(path.result.n_edges.max()),
        "converged": int((path.result.status == 0).sum()),
        "pilot_cpu": pilot.cpu,
        "pilot_wall": pilot.wall,
        "cpu": path.cpu,
        "wall": path.wall,
        "megabytes": kilobytes * 1024 / 1e6,
    }


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", help="numbers of variables, or riboflavin")
    parser.add_argument("--clock", choices=("wall", "cpu"), default="wall", help="cpu suits a busy machine")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args(arguments)
    if options.child:
        print(json.dumps(measure(options.cases[0])))
        return
    rows = []
    for case in options.cases or (*map(str, SIZES), "riboflavin"):
        note(f"Fitting {case}")
        command = [sys.executable, "-m", "benchmarks.size", "--child", case]
        child = subprocess.run(
            command, check=True, cwd=ROOT, env=one_thread_environment(), stdout=subprocess.PIPE
        )
        found = json.loads(child.stdout)
        times = [duration(found[name]) for name in (f"pilot_{options.clock}", options.clock)]
        counts = [found["p"], found["n"], found["edges"], f"{found['converged']} of {POINTS}"]
        rows.append(["hub" if case.isdigit() else case, *counts, *times, f"{found['megabytes']:.0f} MB"])
    print_table(
        ["Data", "p", "n", "Most edges", "Converged", "Choosing the grid", "`path`", "Peak memory"], rows
    )


if __name__ == "__main__":
    main()
