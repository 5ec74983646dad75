"""The parts of the selection benchmark that use real tables, whose true graphs are unknown."""

import numpy as np
import pandas as pd
from scipy import stats

import pcg_dask as pcg
from benchmarks.networks.rivals import is_installed, rival_graphs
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

TRANSFORMS = {"marks.csv": "none", "sachs.csv": "log", "stocks.csv.gz": "rank"}
TEXTBOOK_MARKS = ("MECH VECT", "MECH ALG", "VECT ALG", "ALG ANL", "ALG STAT", "ANL STAT")


def halves(args):
    """The overlap (Dice) between the networks of two random halves of a table's rows, and their mean size."""
    labels, tables = [], []
    for name in args.tables or HALVED:
        label, table = real_table(name, args.data)
        values = table.dropna().to_numpy()[:, :_MOST_COLUMNS]
        labels.append({"table": label})
        for half in np.array_split(np.random.default_rng(0).permutation(values), 2):
            tables.append(stats.norm.ppf(stats.rankdata(half, axis=0) / (len(half) + 1)))
    sweeps = [quick_sweep(table) for table in tables]
    graphs = {rule: [adjacency(pcg.select(sweep, rule)) for sweep in sweeps] for rule in ("refined", "fdr")}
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
        edges = pcg.select(sweep, "refined").edges.sort_values("estimate", key=abs, ascending=False)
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
