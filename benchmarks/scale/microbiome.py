"""A large microbiome study from the counts to the report, with the commands that a user would type.

The counts are simulated from a scale-free graph, in the shape of a table that a user of SpiecEasi reported
unfinished after 13 days (zdk123/SpiecEasi, issue 237). Further flags, such as --resamples, go to `pcg-dask run`.
"""

from __future__ import annotations

import argparse
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import pcg_dask as pcg
from benchmarks.networks.scores import adjacency, f1, false_share, true_weights, upper
from benchmarks.support import ROOT, add_save_option, duration, print_table, save_results, timed

_READS_PER_TAXON = (10, 100)


def simulated_counts(n: int, p: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Return log-normal abundances, sequenced to depths that vary tenfold, and the true precision matrix."""
    logs, precision = pcg.simulate("scale_free", p, n, seed=0)
    rng = np.random.default_rng(0)
    abundances = np.exp((logs / logs.std()).to_numpy() + rng.standard_normal(p))
    reads = (p * np.exp(rng.uniform(*np.log(_READS_PER_TAXON), n))).astype(int)
    counts = rng.multinomial(reads, abundances / abundances.sum(axis=1, keepdims=True))
    return pd.DataFrame(counts, columns=logs.columns), precision


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--samples", type=int, default=1313)
    parser.add_argument("--taxa", type=int, default=3772)
    add_save_option(parser)
    options, flags = parser.parse_known_args(arguments)
    counts, precision = simulated_counts(options.samples, options.taxa)
    with TemporaryDirectory() as folder:
        table, store, page = (Path(folder, name) for name in ("counts.csv", "run.zarr", "report.html"))
        counts.to_csv(table, index=False)
        times = {
            "Run": _seconds("run", table, "-o", store, "--transform", "clr", "--progress", *flags),
            "Report": _seconds("report", store, "-o", page),
        }
        network = pcg.select(store)
        found, truth = upper(adjacency(network)), true_weights(precision) != 0
        row = {"Samples": options.samples, "Taxa": options.taxa, "Resamples": network.sweep.sizes["resample"]}
    row |= times | {"Edges": found.sum(), "F1": round(f1(found, truth), 3)}
    row["False share"] = round(false_share(found, truth), 3)
    save_results(pd.DataFrame([row]), "microbiome", options)
    print_table(list(row), [list((row | {step: duration(times[step]) for step in times}).values())])


def _seconds(*arguments: object) -> float:
    command = [sys.executable, "-m", "pcg_dask", *map(str, arguments)]
    return timed(lambda: subprocess.run(command, cwd=ROOT, check=True, stdout=sys.stderr)).wall


if __name__ == "__main__":
    main()
