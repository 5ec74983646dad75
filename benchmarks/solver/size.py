"""Show how the time and memory of a path down to about 2p edges grow with p.

Each case runs in a new process, on one thread. The peak memory is the whole process's, Python included.
SciPy's conjugate gradients check the densest fit's residual again, on a sample of its columns.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import cg

import pcg_dask as pcg
from benchmarks.peers import checkout
from benchmarks.support import ROOT, add_data_option, duration, note, print_table, real_table, save_results

CASES = ("100", "200", "500", "1000", "2000", "5000", "riboflavin", "tree:20000")
# Earlier releases refuse more variables.
LARGEST_AGAINST = 10_000
CHECKED_COLUMNS = 50


def tree(p: int, n: int) -> np.ndarray:
    """Each variable follows an earlier one. The truth is connected, and the next p edges are noise."""
    rng = np.random.default_rng(0)
    columns = rng.standard_normal((p, n))
    for j in range(1, p):
        columns[j] = 0.25 * columns[rng.integers(j)] + np.sqrt(1 - 0.25**2) * columns[j]
    return columns.T


def table(case: str, folder: Path) -> tuple[str, np.ndarray, int]:
    """Return a label, the table and the number of penalties."""
    if case == "riboflavin":
        label, data = real_table("riboflavin.csv.gz", folder)
        return label, data.to_numpy(), 10
    if case.startswith("tree:"):
        return "tree", tree(int(case.removeprefix("tree:")), 1000), 5
    return "hub", pcg.simulate("hub", int(case), 500)[0].to_numpy(), 10


def sampled_residual(root: np.ndarray, theta: tuple[np.ndarray, ...], rho: float, c: float) -> float:
    diagonal, rows, cols, values = theta
    p, xi = len(root), np.sqrt(diagonal)
    upper = sparse.coo_array((values / (xi[rows] * xi[cols]), (rows, cols)), shape=(p, p))
    delta, worst = (upper + upper.T + sparse.eye_array(p)).tocsr(), 0.0
    for j in [xi.argmax(), *np.random.default_rng(0).permutation(p)[:CHECKED_COLUMNS]]:
        unit = (np.arange(p) == j).astype(float)
        scaled, column = root @ root[j] * xi * xi[j], delta @ unit
        slope = scaled - cg(delta, unit, rtol=1e-13)[0]
        violation = np.abs(slope + rho * np.sign(column)) - rho * (column == 0)
        violation[j] = abs(scaled @ column - c)
        worst = max(worst, violation.max())
    return worst


def measure(case: str, options: argparse.Namespace) -> list[dict[str, Any]]:
    label, data, points = table(case, options.data)
    root = np.ascontiguousarray((data - data.mean(axis=0)).T)
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    runs = {"this": checkout.run_in(ROOT, checkout.grid_and_path, root, points, None)}
    if options.against and len(root) <= LARGEST_AGAINST:
        runs["other"] = checkout.run_in(
            options.against, checkout.grid_and_path, root, points, runs["this"]["rhos"]
        )
    lowest = np.min([run["objectives"] for run in runs.values()], axis=0)
    return [
        {
            "Data": label,
            "Checkout": name,
            "p": len(root),
            "n": len(data),
            "Edges at the least ρ": len(run["densest"][-1]),
            "Converged": f"{run['converged']} of {points}",
            "Worse optima": int((run["objectives"] > lowest + 1e-4).sum()),
            "Residual": sampled_residual(root, run["densest"], run["rhos"][0], run["c"]),
            "Grid": run["grid"][options.clock],
            "Path": run["path"][options.clock],
            "Peak MB": round(run["bytes"] / 1e6),
        }
        for name, run in runs.items()
    ]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", help="P for a hub graph of P variables, tree:P, or riboflavin")
    parser.add_argument("--clock", choices=("wall", "cpu"), default="wall", help="cpu suits a busy machine")
    add_data_option(parser)
    checkout.add_checkout_option(parser)
    options = parser.parse_args(arguments)
    rows = []
    for case in options.cases or CASES:
        note(f"Fitting {case}")
        rows += measure(case, options)
    results = pd.DataFrame(rows).drop(columns=[] if options.against else ["Checkout", "Worse optima"])
    save_results(results, "size", options)
    for column, show in (("Grid", duration), ("Path", duration), ("Residual", "{:.0e}".format)):
        results[column] = results[column].map(show)
    print_table(list(results), results.itertuples(index=False))


if __name__ == "__main__":
    main()
