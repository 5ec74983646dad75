"""How much of the network survives each contamination once its remedy is used, beside R's usual tools.

    python -m benchmarks.tables.contamination [--draws 5] [--rival-draws 1] [--save]

Each draw plants every contamination in rows of five graphs and of no graph, with p = 50. The default and
fdr rules use the fits on all rows only, so a sweep has 2 resamples of 10 penalties. The adjustments
were tuned on seeds below 1000. The rivals' graphs are kept in benchmarks/output.
"""

import argparse
import itertools
import shutil
import subprocess
import tempfile
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import pcg_dask as pcg
from benchmarks.support import OUTPUT, add_save_option, note, print_table, save_results
from benchmarks.tables.planted import ALL_GRAPHS, CONTAMINATIONS, clean_rows, contaminated, frame

RATE = 0.1
_PRELUDE = """
# huge spends most of its time on small problems in explicit garbage collections.
unlockBinding("gc", baseenv())
assign("gc", function(...) NULL, baseenv())
set.seed(0)
file <- commandArgs(TRUE)
x <- read.csv(file)
"""
# SpiecEasi's recipe: clr after adding 1, neighbourhood selection, and StARS at 0.05.
_HUGE = """
logs <- log(as.matrix(x) + 1)
path <- huge::huge(logs - rowMeans(logs), method = "mb", nlambda = 20, verbose = FALSE)
graph <- huge::huge.select(path, criterion = "stars", stars.thresh = 0.05, verbose = FALSE)$refit
write.table(as.matrix(graph), paste0(file, ".out"), row.names = FALSE, col.names = FALSE)
"""
# Its threshold makes EBICglasso sparser; each row of the table takes whichever is better.
_QGRAPH = """
# lavaan stops at an indefinite pairwise matrix, before cor_auto can repair it.
repaired <- function(error) as.matrix(Matrix::nearPD(cor(x, use = "pairwise"), corr = TRUE)$mat)
s <- tryCatch(qgraph::cor_auto(x, forcePD = TRUE, verbose = FALSE), error = repaired)
n <- mean(crossprod(!is.na(x)))
graphs <- lapply(c(FALSE, TRUE), function(t) qgraph::EBICglasso(s, n, threshold = t, nlambda = 30, verbose = FALSE))
write.table(do.call(rbind, graphs), paste0(file, ".out"), row.names = FALSE, col.names = FALSE)
"""
_EBIC = ("qgraph", _QGRAPH, ["cor_auto, EBICglasso", "cor_auto, EBICglasso with threshold"])
RIVALS = {"counts": ("huge", _HUGE, ["clr, huge"]), "five levels": _EBIC, "20% missing": _EBIC}


@cache
def has_package(name):
    check = ["Rscript", "-e", f"stopifnot(nzchar(system.file(package = '{name}')))"]
    return bool(shutil.which("Rscript")) and subprocess.run(check, capture_output=True).returncode == 0


def rival_graphs(name, table):
    """Return each rival's adjacency matrix; none where R or the package is absent, or where it fails."""
    package, script, labels = RIVALS[name]
    kept = OUTPUT / f"contamination-{pd.util.hash_pandas_object(table.round(4)).sum():x}.npy"
    if not kept.exists() and has_package(package):
        with tempfile.TemporaryDirectory() as folder:
            program, file = Path(folder) / "rival.R", Path(folder) / "table.csv"
            program.write_text(_PRELUDE + script)
            table.to_csv(file, index=False)
            done = subprocess.run(["Rscript", program, file], capture_output=True, text=True)
            if done.returncode:
                note(f"{package} failed on {name}: {done.stderr[-200:]}")
                return {}
            OUTPUT.mkdir(exist_ok=True)
            np.save(kept, np.loadtxt(f"{file}.out") != 0)
    return dict(zip(labels, np.split(np.load(kept), len(labels)), strict=True)) if kept.exists() else {}


def our_graphs(table, rules, **options):
    names = table.select_dtypes("number").columns
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pcg.PCGWarning)
        sweep = pcg.sweep(table, resamples=2, n_rho=10, workers=0, progress=False, **options)
        for label, choice in rules.items():
            edges, graph = pcg.select(sweep, **choice).edges, np.zeros((len(names),) * 2, bool)
            graph[*(names.get_indexer(edges[end]) for end in ("source", "target"))] = True
            yield label, graph


