"""How well the selection rules recover known graphs: `python -m benchmarks.selection [PART ...]`.

Sweeps and the rivals' graphs are kept in benchmarks/output/selection, so a second run only repeats the
rules. Delete that folder after changing the solver or the sweep's defaults.
"""

import argparse
import pickle
import warnings
import zlib
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import pcg_dask as pcg
from benchmarks.selection_rivals import data_key, rival_graphs
from benchmarks.support import OUTPUT, note, print_table, shared_file
from pcg_dask.tables import GRAPHS

TABLES = {
    "marks.csv": {"transform": "none"},
    "sachs.csv": {"transform": "log"},
    "stocks.csv.gz": {"transform": "rank"},
}
# The default rule was designed on seeds below this one.
FIRST_SEED = 100
LEADERS = ("default", "huge StARS")
TEXTBOOK_MARKS = ("MECH VECT", "MECH ALG", "VECT ALG", "ALG ANL", "ALG STAT", "ANL STAT")


def cached_sweep(data, folder, **options):
    """Run a sweep in this process, or load the same one from `folder`."""
    file = folder / f"sweep-{data_key(data, sorted(options.items()))}.pickle.z"
    if not file.exists():
        ds = pcg.sweep(data, workers=0, progress=False, keep="frequencies", **options).load()
        file.write_bytes(zlib.compress(pickle.dumps(ds), 1))
    return pickle.loads(zlib.decompress(file.read_bytes()))


def pairs_of(matrix, names):
    names = list(names)
    return {frozenset((names[i], names[j])) for i, j in np.argwhere(matrix != 0) if i != j}


def selected(ds, rule=None, **options):
    edges = pcg.select(ds, rule, **options).edges
    return set(map(frozenset, zip(edges["source"], edges["target"], strict=True)))


def f1(found, truth):
    return 2 * len(found & truth) / (len(found) + len(truth))


def share_true(found, truth):
    return len(found & truth) / len(found) if found else np.nan


def draws(args, count, graphs=None):
    """Yield (labels, data, true edges), with the draws outermost so that a cut run is still balanced."""
    for seed, graph, ratio in product(
        range(FIRST_SEED, FIRST_SEED + count), graphs or args.graphs, args.ratios
    ):
        n = round(ratio * args.p)
        note(f"{graph}, n = {n}, seed {seed}")
        if graph in GRAPHS:
            data, precision = pcg.simulate(graph, args.p, n, seed)
            truth = pairs_of(precision, data.columns)
        else:
            rng = np.random.default_rng([seed, n])
            data, truth = pd.DataFrame(getattr(rng, graph)(size=(n, args.p))).add_prefix("X"), set()
        yield {"graph": graph, "n": n, "seed": seed}, data, truth


def report(name, rows, args, digits=2):
    """Save every draw's figures, and print their means by setting and overall."""
    table = pd.DataFrame(rows)
    table.to_csv(args.output / f"{name}.csv", index=False)
    figures = table.drop(columns="seed").set_index(["graph", "n"]).astype(float)
    means = figures.groupby(["graph", "n"], sort=False).mean()
    lines = [[*key, *(f"{value:.{digits}f}" for value in row)] for key, row in means.iterrows()]
    lines.append(["**mean**", "", *(f"**{value:.{digits + 1}f}**" for value in figures.mean())])
    print_table(["graph", "n", *means.columns], lines)


def recovery(args):
    """F1 of each rule's edges, and for the two leading rules the share of their edges that are true."""
    rows = []
    for labels, data, truth in draws(args, args.draws):
        ds = cached_sweep(data, args.output, resamples=args.resamples)
        path = ds["full_precision"].values[ds["full_status"].values == 0]
        rivals = rival_graphs(data.to_numpy(), args.output)
        found = {"default": selected(ds), "`ebic`": selected(ds, "ebic")}
        found |= {name: pairs_of(graph, data.columns) for name, graph in rivals.items()}
        rows.append(
            labels
            | {"best on path": max(f1(pairs_of(fit, data.columns), truth) for fit in path)}
            | {name: f1(edges, truth) for name, edges in found.items()}
            | {f"true: {name}": share_true(found[name], truth) for name in LEADERS if name in found}
        )
    report("recovery", rows, args)


def under_pfer(data, truth, args):
    ds = cached_sweep(data, args.output, resampling="pairs", resamples=args.resamples)
    network = pcg.select(ds, "pfer")
    found = selected(ds, "pfer")
    return {
        "bound": network.details["achieved_pfer"],
        "false edges": len(found - truth),
        "true edges": len(found & truth),
    }


def false_edges(args):
    """False edges under `pfer=1`, against the bound that it reports."""
    cases = draws(args, max(1, args.draws // 3))
    report("false_edges", [labels | under_pfer(data, truth, args) for labels, data, truth in cases], args)


def noise(args):
    """Edges found among independent variables."""
    rows = []
    for labels, data, truth in draws(args, args.draws, ["normal"]):
        bounded = under_pfer(data, truth, args)
        default = selected(cached_sweep(data, args.output, resamples=args.resamples))
        rows.append(
            labels
            | {"default: edges": len(default)}
            | {"`pfer`: edges": bounded["false edges"], "`pfer`: bound": bounded["bound"]}
        )
    report("noise", rows, args)


def known_pairs(table):
    if table == "marks.csv":
        return {frozenset(pair.split()) for pair in TEXTBOOK_MARKS}
    if table == "sachs.csv":
        return set(map(frozenset, pd.read_csv(shared_file("data/sachs_edges.csv")).values))
    stocks = pd.read_csv(shared_file("data/stocks_sectors.csv"), keep_default_na=False)
    sectors = stocks["sector"].to_numpy()
    return pairs_of(sectors[:, None] == sectors, stocks["ticker"].tolist())


def real(args):
    """Agreement of the default rule with what is known about real tables."""
    lines = []
    for name in args.tables:
        options, known = TABLES[name], known_pairs(name)
        note(name)
        data = pcg.read_table(shared_file(f"data/{name}"))
        ds = cached_sweep(data, args.output, resamples=args.resamples, **options)
        edges = pcg.select(ds).edges
        hits = np.array([frozenset(pair) in known for pair in edges[["source", "target"]].values])
        top = min(len(known), len(hits), 500)
        possible = data.shape[1] * (data.shape[1] - 1) // 2
        shares = f"{hits.sum()} ({hits.mean():.0%})", f"{hits[:top].sum()} of {top}"
        lines.append(
            [name, options["transform"], f"{len(known)} ({len(known) / possible:.0%})", len(hits), *shares]
        )
    print_table(
        ["table", "transform", "known pairs", "edges", "known among them", "among the strongest"], lines
    )


PARTS = {part.__name__: part for part in (recovery, noise, false_edges, real)}


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; by default all")
    parser.add_argument("-p", type=int, default=50, help="variables")
    parser.add_argument("--draws", type=int, default=10, help="data sets for each setting")
    parser.add_argument("--graphs", nargs="+", choices=GRAPHS, default=GRAPHS)
    parser.add_argument("--ratios", nargs="+", type=float, default=[0.5, 1, 5], help="values of n/p")
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    parser.add_argument("--resamples", type=int, default=100)
    parser.add_argument("--output", type=Path, default=OUTPUT / "selection")
    args = parser.parse_args(argv)
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"unknown part {', '.join(unknown)}; choose from {', '.join(PARTS)}")
    args.output.mkdir(parents=True, exist_ok=True)
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", pcg.PCGWarning)
        for name in args.parts or PARTS:
            print(f"{PARTS[name].__doc__}\n")
            PARTS[name](args)


if __name__ == "__main__":
    main()
