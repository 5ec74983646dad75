"""How each constant of the refined rule and of the tests matters: `python -m benchmarks.networks.tuning`.

It uses other graphs and seeds than `benchmarks.networks.recovery`, which reports the figures.
"""

import argparse
import warnings
from itertools import product
from unittest.mock import patch

import pandas as pd
from threadpoolctl import threadpool_limits

import pcg_dask as pcg
from benchmarks.networks.graphs import draw, tuning_graphs
from benchmarks.networks.scores import adjacency, quick_sweep, scores, show, tested_scores
from benchmarks.support import add_data_option, note, save_results

ALTERNATIVES = {
    "inference.stepwise._DISCOUNT": (1, 5),
    "inference.stepwise._CHANCE_WEIGHT": (1.7,),
    "inference.stepwise._CHANCE_DEVIATIONS": (0.5,),
    "inference.stepwise._LEAST_GAIN": (0,),
    "inference.stepwise._HUB_DEGREE": (1000,),
    "inference.stepwise._FULL_SLACK_ROWS": (0, 200),
    "selection.pair_evidence._START": (2,),
    "selection.pair_evidence._DENSER": (1, 3),
    "inference.intervals._DEGREES_PER_NEIGHBOUR": (1, 3),
}


def figures(sweep, precision):
    found = adjacency(pcg.select(sweep, "refined"))
    return scores(found, precision) | tested_scores(pcg.edge_tests(sweep), precision)


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("constants", nargs="*", default=ALTERNATIVES, help="by default all")
    parser.add_argument("--draws", type=int, default=3)
    parser.add_argument("--rows", nargs="+", type=int, default=[50, 200, 1000])
    parser.add_argument("--graphs", nargs="+", help="by default all")
    add_data_option(parser)
    args = parser.parse_args(argv)
    graphs, rows = tuning_graphs(args.data), []
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", pcg.PCGWarning)
        for seed, n, name in product(range(args.draws), args.rows, args.graphs or graphs):
            note(f"{name}, n = {n}, seed {seed}")
            sweep = quick_sweep(draw(name, graphs[name], n, seed), 2).load()
            rows.append({"n": n, "setting": "current"} | figures(sweep, graphs[name]))
            for constant in args.constants:
                for value in ALTERNATIVES[constant]:
                    with patch(f"pcg_dask.{constant}", value):
                        rows.append(
                            {"n": n, "setting": f"{constant} = {value}"} | figures(sweep, graphs[name])
                        )
    means = pd.DataFrame(rows).groupby(["n", "setting"], sort=False).mean()
    for n in args.rows:
        show(means.loc[n], f"n = {n}")
    save_results(means.reset_index(), "selection_tuning", args)


if __name__ == "__main__":
    main()
