"""What drawing the network so far costs a run, and how true its first time left is."""

from __future__ import annotations

import argparse
import time
import warnings
from collections.abc import Sequence
from typing import Any

import pandas as pd
from distributed import Client

import pcg_dask as pcg
from benchmarks.support import add_data_option, print_table, real_table, save_results
from pcg_dask.views.live.dashboard_plugin import OPENED
from pcg_dask.views.live.network_so_far import NetworkSoFar

# The tables, with options that make each run last some tens of seconds on two cores.
RUNS: dict[str, dict[str, Any]] = {
    "ptsd.csv": {"resamples": 4000},
    "sanger.csv": {"resamples": 300},
    "riboflavin.csv.gz": {"most_variable": 2000, "resamples": 60, "n_rho": 6},
}


def watched_run(table: Any, client: Client, options: dict[str, Any]) -> dict[str, float]:
    started, job = time.monotonic(), pcg.submit(table, client=client, **options)
    (network,) = (each for each in job._reporter._observers if isinstance(each, NetworkSoFar))
    pictures, forecast, fitted = {}, (float("nan"),) * 2, 0.0
    while not job.done():
        now, progress = time.monotonic() - started, job.progress
        if network.picture is not None:
            pictures.setdefault(id(network.picture), (now, network.picture))
        if progress.stage == "fitting":
            fitted = now
            if progress.seconds_left is not None and not forecast[0] >= 0:
                forecast = now, progress.seconds_left
        time.sleep(0.05)
    seconds = time.monotonic() - started
    return {
        "Run, s": seconds,
        "Pictures": len(pictures),
        "First picture, s": min((at for at, _ in pictures.values()), default=float("nan")),
        "Their CPU time, % of the run": 100 * network.seconds_spent / seconds,
        "First time left, s": forecast[1],
        "True time left, s": fitted - forecast[0],
    }


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=list(RUNS))
    parser.add_argument("--resamples", type=int, help="in place of each table's own number")
    add_data_option(parser)
    options = parser.parse_args(arguments)
    warnings.simplefilter("ignore", pcg.PCGWarning)
    rows = []
    with Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as client:
        pcg.sweep(
            pcg.simulate("hub", 10, 100)[0], resamples=8, client=client
        )  # Compiles, if nothing is cached.
        client.set_metadata(OPENED, True)  # As opening the page does.
        for name in options.tables:
            label, table = real_table(name, options.data)
            settings = RUNS[name] | ({"resamples": options.resamples} if options.resamples else {})
            rows.append({"Table": label, **watched_run(table, client, settings)})
    results = pd.DataFrame(rows)
    print_table(list(results), results.round(1).to_numpy())
    save_results(results, "live_picture", options)


if __name__ == "__main__":
    main()
