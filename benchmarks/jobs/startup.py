"""Time new processes, from launch to exit, once the compiled code is cached."""

from __future__ import annotations

import argparse
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Sequence
from functools import partial
from statistics import median

from benchmarks.support import ROOT, duration, one_thread_environment, print_table, timed

FIRST_FIT = """
import numpy as np
import pcg_dask as pcg

data = np.random.default_rng(0).standard_normal((100, 50))
assert pcg.fit(np.cov(data.T), rho=0.1, c=1.0).converged
"""


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args(arguments)

    script = shutil.which("pcg-dask", path=sysconfig.get_path("scripts"))
    launcher = [script] if script else [sys.executable, "-m", "pcg_dask"]
    commands = {
        "Python alone": [sys.executable, "-c", "pass"],
        "`pcg-dask --help`": [*launcher, "--help"],
        "Import, then a first `fit` at p = 50": [sys.executable, "-c", FIRST_FIT],
    }
    rows = []
    for label, command in commands.items():
        launch = partial(
            subprocess.run,
            command,
            check=True,
            cwd=ROOT,
            env=one_thread_environment(),
            stdout=subprocess.PIPE,
        )
        launch()  # Compiles, if nothing is cached yet.
        seconds = [timed(launch).wall for _ in range(options.repeats)]
        rows.append([label, duration(median(seconds)), duration(max(seconds))])
    print_table(["New process", f"Median of {options.repeats}", "Slowest"], rows)


if __name__ == "__main__":
    main()
