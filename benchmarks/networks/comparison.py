"""The comparison of groups: its error rate, its power and its speed, beside NetworkComparisonTest.

level   how often each test rejects at 5% when the groups come from one network
nodes   how often the centralities of an added edge's ends, and of others, are found to differ among three groups
power   the same under planted differences, on the same tables as the peer
speed   command to result, 1,000 permutations of the bfi items, one core each
tune    the power of several penalties, on other graphs and seeds than the reports use
"""

from __future__ import annotations

import argparse
import itertools
import sys
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import pcg_dask as pcg
from benchmarks.support import add_data_option, print_table, real_table, run_r, save_results, timed_command
from pcg_dask.workflow.planning import comparison_plan

TESTS = ["structure", "strength"]
EQUAL, UNEQUAL = (250, 250), (100, 400)
CHANGES = ("an edge is lost", "an edge is added", "all edges are weaker")
# The groups' sizes and the options, for tables in which the first group has the fault that is named.
NULLS = {
    "normal": ([EQUAL, UNEQUAL, (25, 100), (150, 150, 150), (40, 120, 360)], {}),
    "30% missing, em": ([EQUAL, UNEQUAL], {"missing": "em"}),
    "30% missing, pairwise": ([EQUAL], {"missing": "pairwise"}),
    "multivariate t": ([EQUAL, UNEQUAL], {}),
    "independent t": ([UNEQUAL], {}),
    "bfi.csv": ([UNEQUAL], {}),
    "sachs.csv": ([UNEQUAL], {}),
}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["level", "nodes", "power", "speed", "tune"])
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--permutations", type=int, default=99)
    parser.add_argument("--only", nargs="+", choices=NULLS, default=list(NULLS), help="the cases of level")
    add_data_option(parser)
    options = parser.parse_args(arguments)
    warnings.simplefilter("ignore", pcg.PCGWarning)
    results = {"level": _level, "nodes": _nodes, "power": _power, "speed": _speed, "tune": _tune}[
        options.what
    ](options)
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


def _rejections(tables: Iterable[pd.DataFrame], permutations: int, **options: str) -> dict[str, float]:
    results = [pcg.compare(table, "arm", permutations, workers=0, **options) for table in tables]
    rates = pd.DataFrame([result.tests["p_value"] <= 0.05 for result in results]).mean().to_dict()
    for name, table in {"any edge": "edges", "any variable": "nodes"}.items():
        rates[name] = np.mean([(getattr(result, table)["q_value"] <= 0.05).any() for result in results])
    return rates


def _tables(
    graphs: Sequence[str], p: int, sizes: tuple[int, int], change: str | None, seeds: range
) -> list[pd.DataFrame]:
    return [_table(graphs[seed // 2 % len(graphs)], p, sizes, change, seed) for seed in seeds]


def _null_table(case: str, sizes: tuple[int, ...], seed: int, real: pd.DataFrame | None) -> pd.DataFrame:
    rng, n, first = np.random.default_rng([seed, 1]), sum(sizes), sizes[0]
    arm = np.repeat(list("abc")[: len(sizes)], sizes)
    if real is not None:
        return real.sample(n, random_state=rng).assign(arm=arm)
    scores = rng.standard_normal((n, 10))
    if case == "multivariate t":
        scores[:first] /= np.sqrt(rng.chisquare(5, (first, 1)) / 5)
    elif case == "independent t":
        scores[:first] = rng.standard_t(5, (first, 10))
    precision = pcg.simulate(["random", "ar2"][seed % 2], 10, 1, seed)[1]
    values = scores @ np.linalg.cholesky(np.linalg.inv(precision)).T
    if "missing" in case:
        values[:first][rng.random((first, 10)) < 0.3] = np.nan
    return pd.DataFrame(values).add_prefix("X").assign(arm=arm)


def _level(options: argparse.Namespace) -> pd.DataFrame:
    rows = []
    for case in options.only:
        label, real = real_table(case, options.data) if case.endswith(".csv") else (case, None)
        real = None if real is None else real.dropna()
        # Pairwise correlations of the denser graph are often indefinite, and refused.
        seeds = range(0, 2 * options.draws, 2) if "pairwise" in case else range(options.draws)
        for sizes in NULLS[case][0]:
            tables = (_null_table(case, sizes, seed, real) for seed in seeds)
            rows.append(
                {"case": label, "sizes": sizes} | _rejections(tables, options.permutations, **NULLS[case][1])
            )
    return pd.DataFrame(rows)


def _nodes(options: argparse.Namespace) -> pd.DataFrame:
    rows = []
    for seed in range(options.draws):
        rng, same = np.random.default_rng([seed, 2]), pcg.simulate("random", 10, 1, seed)[1]
        ends, other = rng.choice(np.argwhere(same == 0)), same.copy()
        other[*ends] = other[*ends[::-1]] = -0.3
        if np.linalg.eigvalsh(other)[0] < 0.05:
            continue
        parts = [rng.multivariate_normal(np.zeros(10), np.linalg.inv(k), 400) for k in (same, same, other)]
        table = pd.DataFrame(np.vstack(parts)).add_prefix("X").assign(arm=np.repeat(list("abc"), 400))
        result = pcg.compare(table, "arm", options.permutations, workers=0)
        apart = result.pairwise.query("test == 'structure' and adjusted_p_value <= 0.05")["second_group"]
        found = result.nodes.query("q_value <= 0.05")
        is_true = found.index.isin(table.columns[ends]) & (found["second_group"] == "c")
        rows.append(
            {
                "odd group told apart": (apart == "c").sum() / 2,
                "equal groups told apart": (apart == "b").any(),
                "ends found": found.index[is_true].nunique() / 2,
                "false share of nodes": (~is_true).sum() / max(len(found), 1),
            }
        )
    return pd.DataFrame(rows).mean().to_frame().T.assign(draws=len(rows))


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
        comparison_plan.PENALTY = penalty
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
