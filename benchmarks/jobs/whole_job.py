"""Time a whole StARS job on one core, from the command to the result, against the plain graphical lasso.

Each side starts its interpreter, reads the table, fits the subsamples and all rows, and selects a graph;
pcg-dask also chooses its grid and writes its store. The peers run down to a tenth of the largest correlation,
and the edges of their densest graph become `edge_budget`. Each time is the shortest of the repeats.

pyhuge-mb is neighbourhood selection. It fits no precision matrix, so it is shown but not matched in density.
"""

from __future__ import annotations

import argparse
import shutil
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import yaml

import pcg_dask as pcg
from benchmarks.support import (
    ROOT,
    Run,
    add_data_option,
    fastest,
    note,
    print_table,
    real_table,
    run_r,
    save_results,
    timed_command,
)

TABLES = ("sanger.csv", "stocks.csv.gz")
PEERS = ("huge", "glassoFast-cold", "glassoFast-warm", "pyhuge-glasso", "pyhuge-mb")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tables", nargs="*", default=TABLES)
    parser.add_argument("--subsamples", type=int, default=20)
    parser.add_argument("--penalties", type=int, default=20)
    parser.add_argument("--peers", nargs="*", default=PEERS)
    parser.add_argument("--budget", type=float, default=10, help="repeat each job for this many seconds")
    add_data_option(parser)
    options = parser.parse_args(arguments)
    pcg.path([[1, 0.5], [0.5, 1]], [0.1, 0.2])  # Compiling happens once, after installing.
    results = pd.concat([_race(name, options) for name in options.tables])
    save_results(results, "whole-job", options)
    print_table(list(results), results.round(2).itertuples(index=False))


def _race(name: str, options: argparse.Namespace) -> pd.DataFrame:
    label, table = real_table(name, options.data)
    rows = []
    with TemporaryDirectory() as folder:
        file = Path(folder, "table.csv")
        table.to_csv(file, index=False)
        for peer in options.peers:
            note(f"Running {peer} on {label}")
            run = partial(_peer, peer, file, options.subsamples, options.penalties)
            if first := run():
                again = fastest(run, "wall", options.budget)[1] if first.wall < options.budget else first.wall
                rows.append([peer, min(first.wall, again), int(first.result.split()[0])])
            else:
                note(f"{peer}: skipped, not installed.")
        budget = max((edges for peer, _, edges in rows if peer != "pyhuge-mb"), default=None)
        edges, seconds = fastest(lambda: _ours(file, budget, options), "wall", options.budget)
    results = pd.DataFrame([["pcg-dask", seconds, edges], *rows], columns=["tool", "seconds", "most edges"])
    results.insert(0, "table", label)
    return results.assign(ratio=results["seconds"] / seconds)


def _peer(peer: str, *arguments: object) -> Run | None:
    if peer.startswith("pyhuge-"):
        script = ROOT / "benchmarks" / "peers" / "stars_pyhuge.py"
        return timed_command(sys.executable, script, *arguments, peer.removeprefix("pyhuge-"))
    return run_r("stars.R", *arguments, peer)


def _ours(file: Path, edge_budget: int | None, options: argparse.Namespace) -> Run:
    store, config = file.with_name("run.zarr"), file.with_name("run.yaml")
    shutil.rmtree(store, ignore_errors=True)
    settings = {"data": file.name, "store": store.name, "workers": 0, "select": {"rule": "stars"}}
    settings |= {"resampling": "subsample", "resamples": options.subsamples, "n_rho": options.penalties}
    config.write_text(yaml.dump(settings | ({"edge_budget": edge_budget} if edge_budget else {})))
    run = timed_command(sys.executable, "-m", "pcg_dask", "run", config)
    sweep = pcg.open_sweep(store)
    if (sweep["status"] != 0).any():
        raise SystemExit("Some fits did not converge.")
    return run._replace(result=int(sweep["full_n_edges"].max()))


if __name__ == "__main__":
    main()
