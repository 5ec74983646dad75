"""The table of variables: how central each is, how well its neighbours predict it, and its community."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr
from scipy.linalg import lapack

from pcg_dask._errors import InputError, warn
from pcg_dask.results.centrality import centralities
from pcg_dask.results.weighted_graph import WeightedGraph
from pcg_dask.store.reading import read_correlation

NODE_COLUMNS = (
    "degree",
    "strength",
    "expected_influence",
    "closeness",
    "betweenness",
    "predictability",
    "community",
    "bridge_strength",
)


def describe_variables(sweep: xr.Dataset, graph: WeightedGraph, community: pd.Series) -> pd.DataFrame:
    """Return the `NODE_COLUMNS`."""
    for message in centrality_warnings(graph):
        warn(message)
    labels = community.to_numpy()
    return centralities(graph).assign(
        degree=graph.degree,
        predictability=_predictability(sweep, graph),
        community=labels,
        bridge_strength=graph.totals(np.abs(graph.weights) * (labels[graph.rows] != labels[graph.cols])),
    )[list(NODE_COLUMNS)]


def centrality_warnings(graph: WeightedGraph) -> list[str]:
    if (absent := int((graph.weights == 0).sum())) <= len(graph.weights) / 10:
        return []
    return [
        f"The centralities understate this network: {absent:,} of its {len(graph.weights):,} edges are zero in "
        "the penalised fit, whose weights they use. Run the command that made the store again: that refits nothing, "
        "and the centralities then use the unshrunk weights."
    ]


def _predictability(sweep: xr.Dataset, graph: WeightedGraph) -> np.ndarray:
    """Return the R² of each variable's regression on its neighbours; NaN if they leave it no freedom."""
    explained = np.full(len(graph.variables), np.nan)
    try:
        correlation = read_correlation(sweep)
    except (InputError, OSError) as error:  # the other columns need no store
        warn(f"Predictability is unknown, because the store cannot be read. {error}")
        return explained
    if correlation is None:
        return explained
    joined = graph.matrix(np.ones(len(graph.rows)))
    for variable, neighbours in enumerate(np.split(joined.indices, joined.indptr[1:-1])):
        if len(neighbours) < sweep.attrs["n_samples"] - 1:
            members = np.r_[neighbours, variable]
            factor, failed = lapack.dpotrf(correlation.block(members, members))
            # The last pivot is the variance that the neighbours leave.
            explained[variable] = np.nan if failed else 1 - factor[-1, -1] ** 2
    return explained