def counted(graph, truth):
    found = np.triu(graph | graph.T, 1)
    return {"true": (found & truth).sum(), "false": (found & ~truth).sum(), "edges": truth.sum() // 2}


def trials(options):
    for draw, n, graph in itertools.product(range(options.draws), options.n, options.graphs):
        seed, clean = options.first_seed + draw, {}
        rows, truth = clean_rows(graph, options.p, n, seed)
        note(f"{graph}, n = {n}, seed {seed}")
        for name in options.only:
            kind, table = CONTAMINATIONS[name], contaminated(name, rows, seed)
            size = round(n * kind.worth)
            if size not in clean:
                clean[size] = dict(our_graphs(frame(rows[:size]), {"clean": {}, "clean fdr": {"fdr": RATE}}))
            graphs = clean[size] | dict(
                our_graphs(table, {"default": {}, "fdr": {"fdr": RATE}}, **kind.remedy)
            )
            if draw < options.rival_draws:
                if kind.without is not None:
                    graphs |= dict(our_graphs(table, {"no remedy": {}}, **kind.without))
                graphs |= rival_graphs(name, table) if name in RIVALS else {}
            case = {"planted": name, "graph": graph, "n": n, "seed": seed}
            yield from (case | {"method": label} | counted(each, truth) for label, each in graphs.items())


def report(results):
    results = results.assign(
        f1=2 * results.true / (results.true + results.false + results.edges).clip(lower=1),
        share=results.false / (results.true + results.false).clip(lower=1),
    )
    rows, rivals = [], []
    for (name, n), part in results.groupby(["planted", "n"], sort=False):
        some, none = part[part.edges > 0], part[part.edges == 0]
        f1 = some.pivot_table("f1", "graph", "method")
        kept, false = f1["default"] / f1["clean"], none.groupby("method").false.mean()
        rows.append(
            [
                *(name, n, f"{f1['clean'].mean():.2f}", f"{f1['default'].mean():.2f}"),
                f"{f1['default'].mean() / f1['clean'].mean():.0%}",
                f"{kept.min():.0%} ({kept.idxmin()})",
                f"{part[part.method == 'fdr'].share.mean():.3f}",
                f"{false.get('default', np.nan):.1f}",
                f"{f1['no remedy'].mean():.2f}" if "no remedy" in f1 else "–",
            ]
        )
        others = f1.columns.difference(["clean", "clean fdr", "default", "fdr", "no remedy"])
        if len(others):
            best = f1[others].mean().idxmax()
            same = part.merge(part.loc[part.method == best, ["graph", "seed"]])
            cells = [
                f"{each[each.edges > 0].f1.mean():.2f} ({each[each.edges > 0].share.mean():.2f})"
                for each in (same[same.method == method] for method in ("default", best))
            ]
            rivals.append([name, n, cells[0], best, cells[1], f"{false.get(best, np.nan):.1f}"])
    header = ["Planted", "n", "F1, clean", "F1", "Kept", "Least kept", f"FDR at {RATE}", "Edges of no graph"]
    print_table([*header, "F1, no remedy"], sorted(rows, key=lambda row: list(CONTAMINATIONS).index(row[0])))
    print_table(
        ["Planted", "n", "F1 (false share)", "Rival", "Its F1 (false share)", "Its edges of no graph"], rivals
    )


def main(arguments=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--draws", type=int, default=5)
    parser.add_argument(
        "--rival-draws", type=int, default=1, help="draws also fitted by R, and with no remedy"
    )
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("-p", type=int, default=50)
    parser.add_argument("-n", type=int, nargs="+", default=[250, 1000])
    parser.add_argument("--graphs", nargs="+", choices=ALL_GRAPHS, default=ALL_GRAPHS)
    parser.add_argument("--only", nargs="+", choices=CONTAMINATIONS, default=list(CONTAMINATIONS))
    add_save_option(parser)
    options = parser.parse_args(arguments)
    results = pd.DataFrame(trials(options))
    save_results(results, "contamination", options)
    report(results)


if __name__ == "__main__":
    main()
