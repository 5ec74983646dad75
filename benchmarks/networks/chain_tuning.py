"""Fit the correction of the chains, and vary their constants: `python -m benchmarks.networks.chain_tuning`.

It uses other graphs and seeds than `benchmarks.networks.recovery`, which reports the figures.
"""

import argparse
import warnings
from itertools import product
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.spatial.distance import squareform
from sklearn.metrics import average_precision_score
from threadpoolctl import threadpool_limits

from benchmarks.networks.graphs import draw, tuning_graphs, wide_tuning_graphs
from benchmarks.networks.scores import f1, quick_sweep, show, true_weights
from benchmarks.support import add_data_option, note, save_results
from pcg_dask.inference import edge_probabilities as pooling
from pcg_dask.store.reading import read_correlation, read_sample_sizes
from pcg_dask.store.stored_probabilities import read_probabilities

ALTERNATIVES = {
    "graph_prior._SMALLEST_SIZES": ((1.5, 1.5), (2.6, 2.6)),
    "graph_prior._HUB_SHAPES": ((1e3, 1e3),),
    "graph_prior._SIGN_COUNT": (1e9,),
    "graph_prior._BACKGROUND": (0,),
    "graph_prior._MOST_DENSITY": (0.5,),
    "pair_screening._RIDGE": (0, 5),
    "pair_screening._PARTNERS": ((30, 30, 20),),
    "chains.BURN_IN": (20,),
    "chains._START_ROUNDS": (0,),
}
_WIDE_ROWS = 70


def swept(data, truth):
    """Return a sweep, and the arguments of its correction followed by which candidates are edges."""
    with patch.object(pooling, "calibrated", wraps=pooling.calibrated) as correction:
        sweep = quick_sweep(data).load()
    is_edge = squareform(truth)[read_probabilities(sweep).pairs]
    return sweep, (*correction.call_args_list[0].args, is_edge)


def fitted_correction(tables):
    """Return the coefficients with the least logistic loss. Each table counts alike, whatever its edges."""

    def loss(coefficients):
        total = 0
        for *inputs, is_edge in tables:
            probability = pooling.calibrated(*inputs, coefficients).clip(1e-9, 1 - 1e-9)
            total -= np.log(np.where(is_edge, probability, 1 - probability)).sum() / is_edge.sum()
        return total

    return optimize.minimize(loss, [0.5, 1, 0.2], method="L-BFGS-B").x


def figures(sweep, truth):
    """Score chains that are run anew, without the frequencies."""
    found = pooling.edge_probabilities(read_correlation(sweep), read_sample_sizes(sweep), n_chains=4)
    probability = found.at(*np.triu_indices(found.p, 1))
    return {
        "F1": f1(probability >= found.cut, truth),
        "average precision": average_precision_score(truth, probability),
    }


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--constants", nargs="*", default=ALTERNATIVES, help="by default all")
    parser.add_argument("--draws", type=int, default=2)
    parser.add_argument("--rows", nargs="+", type=int, default=[50, 200])
    parser.add_argument("--graphs", nargs="+", help="by default all")
    add_data_option(parser)
    args = parser.parse_args(argv)
    narrow, wide = tuning_graphs(args.data), wide_tuning_graphs(args.data)
    graphs, cases, rows = narrow | wide, [], []
    sizes = [*product(args.rows, narrow), *product([_WIDE_ROWS], wide)]
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for seed, (n, name) in product(range(args.draws), sizes):
            if name not in (args.graphs or graphs):
                continue
            note(f"{name}, n = {n}, seed {seed}")
            truth = true_weights(graphs[name]) != 0
            sweep, inputs = swept(draw(name, graphs[name], n, seed), truth)
            cases.append(inputs)
            rows.append({"n": n, "setting": "current"} | figures(sweep, truth))
            for constant, value in ((each, value) for each in args.constants for value in ALTERNATIVES[each]):
                with patch(f"pcg_dask.inference.averaging.{constant}", value):
                    rows.append({"n": n, "setting": f"{constant} = {value}"} | figures(sweep, truth))
    means = pd.DataFrame(rows).groupby(["n", "setting"], sort=False).mean()
    for n, part in means.groupby("n"):
        show(part.loc[n], f"n = {n}")
    print(
        f"The correction's coefficients: {fitted_correction(cases).round(2)}; in use: {pooling.CALIBRATION}"
    )
    save_results(means.reset_index(), "chain_tuning", args)


if __name__ == "__main__":
    main()
