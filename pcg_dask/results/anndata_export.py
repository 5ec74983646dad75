"""A network written into an AnnData, where scanpy keeps its results on variables."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pcg_dask._errors import InputError
from pcg_dask._wording import listing
from pcg_dask.results.network_parts import NetworkParts
from pcg_dask.results.weighted_graph import WeightedGraph


def add_network(
    adata: Any, key: str, parts: NetworkParts, nodes: pd.DataFrame, params: dict[str, Any]
) -> None:
    """Fill `varp`, `var` and `uns`. Nothing is written unless every variable of the network is found."""
    if not all(hasattr(adata, name) for name in ("var_names", "varp", "uns")):
        raise InputError(f"Give the AnnData that the sweep was run on, not a {type(adata).__name__}.")
    if not isinstance(key, str) or not key or "/" in key:
        raise InputError(f"key must be a name without a slash, such as 'pcg', not {key!r}.")
    names, variables = pd.Index(adata.var_names), parts.variables
    if len(repeated := variables.intersection(names[names.duplicated()])):
        raise InputError(
            f"The AnnData repeats {listing(repeated)}. Call adata.var_names_make_unique() first."
        )
    if len(absent := variables.difference(names)):
        raise InputError(
            f"The AnnData's var_names lack {listing(absent)}. Give the one that the sweep was run on."
        )
    places = names.get_indexer_for(variables)

    def matrix(rows: np.ndarray, cols: np.ndarray, values: np.ndarray) -> Any:
        # Tools that read `varp` expect SciPy's matrices, whose product and indexing differ from its arrays'.
        return sparse.csr_matrix(WeightedGraph(names, places[rows], places[cols], values).matrix(values))

    graph = parts.graph
    adata.varp[f"{key}_partial_correlation"] = matrix(graph.rows, graph.cols, graph.weights)
    adata.varp[f"{key}_connectivities"] = matrix(graph.rows, graph.cols, np.abs(graph.weights))
    if (probabilities := parts.probabilities) is None:
        adata.varp.pop(f"{key}_probability", None)
    else:
        adata.varp[f"{key}_probability"] = matrix(*probabilities.pairs, probabilities.probability)
    nodes = nodes.assign(community=pd.Categorical(nodes["community"].astype(str)))
    for name, column in nodes.reindex(names).items():
        adata.var[f"{key}_{name}"] = column.array
    adata.uns[key] = {"connectivities_key": f"{key}_connectivities", "params": params}
