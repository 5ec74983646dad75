"""How central each variable of a weighted graph is, and which community it belongs to."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse

from pcg_dask.results.weighted_graph import WeightedGraph

MEASURES = ("strength", "expected_influence", "closeness", "betweenness")

# Paths start from every variable of a component up to this size, and in a larger one from a sample of half as many.
MOST_SOURCES = 2000

_DISTANCES_AT_ONCE = 4_000_000
_LOUVAIN_TRIES = 10
_LOUVAIN_EDGES = 10_000


def centralities(graph: WeightedGraph) -> pd.DataFrame:
    """Return the `MEASURES`, scaled as networkx scales them. An edge's length is 1/|w|."""
    p, sizes = len(graph.variables), np.abs(graph.weights)
    lengths = graph.matrix(np.divide(1, sizes, out=np.zeros(len(sizes)), where=sizes > 0))
    closeness, betweenness = np.zeros((2, p))
    labels = sparse.csgraph.connected_components(lengths, directed=False)[1]
    for members in np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1]):
        if len(members) > 1:
            distance, passing = _shortest_paths(lengths[members][:, members])
            # Wasserman and Faust's factor keeps a small component's variables from looking close to all.
            closeness[members] = (len(members) - 1) / (p - 1) / distance
            betweenness[members] = passing / max((p - 1) * (p - 2), 1)
    columns = graph.totals(sizes), graph.totals(graph.weights), closeness, betweenness
    return pd.DataFrame(dict(zip(MEASURES, columns, strict=True)), index=graph.variables)


def _shortest_paths(lengths: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Return, for a connected graph, each node's mean distance and the ordered pairs that it lies between."""
    n = lengths.shape[0]
    sources = np.arange(n)
    if n > MOST_SOURCES:
        sources = np.random.default_rng(0).permutation(n)[: MOST_SOURCES // 2]
    total, passing = np.zeros((2, n))
    for batch in np.array_split(sources, -(-len(sources) * n // _DISTANCES_AT_ONCE)):
        distances, parents = sparse.csgraph.dijkstra(lengths, indices=batch, return_predecessors=True)
        total += distances.sum(axis=0)
        # Count each node's descendants in each source's tree of shortest paths, from the leaves inwards.
        trees, beyond = np.arange(len(batch)), np.zeros(distances.shape)
        for farthest in np.argsort(distances, axis=1).T[:0:-1]:
            beyond[trees, parents[trees, farthest]] += beyond[trees, farthest] + 1
        beyond[trees, batch] = 0
        passing += beyond.sum(axis=0)
    other_sources = len(sources) - np.isin(np.arange(n), sources)
    return total / other_sources, passing * (n - 1) / other_sources


def communities(graph: WeightedGraph) -> np.ndarray:
    """Number the communities from 1, the largest first: the best of some seeded runs of Louvain's method."""
    import networkx as nx

    joined = nx.from_scipy_sparse_array(graph.matrix(np.abs(graph.weights)))
    found = [{node} for node in joined]
    if size := joined.number_of_edges():
        seeds = range(np.clip(_LOUVAIN_EDGES // size, 1, _LOUVAIN_TRIES))
        tries = [nx.community.louvain_communities(joined, seed=seed) for seed in seeds]
        found = max(tries, key=lambda parts: nx.community.modularity(joined, parts))
    labels = np.empty(len(graph.variables), int)
    for number, members in enumerate(sorted(found, key=lambda part: (-len(part), min(part))), 1):
        labels[list(members)] = number
    return labels
