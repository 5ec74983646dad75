"""How a selected graph and a table of tests are scored against a known precision matrix."""

from itertools import pairwise

import numpy as np
import pandas as pd

import pcg_dask as pcg
from benchmarks.support import print_table

BINS = (0, 0.1, 0.3, 0.5, 0.7, 0.9, 1)
BIN_NAMES = [f"{low} to {high}" for low, high in pairwise(BINS)]


def quick_sweep(data, resamples=20, **options):
    """Run a default sweep with fewer resamples. Only the frequencies depend on their number."""
    return pcg.sweep(data, resamples=resamples, keep="frequencies", workers=0, progress=False, **options)


def adjacency(network):
    names = network.sweep.indexes["row"]
    joined = np.zeros((len(names), len(names)), bool)
    joined[names.get_indexer(network.edges["source"]), names.get_indexer(network.edges["target"])] = True
    return joined | joined.T


def upper(matrix):
    return matrix[np.triu_indices(len(matrix), 1)]


def f1(found, truth):
    return 2 * (found & truth).sum() / max(found.sum() + truth.sum(), 1)


def false_share(found, truth):
    return (found & ~truth).sum() / max(found.sum(), 1)


def true_weights(precision):
    """Return the partial correlation of each pair, with rounding errors set to 0."""
    root = np.sqrt(precision.diagonal())
    return upper(-precision / root / root[:, None]).round(10)


def scores(joined, precision):
    found, truth = upper(joined), true_weights(precision) != 0
    return {"F1": f1(found, truth), "false share": false_share(found, truth)}


def probability_bins(probability, truth):
    """Return, for each range of probability, the number of pairs, and of those expected and found to be edges."""
    ranges = pd.cut(probability, BINS, include_lowest=True, labels=BIN_NAMES)
    sums = (
        pd.DataFrame({"pairs": 1, "expected": probability, "true": truth})
        .groupby(ranges, observed=False)
        .sum()
    )
    return {f"{kind} {name}": value for (name, kind), value in sums.stack().items()}


def tested_scores(tests, precision):
    """Score the table of `edge_tests`, and the edges that `fdr=0.1` and `pfer=1` take from it."""
    weights = true_weights(precision)
    truth, p_value = weights != 0, tests["p_value"].to_numpy()
    by_fdr, by_pfer = tests["q_value"].to_numpy() <= 0.1, p_value <= 1 / len(tests)
    return {
        "fdr: F1": f1(by_fdr, truth),
        "fdr: false share": false_share(by_fdr, truth),
        "pfer: F1": f1(by_pfer, truth),
        "pfer: false edges": (by_pfer & ~truth).sum(),
        "coverage": ((tests["ci_lower"] <= weights) & (weights <= tests["ci_upper"]))[truth].mean(),
        "null p < 0.05": (p_value[~truth] < 0.05).mean(),
    }


def show(figures, title):
    cells = figures.map(lambda value: f"{value:.3f}" if isinstance(value, float) else value)
    print_table([title, *map(str, figures.columns)], cells.itertuples())
