"""The parts of the selection benchmark that use real tables, and simulations that others made."""

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.metrics import average_precision_score

import pcg_dask as pcg
from benchmarks.networks.rivals import is_installed, rival_graphs, rival_probabilities
from benchmarks.networks.scores import adjacency, f1, quick_sweep, show, upper
from benchmarks.support import note, real_table

HALVED = (
    "ptsd.csv",
    "bfi.csv",
    "fmri.csv",
    "sanger.csv",
    "gene_expression.csv",
    "amgut.csv",
    "stocks.csv.gz",
)
HALVED_RIVALS = ("huge MB", "ggmModSelect", "SILGGM GFC_SL")
_MOST_COLUMNS = 100
OUTSIDE_RIVALS = ("BDgraph", "huge MB")
STEADY = ("riboflavin.csv.gz", "sanger.csv", "gene_expression.csv")

TRANSFORMS = {"marks.csv": "none", "sachs.csv": "log", "stocks.csv.gz": "rank"}
TEXTBOOK_MARKS = ("MECH VECT", "MECH ALG", "VECT ALG", "ALG ANL", "ALG STAT", "ANL STAT")


def _normal_scores(values):
    return stats.norm.ppf(stats.rankdata(values, axis=0) / (len(values) + 1))


def outside(args):
    """Tables whose true network other people know or made, on normal scores: a default sweep, and rivals."""
    rows = []
    for file in sorted((args.data.parent / "outside").glob("*/data.csv")):
        if file.parent.name not in (args.tables or [file.parent.name]):
            continue
        table, pairs = pd.read_csv(file), pd.read_csv(file.with_name("edges.csv"), dtype=str)
        truth = np.zeros((table.shape[1],) * 2, bool)
        truth[tuple(table.columns.get_indexer(pairs[end]) for end in pairs.columns[:2])] = True
        truth, sweep = upper(truth | truth.T), quick_sweep(table, 100, transform="rank")
        tests = pcg.edge_tests(sweep)
        found = {
            "probable": (adjacency(pcg.select(sweep)), tests["probability"]),
            "refined": (adjacency(pcg.select(sweep, "refined")), -tests["p_value"]),
        }
        for rival in filter(is_installed, [name for name in OUTSIDE_RIVALS if name in args.rivals]):
            (links,) = rival_probabilities(rival, [_normal_scores(table.to_numpy())], args.output)
            found[rival] = links > 0.5, upper(links) if rival == "BDgraph" else None
        for method, (graph, ranking) in found.items():
            ranked = np.nan if ranking is None else average_precision_score(truth, ranking)
            figures = {"F1": f1(upper(graph), truth), "average precision": ranked}
            rows.append({"table": file.parent.name, "method": method} | figures)
    table = pd.DataFrame(rows)
    for figure in ("F1", "average precision") if rows else ():
        show(
            table.pivot_table(figure, "table", "method", sort=False, margins=True).drop(columns="All"), figure
        )
    return table


def steadiness(args):
    """The edges in common (Dice) after changes that should not matter, among a table's most variable columns."""
    rows = []
    for name in args.tables or STEADY:
        label, table = real_table(name, args.data)
        table, random = table[table.var().nlargest(300).index], np.random.default_rng(0)
        variants = [("as given", table), ("seed and order", table.sample(frac=1, axis=1, random_state=0))]
        variants += [
            ("a row less", table.drop(table.index[row])) for row in random.choice(len(table), 3, False)
        ]
        first = {}
        for seed, (change, variant) in enumerate(variants):
            sweep = quick_sweep(variant, args.resamples, seed=seed)
            for rule in ("probable", "fdr", "refined"):
                edges = set(map(frozenset, pcg.select(sweep, rule).edges[["source", "target"]].values))
                given = first.setdefault(rule, edges)
                common = 2 * len(edges & given) / max(len(edges) + len(given), 1)
                rows.append(
                    {"table": label, "rule": rule, "change": change, "edges": len(edges), "common": common}
                )
    table = pd.DataFrame(rows)
    for label, part in table.groupby("table", sort=False):
        figures = part.pivot_table("common", "rule", "change", sort=False).drop(columns="as given")
        show(figures.assign(edges=part.groupby("rule")["edges"].first()), label)
    return table


def halves(args):
    """The overlap (Dice) between the networks of two random halves of a table's rows, and their mean size."""
    labels, tables = [], []
    for name in args.tables or HALVED:
        label, table = real_table(name, args.data)
        values = table.dropna().to_numpy()[:, :_MOST_COLUMNS]
        labels.append({"table": label})
        for half in np.array_split(np.random.default_rng(0).permutation(values), 2):
            tables.append(_normal_scores(half))
    sweeps = [quick_sweep(table) for table in tables]
    graphs = {
        rule: [adjacency(pcg.select(sweep, rule)) for sweep in sweeps]
        for rule in ("probable", "refined", "fdr")
    }
    for rival in HALVED_RIVALS:
        if rival in args.rivals and is_installed(rival):
            note(rival)
            graphs[rival] = rival_graphs(rival, tables, args.output)
    table = pd.DataFrame(
        label
        | {
            "method": method,
            "overlap": f1(upper(a), upper(b)),
            "edges": (upper(a).sum() + upper(b).sum()) / 2,
        }
        for method, found in graphs.items()
        for label, a, b in zip(labels, found[0::2], found[1::2], strict=True)
        if a is not None and b is not None
    )
    for figure in ("overlap", "edges"):
        show(table.pivot_table(figure, "table", "method", sort=False), figure)
    return table


def known(args):
    """Agreement of the default rule with what is known about three real tables."""
    rows = []
    for name in args.tables or TRANSFORMS:
        if name not in TRANSFORMS or not (args.data / name).exists():
            note(f"Nothing is known about a table {name} in {args.data}")
            continue
        truth, sweep = (
            _known_pairs(name, args.data),
            quick_sweep(args.data / name, transform=TRANSFORMS[name]),
        )
        edges = pcg.select(sweep).edges.sort_values("estimate", key=abs, ascending=False)
        hits = np.array([frozenset(pair) in truth for pair in edges[["source", "target"]].values])
        top = min(len(truth), len(hits), 500)
        counts = {"known pairs": len(truth), "edges": len(hits), "known": hits.sum()}
        rows.append({"table": name} | counts | {"strongest": top, "known among them": hits[:top].sum()})
    table = pd.DataFrame(rows)
    if rows:
        show(table.set_index("table"), "table")
    return table


def _known_pairs(name, folder):
    if name == "marks.csv":
        return {frozenset(pair.split()) for pair in TEXTBOOK_MARKS}
    if name == "sachs.csv":
        return set(map(frozenset, pd.read_csv(folder / "sachs_edges.csv").values))
    stocks = pd.read_csv(folder / "stocks_sectors.csv", keep_default_na=False)
    same = stocks.merge(stocks, on="sector").query("ticker_x < ticker_y")
    return set(map(frozenset, same[["ticker_x", "ticker_y"]].values))
