"""How often the difference test tells apart variables, or edges, that are equal in truth.

    python -m benchmarks.networks.centrality [--draws 20] [--save]

The truth is a ring of 10 variables with one partial correlation, so every difference that is found is false.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Sequence
from itertools import combinations, product

import numpy as np
import pandas as pd

import pcg_dask as pcg
from benchmarks.support import add_data_option, save_results

P = 10


def false_shares(weight: float, n: int, seed: int) -> dict[str, float]:
    ring = np.roll(np.eye(P), 1, axis=0)
    covariance = np.linalg.inv(np.eye(P) - weight * (ring + ring.T))
    data = np.random.default_rng(seed).multivariate_normal(np.zeros(P), covariance, n)
    network = pcg.select(pcg.sweep(data, seed=seed, workers=0))
    names = network.nodes.index.tolist()
    true_pairs = {frozenset(pair) for pair in zip(names, np.roll(names, 1), strict=True)}
    edges = [
        tuple(pair)
        for pair in network.edges[["source", "target"]].to_numpy()
        if frozenset(pair) in true_pairs
    ]

    def share(items: list) -> float:
        found = [network.difference_test(*pair)["differ"] for pair in combinations(items, 2)]
        return float(np.mean(found)) if found else np.nan

    return {"edges_found": len(edges) / P, "strength": share(names), "edge": share(edges)}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=20)
    add_data_option(parser)
    options = parser.parse_args(arguments)
    warnings.simplefilter("ignore", pcg.PCGWarning)
    results = pd.DataFrame(
        {"weight": weight, "n": n, "seed": seed, **false_shares(weight, n, seed)}
        for weight, n, seed in product([0.15, 0.3], [200, 1000], range(options.draws))
    )
    save_results(results, "centrality", options)
    print(results.drop(columns="seed").groupby(["weight", "n"]).mean().round(3))


if __name__ == "__main__":
    main()
