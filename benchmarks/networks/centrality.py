"""How far the centralities' intervals, difference test and case-dropping coefficient can be trusted.

    python -m benchmarks.networks.centrality {coverage,differences,dropping} [--draws N] [--save]

coverage: how often the 95% intervals hold the true degree and strength, on the known graphs.
differences: how often the test tells apart the variables, or edges, of a ring in which all are equal.
dropping: subsamples drawn from the stored correlations, beside whole analyses of subsamples of real rows.
"""

import argparse
import warnings
from collections.abc import Iterator, Sequence
from itertools import combinations, product

import numpy as np
import pandas as pd

import pcg_dask as pcg
from benchmarks.networks.graphs import draw, reported_graphs
from benchmarks.support import add_data_option, save_results

RING = 10


def default_network(data, seed: int = 0) -> pcg.Network:
    """Select from fewer resamples than usual: the intervals come from the chains."""
    return pcg.select(pcg.sweep(data, resamples=12, seed=seed, keep="frequencies", workers=0, progress=False))


def coverage(options: argparse.Namespace) -> Iterator[dict]:
    graphs = reported_graphs(options.data)
    for (name, precision), n, seed in product(graphs.items(), [50, 200, 1000], range(options.draws or 1)):
        root = np.sqrt(precision.diagonal())
        weights = np.abs(precision / np.outer(root, root)) * (1 - np.eye(len(root)))
        found = default_network(draw(name, precision, n, seed)).centrality_intervals()
        row = {"n": n, "graph": name, "seed": seed}
        for measure, truth in {"degree": (weights > 0).sum(axis=0), "strength": weights.sum(axis=0)}.items():
            lower, upper = found[f"{measure}_lower"], found[f"{measure}_upper"]
            row[measure] = ((lower <= truth) & (truth <= upper)).mean()
            row[f"{measure}_width"] = (upper - lower).mean()
        yield row


def differences(options: argparse.Namespace) -> Iterator[dict]:
    ring = np.roll(np.eye(RING), 1, axis=0)
    for weight, n, seed in product([0.15, 0.3], [200, 1000], range(options.draws or 20)):
        covariance = np.linalg.inv(np.eye(RING) - weight * (ring + ring.T))
        network = default_network(
            np.random.default_rng(seed).multivariate_normal(np.zeros(RING), covariance, n)
        )
        names = network.nodes.index.tolist()
        true = {frozenset(pair) for pair in zip(names, np.roll(names, 1), strict=True)}
        edges = [
            tuple(pair) for pair in network.edges[["source", "target"]].values if frozenset(pair) in true
        ]
        row = {"weight": weight, "n": n, "seed": seed}
        for kind, items in {"strength": names, "edge": edges}.items():
            found = [network.difference_test(*pair)["differ"] for pair in combinations(items, 2)]
            row[kind] = np.mean(found) if found else np.nan
        yield row


def dropping(options: argparse.Namespace) -> Iterator[dict]:
    data = pd.read_csv(options.data / "ptsd.csv")
    network = default_network(data)
    drawn = pcg.centrality_stability(network).correlations.groupby("dropped")["strength"].mean()
    for dropped, seed in product(drawn.index[::3], range(options.draws or 15)):
        part = default_network(data.sample(frac=1 - dropped, random_state=seed))
        real = part.nodes["strength"].corr(network.nodes["strength"])
        yield {"dropped": dropped, "seed": seed, "drawn": drawn[dropped], "real_rows": real}


STUDIES = {
    "coverage": (coverage, ["n"]),
    "differences": (differences, ["weight", "n"]),
    "dropping": (dropping, ["dropped"]),
}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--draws", type=int)
    add_data_option(parser)
    options = parser.parse_args(arguments)
    warnings.simplefilter("ignore", pcg.PCGWarning)
    study, keys = STUDIES[options.study]
    results = pd.DataFrame(study(options))
    save_results(results, f"centrality-{options.study}", options)
    print(results.drop(columns="seed").groupby(keys).mean(numeric_only=True).round(3))


if __name__ == "__main__":
    main()
