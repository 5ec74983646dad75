"""The comparison of two groups: its error rate, its power and its speed, beside NetworkComparisonTest.

level   how often each test rejects at 5% when both groups come from one network
power   the same under planted differences, on the same tables as the peer
speed   command to result, 1,000 permutations of the bfi items, one core each
tune    the power of several penalties, on other graphs and seeds than the reports use
"""

from __future__ import annotations

import argparse
import itertools
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import pcg_dask as pcg
from benchmarks.support import add_data_option, print_table, real_table, run_r, save_results, timed_command
from pcg_dask.workflow.planning import two_groups

TESTS = ["structure", "strength"]
EQUAL, UNEQUAL = (250, 250), (100, 400)
CHANGES = ("an edge is lost", "an edge is added", "all edges are weaker")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["level", "power", "speed", "tune"])
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--permutations", type=int, default=99)
    add_data_option(parser)
    options = parser.parse_args(arguments)
    warnings.simplefilter("ignore", pcg.PCGWarning)
    results = {"level": _level, "power": _power, "speed": _speed, "tune": _tune}[options.what](options)
    save_results(results, f"comparison-{options.what}", options)
    print_table(list(results), results.round(3).itertuples(index=False))


def _table(graph: str, p: int, sizes: tuple[int, int], change: str | None, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    first = pcg.simulate(graph, p, 1, seed)[1]
    second = first.copy()
    if change == "an edge is lost":
        i, j = np.unravel_index(np.abs(np.triu(first, 1)).argmax(), first.shape)
        second[i, j] = second[j, i] = 0.3 * first[i, j]
    elif change == "an edge is added":
        i, j = rng.choice(np.argwhere(first == 0))
        second[i, j] = second[j, i] = -0.3
    elif change == "all edges are weaker":
        second = 0.8 * first + 0.2 * np.eye(p)
    second += np.eye(p) * max(0, 0.05 - np.linalg.eigvalsh(second)[0])
    # Either group may be the changed one.
    precisions = (first, second) if seed % 2 else (second, first)
    parts = [
        rng.multivariate_normal(np.zeros(p), np.linalg.inv(k), n)
        for k, n in zip(precisions, sizes, strict=True)
    ]
    return pd.DataFrame(np.vstack(parts)).add_prefix("X").assign(arm=np.repeat(["a", "b"], sizes))


def _rejections(tables: Sequence[pd.DataFrame], permutations: int) -> dict[str, float]:
    results = [pcg.compare(table, "arm", permutations, workers=0) for table in tables]
    rates = pd.DataFrame([result.tests["p_value"] <= 0.05 for result in results]).mean().to_dict()
    return rates | {"any edge": np.mean([(result.edges["q_value"] <= 0.05).any() for result in results])}


def _tables(
    graphs: Sequence[str], p: int, sizes: tuple[int, int], change: str | None, seeds: range
) -> list[pd.DataFrame]:
    return [_table(graphs[seed // 2 % len(graphs)], p, sizes, change, seed) for seed in seeds]


def _level(options: argparse.Namespace) -> pd.DataFrame:
    return pd.DataFrame(
        {"sizes": sizes}
        | _rejections(_tables(["random", "ar2"], 10, sizes, None, range(options.draws)), options.permutations)
        for sizes in (EQUAL, UNEQUAL, (25, 100))
    )


def _power(options: argparse.Namespace) -> pd.DataFrame:
    rows = []
    for change, sizes in itertools.product(CHANGES, (EQUAL, UNEQUAL)):
        tables = _tables(["random", "ar2"], 10, sizes, change, range(options.draws))
        with TemporaryDirectory() as folder:
            files = [Path(folder, f"{index}.csv") for index in range(len(tables))]
            for table, file in zip(tables, files, strict=True):
                table.to_csv(file, index=False)
            peer = run_r("nct.R", options.permutations, *files)
        rates = (
            [np.nan] * 2
            if peer is None
            else (np.loadtxt(peer.result.splitlines(), ndmin=2) <= 0.05).mean(axis=0)
        )
        theirs = {f"NCT {test}": rate for test, rate in zip(TESTS, rates, strict=True)}
        rows.append({"change": change, "sizes": sizes} | _rejections(tables, options.permutations) | theirs)
    return pd.DataFrame(rows)


def _tune(options: argparse.Namespace) -> pd.DataFrame:
    rows, seeds = [], range(10_000, 10_000 + options.draws)
    for penalty, change in itertools.product((0.5, 1.0, 1.5), CHANGES):
        two_groups.PENALTY = penalty
        tables = [
            table
            for sizes in ((80, 80), (120, 360))
            for table in _tables(["scale_free", "hub"], 14, sizes, change, seeds)
        ]
        rows.append({"penalty": penalty, "change": change} | _rejections(tables, options.permutations))
    return pd.DataFrame(rows)


def _speed(options: argparse.Namespace) -> pd.DataFrame:
    label, table = real_table("bfi.csv", options.data)
    table = table.dropna()
    # A third of the rows against the rest, as the genders divide them.
    table["arm"] = np.where(np.random.default_rng(0).random(len(table)) < 1 / 3, "a", "b")
    with TemporaryDirectory() as folder:
        file = Path(folder, "table.csv")
        table.to_csv(file, index=False)
        command = [sys.executable, "-m", "pcg_dask", "compare", file, "--by", "arm", "--workers", 0]
        ours = timed_command(*command, "--permutations", 1000, "-o", Path(folder, "run.zarr")).wall
        theirs = run_r("nct.R", 1000, file)
    seconds = np.nan if theirs is None else theirs.wall
    return pd.DataFrame([{"table": label, "seconds": ours, "NCT seconds": seconds, "ratio": seconds / ours}])


if __name__ == "__main__":
    main()
