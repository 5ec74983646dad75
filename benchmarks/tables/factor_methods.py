"""Ways of taking out common factors, each followed by the same default rule.

python -m benchmarks.tables.factor_methods [--draws 2] [--save]
"""

import argparse
import itertools

import numpy as np
import pandas as pd
from sklearn.decomposition import FactorAnalysis

from benchmarks.support import add_save_option, print_table, save_results
from benchmarks.tables.contamination import counted, our_graphs
from benchmarks.tables.planted import ALL_GRAPHS, CONTAMINATIONS, clean_rows, contaminated, frame


def shrunk_components(rows, count, to):
    """Set the first singular values to a share of the median one: 0 removes the components, 1 trims them."""
    left, values, right = np.linalg.svd(rows, full_matrices=False)
    values[:count] = to * np.median(values)
    return left * values @ right


def factor_analysis(rows, count):
    """Give the rows the covariance that is left when the fitted factors' is subtracted."""
    unique = np.sqrt(FactorAnalysis(count, svd_method="lapack", tol=0.1).fit(rows).noise_variance_)
    left, values, right = np.linalg.svd(rows / unique, full_matrices=False)
    values[:count] = np.sqrt(len(rows))
    return left * values @ right


def trials(options):
    cases = itertools.product(
        ("one factor", "three factors"), options.n, options.graphs, range(options.draws)
    )
    for name, n, graph, draw in cases:
        seed, count = options.first_seed + draw, CONTAMINATIONS[name].remedy["factors"]
        rows, truth = clean_rows(graph, options.p, n, seed)
        table = contaminated(name, rows, seed)
        scores = ((table - table.mean()) / table.std()).to_numpy()
        methods = {
            "Components removed": (frame(shrunk_components(scores, count, 0)), {"c": 0.45}),
            "Components trimmed": (frame(shrunk_components(scores, count, 1)), {}),
            "Factor analysis": (frame(factor_analysis(scores, count)), {}),
            "factors=N": (table, {"factors": count}),
            "factors='auto'": (table, {"factors": "auto"}),
        }
        for method, (data, settings) in methods.items():
            [(_, found)] = our_graphs(data, {method: {}}, **settings)
            yield {"planted": name, "n": n, "graph": graph, "seed": seed, "method": method} | counted(
                found, truth
            )


def main(arguments=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--draws", type=int, default=2)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("-p", type=int, default=50)
    parser.add_argument("-n", type=int, nargs="+", default=[250, 1000])
    parser.add_argument("--graphs", nargs="+", choices=ALL_GRAPHS[:-1], default=ALL_GRAPHS[:-1])
    add_save_option(parser)
    options = parser.parse_args(arguments)
    results = pd.DataFrame(trials(options))
    save_results(results, "factor_methods", options)
    results["f1"] = 2 * results.true / (results.true + results.false + results.edges)
    f1 = results.pivot_table("f1", "method", ["planted", "n"], sort=False)
    header = ["F1", *(f"{name}, n = {n:,}" for name, n in f1.columns)]
    print_table(header, ([method, *row.map("{:.2f}".format)] for method, row in f1.iterrows()))


if __name__ == "__main__":
    main()
