"""Default sweeps of real tables on two workers: time, the solver's share of it, memory and disk.

A table is given as NAME or NAME:RESAMPLES. The share is the CPU time inside the solver over the two
workers' time, from the first fit's start until the frequencies are stored and the result is open.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from functools import partial

from benchmarks.scale.measure import N_WORKERS, measure, megabytes
from benchmarks.support import duration, note, print_table, shared_file

TABLES = ("fmri.csv", "gene_expression.csv", "sanger.csv", "bfi.csv:1000", "stocks.csv.gz")
HEADER = (
    "Table",
    "Resamples",
    "Converged",
    "Time",
    "Solving",
    "Worker peak",
    "Store",
    "Bytes per non-zero",
    "Files",
)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tables", nargs="*", default=TABLES, help="names in ../shared/data")
    parser.add_argument("--keep", default="precision")
    parser.add_argument("--n-rho", type=int)
    parser.add_argument("--edge-budget", type=int)
    settings = vars(parser.parse_args(arguments))
    tables = settings.pop("tables")
    print_table(HEADER, [_row(table, settings) for table in tables])


def _row(table: str, settings: dict[str, object]) -> list[object]:
    name, _, count = table.partition(":")
    resamples = int(count or 100)
    note(f"Sweeping {name}")
    load = partial(str, shared_file(f"data/{name}"))
    run = measure(load, resamples=resamples, missing="listwise", **settings)
    return [
        name,
        f"{resamples:,}",
        f"{run.converged:,} of {run.fits:,}",
        duration(run.seconds),
        f"{run.solving_seconds / (N_WORKERS * run.cluster_seconds):.0%}",
        megabytes(run.worker_peak),
        megabytes(run.store_bytes),
        f"{run.store_bytes / run.non_zeros:.1f}",
        run.files,
    ]


if __name__ == "__main__":
    main()
