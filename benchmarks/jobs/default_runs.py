"""Default runs of real tables from the command to the result, on all cores, beside the imports that they need.

Each side first runs once on a tiny table, so that its solver is compiled. The sides then take turns.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import pandas as pd

import pcg_dask as pcg
from benchmarks.peers.checkout import add_checkout_option
from benchmarks.support import ROOT, add_data_option, duration, print_table, real_table, save_results, timed

IMPORTS = "import numpy, scipy.linalg, xarray, zarr"


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tables", nargs="*", default=("ptsd.csv", "sanger.csv"))
    parser.add_argument("--repeats", type=int, default=3, help="each time is the median of this many")
    add_checkout_option(parser)
    add_data_option(parser)
    options = parser.parse_args(arguments)
    sides = {"This": ROOT} | ({"Other": options.against} if options.against else {})
    for checkout in sides.values():
        _run(checkout, pcg.simulate("hub", 30, 100)[0], "--workers", "0", "--resamples", "2")
    rows = []
    for name in options.tables:
        label, table = real_table(name, options.data)
        turns = [
            [_seconds(ROOT, "-c", IMPORTS), *(_run(checkout, table) for checkout in sides.values())]
            for _ in range(options.repeats)
        ]
        rows.append([label, *map(median, zip(*turns, strict=True))])
    results = pd.DataFrame(rows, columns=["Table", "Imports", *sides])
    save_results(results, "default_runs", options)
    shown = results.assign(**{name: results[name].map(duration) for name in ("Imports", *sides)})
    shown["This over imports"] = (results["This"] / results["Imports"]).round(1)
    if options.against:
        shown["Other over this"] = (results["Other"] / results["This"]).round(1)
    print_table(list(shown), shown.itertuples(index=False))


def _run(checkout: Path, table: pd.DataFrame, *flags: str) -> float:
    with TemporaryDirectory() as folder:
        table.to_csv(file := Path(folder, "table.csv"), index=False)
        store = Path(folder, "run.zarr")
        seconds = _seconds(checkout, "-m", "pcg_dask", "run", file, "-o", store, *flags)
        if (pcg.open_sweep(store)["status"] != 0).any():
            raise SystemExit(f"Some fits of {checkout} did not converge.")
        return seconds


def _seconds(checkout: Path, *arguments: object) -> float:
    command, environment = [sys.executable, *map(str, arguments)], os.environ | {"PYTHONPATH": str(checkout)}
    return timed(
        lambda: subprocess.run(command, cwd=checkout, env=environment, check=True, capture_output=True)
    ).wall


if __name__ == "__main__":
    main()
