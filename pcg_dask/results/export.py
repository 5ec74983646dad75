"""A selected network as CSV or GraphML, with every name kept as text."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pcg_dask._checks import one_of
from pcg_dask.results.destination import Destination
from pcg_dask.results.edge_table import EDGE_COLUMNS
from pcg_dask.results.node_table import NODE_COLUMNS
from pcg_dask.results.weighted_graph import WeightedGraph

if TYPE_CHECKING:
    import networkx as nx

# The tables of edges that the releases wrote.
_EDGE_HEADERS = [",".join(EDGE_COLUMNS[:count]) for count in (8, 13, len(EDGE_COLUMNS))]
_GRAPHML_MARK = "pcg_dask_methods"
_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")
_SIGNED_NUMBER = re.compile(r"[+-]\d+(\.\d+)?")
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def _headed(*headers: str) -> Callable[[str], bool]:
    return lambda text: text.splitlines()[0] in headers


# The formats of each table, and how an earlier export is known.
_FORMATS: dict[str, dict[str, Callable[[str], bool]]] = {
    "edges": {
        ".csv": _headed(*_EDGE_HEADERS),
        ".graphml": lambda text: f'<key id="{_GRAPHML_MARK}"' in text,
    },
    "nodes": {".csv": _headed(",".join(["variable", *NODE_COLUMNS]))},
    "intervals": {".csv": lambda text: text.startswith("variable,strength,strength_lower,")},
    "matrix": {".csv": lambda text: bool(re.match(r"network of (shrunken )?partial correlations,", text))},
    "layout": {".csv": _headed("variable,x,y")},
}


def destination(path: str | os.PathLike[str], table: str, force: bool) -> Destination:
    return Destination.of(path, _FORMATS[one_of(list(_FORMATS))("table", table)], force)


def table_destination(path: str | os.PathLike[str], columns: Iterable[str], force: bool) -> Destination:
    """Return the CSV file for any table with these columns. Write it with ``.write(csv_lines(table))``."""
    return Destination.of(path, {".csv": _headed(",".join(columns))}, force)


def csv_lines(table: pd.DataFrame) -> Iterator[str]:
    """Write the columns of a table, with every digit."""
    yield _line(*table.columns)
    for row in table.itertuples(index=False):
        yield _line(*row)


def matrix_lines(graph: WeightedGraph, weight_name: str) -> Iterator[str]:
    """Write the weights as a square table, a row at a time. Its corner says which weights they are."""
    yield _line(f"network of {weight_name}s", *graph.variables)
    matrix = graph.matrix(graph.weights)
    for name, start, stop in zip(graph.variables, matrix.indptr, matrix.indptr[1:], strict=False):
        cells = ["0"] * len(graph.variables)
        for column, weight in zip(matrix.indices[start:stop], matrix.data[start:stop], strict=True):
            cells[column] = _cell(weight)
        yield f"{_cell(name)},{','.join(cells)}\n"


def _line(*values: Any) -> str:
    return ",".join(map(_cell, values)) + "\n"


def _cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float | int | np.number):
        return str(value)
    text = csv_name(str(value))
    # Spreadsheets may also split at semicolons and tabs, which the csv module would leave unquoted.
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text


def csv_name(name: str) -> str:
    """Keep a spreadsheet from running a name. One that looks escaped is escaped again, so no two become one."""
    return "'" + name if _FORMULA.match(name) and not _SIGNED_NUMBER.fullmatch(name) else name


def graphml(graph: nx.Graph, methods: str, annotations: Mapping[str, Mapping[str, str]]) -> str:
    """Return the file's text. `annotations` maps an attribute's name to its text for some of the nodes."""
    import networkx as nx

    graph.graph[_GRAPHML_MARK] = _xml_text(methods)
    for attribute, texts in annotations.items():
        nx.set_node_attributes(graph, {name: _xml_text(text) for name, text in texts.items()}, attribute)
    taken = set(graph)
    spelled = {}
    for name in filter(_NOT_XML.search, graph):
        text = _xml_text(name)
        while text in taken:
            text += "_"
        taken.add(text)
        spelled[name] = text
    buffer = io.BytesIO()
    nx.write_graphml_xml(nx.relabel_nodes(graph, spelled), buffer, named_key_ids=True)
    return buffer.getvalue().decode()


def _xml_text(text: str) -> str:
    """Spell out the control characters, which XML cannot hold even as entities."""
    return _NOT_XML.sub(lambda found: ascii(found[0])[1:-1], text)
