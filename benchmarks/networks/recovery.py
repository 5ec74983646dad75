"""How well the rules select, and whether the tests hold: `python -m benchmarks.networks.recovery [PART ...]`.

The rivals' graphs are kept in benchmarks/output/selection, so a second run repeats only pcg-dask's part.
"""

import argparse
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import average_precision_score
from threadpoolctl import threadpool_limits

import pcg_dask as pcg
from benchmarks.networks.graphs import draw, reported_graphs, reported_wide_graphs
from benchmarks.networks.real_tables import halves, known, outside, steadiness
from benchmarks.networks.rivals import RIVALS, is_installed, rival_graphs
from benchmarks.networks.scores import (
    BIN_NAMES,
    adjacency,
    probability_bins,
    quick_sweep,
    scores,
    show,
    tested_scores,
    true_weights,
)
from benchmarks.support import OUTPUT, add_data_option, note, save_results

# The rules were tuned on other graphs, and on seeds below this one.
FIRST_SEED = 100
# The slow methods get the first draws only.
MOST_DRAWS = {
    "stability": 1,
    "BDgraph": 2,
    "huge MB": 2,
    "huge glasso": 1,
    "ggmModSelect": 1,
    "SILGGM GFC_L": 1,
    "GraphicalLassoCV": 1,
}


def cases(args, count, graphs=None, rows=None):
    """Yield (labels, rows, precision matrix)."""
    graphs = graphs or {
        name: each for name, each in reported_graphs(args.data).items() if name in (args.graphs or [name])
    }
    for seed, n, name in product(range(FIRST_SEED, FIRST_SEED + count), rows or args.rows, graphs):
        yield {"graph": name, "n": n, "seed": seed}, draw(name, graphs[name], n, seed), graphs[name]


def recovery(args, chosen=None):
    """The default rule, its probabilities and the tests, on Gaussian rows from known graphs."""
    rows, bins = [], []
    for labels, data, precision in chosen or cases(args, args.draws):
        sweep, truth = quick_sweep(data, args.resamples), true_weights(precision) != 0
        tests, refined = pcg.edge_tests(sweep), adjacency(pcg.select(sweep, "refined"))
        rows.append(
            labels
            | scores(adjacency(pcg.select(sweep)), precision)
            | {"average precision": average_precision_score(truth, tests["probability"])}
            | {f"refined: {name}": value for name, value in scores(refined, precision).items()}
            | tested_scores(tests, precision)
        )
        bins.append(probability_bins(tests["probability"].to_numpy(), truth))
    table = summarised(rows).join(pd.DataFrame(bins))
    sums = table.drop(columns="graph").groupby("n").sum()
    shares = {
        name: [
            f"{sums[f'true {name}'][n] / count:.2f} ({sums[f'expected {name}'][n] / count:.2f})"
            for n, count in sums[f"pairs {name}"].clip(1).items()
        ]
        for name in BIN_NAMES
    }
    show(pd.DataFrame(shares, sums.index).T, "true (mean probability)")
    return table


def wide(args):
    """The same on graphs of 200 variables."""
    return recovery(args, cases(args, args.draws, reported_wide_graphs(args.data), (70, 200)))


def skewed(args):
    """The tests, on the exponentials of such rows, with transform="rank"."""
    return summarised(
        labels
        | tested_scores(
            pcg.edge_tests(quick_sweep(np.exp(data / data.std(axis=0)), 2, transform="rank")), precision
        )
        for labels, data, precision in cases(args, max(args.draws // 3, 1))
    )


def summarised(rows):
    table = pd.DataFrame(rows)
    by_graph = table.drop(columns="seed").groupby(["n", "graph"]).mean().groupby("n")
    for title, figures in (
        ("mean", by_graph.mean()),
        ("lowest", by_graph.min()),
        ("highest", by_graph.max()),
    ):
        show(figures.T, f"{title} over the graphs")
    return table


def rivals(args):
    """Other methods on the same rows: F1, and the share of their edges that are false."""
    rows = []
    for method in args.rivals:
        note(method)
        chosen = list(cases(args, min(args.draws, MOST_DRAWS.get(method, args.draws))))
        tables = [data for _, data, _ in chosen]
        if method == "stability":
            sweeps = (pcg.sweep(data, workers=0, progress=False, keep="frequencies") for data in tables)
            graphs = [adjacency(pcg.select(sweep, "stability")) for sweep in sweeps]
        elif is_installed(method):
            graphs = rival_graphs(method, tables, args.output)
        else:
            note("  not installed")
            continue
        for (labels, _, precision), graph in zip(chosen, graphs, strict=True):
            rows.append({"method": method} | labels | ({} if graph is None else scores(graph, precision)))
    table = pd.DataFrame(rows)
    for figure in ("F1", "false share"):
        show(table.groupby(["method", "n"], sort=False)[figure].mean().unstack(), figure)
    return table


def noise(args):
    """Edges found among 60 independent variables."""
    rows = []
    for seed, n in product(range(FIRST_SEED, FIRST_SEED + args.draws), args.rows):
        sweep = quick_sweep(draw("noise", np.eye(60), n, seed), args.resamples)
        counts = {rule: len(pcg.select(sweep, rule).edges) for rule in ("probable", "refined", "fdr", "pfer")}
        rows.append({"n": n, "seed": seed} | counts)
    table = pd.DataFrame(rows)
    show(table.drop(columns="seed").groupby("n").mean().T, "mean edges")
    return table


PARTS = {
    part.__name__: part
    for part in (recovery, wide, skewed, noise, rivals, outside, steadiness, halves, known)
}


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; by default all")
    parser.add_argument("--draws", type=int, default=10, help="tables for each graph and n")
    parser.add_argument("--resamples", type=int, default=20, help="of a sweep of simulated rows")
    parser.add_argument("--rows", nargs="+", type=int, default=[50, 200, 1000, 5000], help="values of n")
    parser.add_argument("--graphs", nargs="+", help="by default all")
    parser.add_argument("--tables", nargs="+", help="real tables; by default all")
    parser.add_argument("--rivals", nargs="*", choices=["stability", *RIVALS], default=["stability", *RIVALS])
    parser.add_argument("--output", type=Path, default=OUTPUT / "selection")
    add_data_option(parser)
    args = parser.parse_args(argv)
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"unknown part {', '.join(unknown)}; choose from {', '.join(PARTS)}")
    args.output.mkdir(parents=True, exist_ok=True)
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", pcg.PCGWarning)
        for name in args.parts or PARTS:
            print(f"{PARTS[name].__doc__}\n")
            save_results(PARTS[name](args), f"selection_{name}", args)


if __name__ == "__main__":
    main()
