"""A wide table from its rows to its report: a short sweep on two workers, selection, edge tests and the page.

A case is TABLE:RESAMPLES. The table is `riboflavin`, with 10 penalties, or a number of variables, which stands
for the tree of `benchmarks.solver.size`, with 1,000 rows and 5 penalties.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import pcg_dask as pcg
from benchmarks.scale.measure import measure, megabytes
from benchmarks.solver import size
from benchmarks.support import add_data_option, duration, note, print_table, save_results, timed

_STEPS = ("Sweep", "Selection", "Edge tests", "Report")
_SIZES = ("Driver peak", "Worker peak", "Store")
_PAIRS_TESTED = 10_000


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", default=("riboflavin:19", "20000:3"))
    add_data_option(parser)
    options = parser.parse_args(arguments)
    results = pd.DataFrame([_row(case, options.data) for case in options.cases])
    save_results(results, "variables", options)
    for columns, show in ((_STEPS, duration), (_SIZES, megabytes)):
        results = results.assign(**{column: results[column].map(show) for column in columns})
    print_table(list(results), results.itertuples(index=False))


def _row(case: str, folder: Path) -> dict[str, object]:
    note(f"Sweeping {case}")
    name, resamples = case.split(":")
    label, data, n_rho = size.table(f"tree:{name}" if name.isdigit() else name, folder)
    run = measure(partial(np.asarray, data), then=_analyse, resamples=int(resamples), n_rho=n_rho)
    return {
        "Table": label,
        "p": data.shape[1],
        "Resamples": int(resamples),
        "Converged": f"{run.converged} of {run.fits}",
        "Sweep": run.seconds,
        **run.afterwards,
        **dict(zip(_SIZES, (run.driver_peak, run.worker_peak, run.store_bytes), strict=True)),
    }


def _analyse(sweep: xr.Dataset, folder: Path) -> dict[str, float]:
    names = sweep["row"].values
    ends = np.random.default_rng(0).integers(len(names), size=(_PAIRS_TESTED, 2))
    selection = timed(lambda: pcg.select(sweep))
    return {
        "Selection": selection.wall,
        "Edge tests": timed(lambda: pcg.edge_tests(sweep, names[ends[ends[:, 0] != ends[:, 1]]])).wall,
        "Report": timed(lambda: selection.result.report(folder / "report.html")).wall,
        "Most edges": int(sweep["full_n_edges"].max()),
        "Selected": len(selection.result.edges),
    }


if __name__ == "__main__":
    main()
