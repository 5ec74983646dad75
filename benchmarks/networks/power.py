"""Does `power` predict the share of the edges that fresh studies find?

    python -m benchmarks.networks.power [--repeats 100] [--fresh 60] [--save]

Fresh studies are drawn here, by other code and seeds than `power` uses, and get a default sweep of 100
resamples. "From a pilot" is the mean prediction from networks that were selected in pilots of the same size.
For a real table, the truth is the network of all its rows, and fresh studies are subsamples with 32 resamples.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import pcg_dask as pcg
from benchmarks.support import add_data_option, note, print_table, real_table, save_results

# The graph, p, n, the answers of an item, and the rule.
CASES = {
    "random": ("random", 10, 150, None, {}),
    "scale-free": ("scale_free", 15, 60, None, {}),
    "fdr": ("ar2", 10, 100, None, {"fdr": 0.1}),
    "items": ("random", 8, 300, 4, {}),
}
REAL = {"bfi.csv": 200}


def fresh_network(precision, n, categories, rule, rng):
    covariance = np.linalg.inv(precision)
    values = rng.multivariate_normal(np.zeros(len(precision)), covariance, n)
    options = {}
    if categories:
        values = np.floor(categories * stats.norm.cdf(values / np.sqrt(covariance.diagonal())))
        options = {"correlation": "polychoric"}
    sweep = pcg.sweep(pd.DataFrame(values).add_prefix("x"), keep="frequencies", workers=0, **options)
    return pcg.select(sweep, **rule)


def sensitivity(network, precision):
    ends = (network.sweep.indexes["row"].get_indexer(network.edges[end]) for end in ("source", "target"))
    return np.count_nonzero(precision[*ends]) / np.count_nonzero(np.triu(precision, 1))


def trial(name, options):
    note(name)
    graph, p, n, categories, rule = CASES[name]
    precision, rng = pcg.simulate(graph, p, 1, seed=7)[1], np.random.default_rng(2024)
    predicted = pcg.power(
        precision, n, options.repeats, categories=categories, workers=0, **rule
    ).summary.loc[n]
    networks = [fresh_network(precision, n, categories, rule, rng) for _ in range(options.fresh)]
    found = [sensitivity(network, precision) for network in networks]
    pilots = [network for network in networks if len(network.edges)][: options.pilots]
    hoped = [pcg.power(pilot, n, 5, workers=0).summary.loc[n, "sensitivity"] for pilot in pilots]
    return beside(name, n, predicted, found) | {"from a pilot": np.mean(hoped)}


def real_trial(name, options):
    note(name)
    label, table = real_table(name, options.data)
    table, n, rng = table.dropna(), REAL[name], np.random.default_rng(2024)
    whole = pcg.select(pcg.sweep(table, resamples=8, workers=0), fdr=0.01)
    predicted = pcg.power(whole, n, options.repeats // 2, rule="probable", workers=0).summary.loc[n]
    precision, found = whole.refit().to_numpy(), []
    for _ in range(options.fresh // 2):
        sweep = pcg.sweep(table.sample(n, random_state=rng), resamples=32, keep="frequencies", workers=0)
        found.append(sensitivity(pcg.select(sweep), precision))
    return beside(label, n, predicted, found)


def beside(name, n, predicted, found):
    return {
        "case": name,
        "n": n,
        "predicted": predicted["sensitivity"],
        "its error": predicted["sensitivity_error"],
        "fresh": np.mean(found),
        "their error": stats.sem(found),
    }


def main(arguments=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--repeats", type=int, default=100)
    parser.add_argument("--fresh", type=int, default=60)
    parser.add_argument("--pilots", type=int, default=6)
    parser.add_argument("--only", nargs="+", choices=CASES | REAL, default=[*CASES, *REAL])
    add_data_option(parser)
    options = parser.parse_args(arguments)
    warnings.simplefilter("ignore", pcg.PCGWarning)
    results = pd.DataFrame([(real_trial if name in REAL else trial)(name, options) for name in options.only])
    save_results(results, "power", options)
    print_table(list(results), results.round(3).itertuples(index=False))


if __name__ == "__main__":
    main()
