"""The tables of a comparison's report, as its page reads them."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pcg_dask._wording import printable
from pcg_dask.results.comparison import Comparison
from pcg_dask.results.differences import GROUP_COLUMNS
from pcg_dask.views.captions import LEVEL, STATISTICS
from pcg_dask.views.explorer_data import as_rows, drawn_variables
from pcg_dask.views.node_styling import Styling


def comparison_tables(result: Comparison, styling: Styling) -> dict[str, Any]:
    """Return each table `as_rows`, with its significant rows marked and the variables by position."""
    position = styling.layout.index.get_indexer
    edges, nodes = (table[table[["first", "second"]].any(axis=1)] for table in (result.edges, result.nodes))
    edges = edges.assign(row=position(edges["source"]), col=position(edges["target"]))
    nodes = nodes.assign(row=position(nodes.index), measure=nodes["measure"].str.replace("_", " "))
    pairwise = result.pairwise.assign(test=result.pairwise["test"].map(STATISTICS))
    return {
        "variables": as_rows(drawn_variables(styling)[["name", "label"]]),
        "edges": _marked(edges.drop(columns=["source", "target"]), "q_value"),
        "nodes": _marked(nodes, "q_value"),
        "pairwise": _marked(pairwise, "adjusted_p_value"),
    }


def _marked(table: pd.DataFrame, test: str) -> dict[str, Any]:
    groups = {name: table[name].map(printable) for name in GROUP_COLUMNS if name in table}
    return as_rows(table.assign(**groups, mark=np.where(table[test] <= LEVEL, "marked", "")))
