import csv
import io

import networkx as nx
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pcg_dask as pcg
from pcg_dask import InputError
from pcg_dask.results.export import _cell
from tests.selection.support import pairs

pytestmark = pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")

FORMULAS = ["=1+1", "+A1", "-A1", "@SUM(A1)", "'=1+1"]
PLAIN = ["p44/42", 'a,"b"', "x;=1+1", "<b>&amp;", "größe", "-12", "bell\x07"]


@pytest.fixture(scope="module")
def network(swept):
    return pcg.select(swept())


@pytest.fixture(scope="module")
def oddly_named(swept):
    return pcg.select(swept().assign_coords(row=FORMULAS + PLAIN, col=FORMULAS + PLAIN))


def test_csv_keeps_every_digit(network, tmp_path):
    network.save(tmp_path / "edges.csv")
    read = pd.read_csv(tmp_path / "edges.csv")
    pd.testing.assert_frame_equal(read, network.edges, rtol=1e-12)


def test_names_that_a_spreadsheet_would_run_are_quoted_and_the_rest_kept(oddly_named, tmp_path):
    oddly_named.save(tmp_path / "edges.csv")
    text = (tmp_path / "edges.csv").read_text(encoding="utf-8")
    written = {name for row in list(csv.reader(io.StringIO(text)))[1:] for name in row[:2]}
    assert written == {*PLAIN, *(f"'{name}" for name in FORMULAS)}
    assert '"x;=1+1"' in text


@given(st.lists(st.text("'=+-@\t\r\n\",; a1", min_size=1, max_size=4), min_size=2, max_size=30, unique=True))
def test_distinct_names_stay_distinct_and_none_starts_a_formula(names):
    (read,) = csv.reader(io.StringIO(",".join(map(_cell, names)), newline=""))
    assert len(set(read)) == len(names)
    assert not any(name.lstrip()[:1] in tuple("=+-@") for name in read if not name[1:].isdigit())


def test_graphml_holds_both_tables_and_the_methods(network, tmp_path):
    network.save(tmp_path / "network.graphml")
    graph = nx.read_graphml(tmp_path / "network.graphml")
    assert set(map(frozenset, graph.edges)) == pairs(network)
    assert dict(graph.nodes(data="degree")) == network.nodes["degree"].to_dict()
    for edge in network.edges.to_dict("records"):
        attributes = graph.edges[edge.pop("source"), edge.pop("target")]
        assert attributes == edge | {"weight": abs(edge["partial_correlation"])}
    assert network.describe() in graph.graph.values()


def test_graphml_and_the_summary_keep_names_as_text(oddly_named, tmp_path):
    oddly_named.save(tmp_path / "network.graphml")
    assert list(nx.read_graphml(tmp_path / "network.graphml")) == [*FORMULAS, *PLAIN[:-1], "bell\\x07"]
    names = [f"\x1b[2J{i}" for i in range(12)]
    assert "\x1b" not in repr(pcg.select(oddly_named.sweep.assign_coords(row=names, col=names)))


@pytest.mark.parametrize("name", ["edges.csv", "network.graphml"])
def test_only_an_earlier_export_is_replaced_without_force(network, tmp_path, name):
    path = tmp_path / name
    path.write_text("my,data\n1,2\n")
    with pytest.raises(InputError, match="--force"):
        network.save(path)
    assert path.read_text() == "my,data\n1,2\n"
    network.save(path, force=True)
    exported = path.read_bytes()
    network.save(path)
    assert path.read_bytes() == exported != b"my,data\n1,2\n"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("name", "message"), [("edges.xlsx", ".csv or .graphml"), ("no/edges.csv", "does not exist")]
)
def test_unusable_paths_are_refused(network, tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        network.save(tmp_path / name)


def test_an_export_with_the_first_header_is_still_ours(network, tmp_path):
    path = tmp_path / "edges.csv"
    path.write_text(
        "source,target,partial_correlation,frequency,frequency_error,sign_consistency,lower,upper\n"
    )
    network.save(path)
    assert len(pd.read_csv(path)) == len(network.edges)


def test_the_variables_and_the_matrix_are_exported(network, tmp_path):
    for table in ["nodes", "matrix"] * 2:
        network.save(tmp_path / f"{table}.csv", table=table)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "nodes.csv", index_col=0), network.nodes)
    matrix = pd.read_csv(tmp_path / "matrix.csv", index_col=0).rename_axis(None)
    pd.testing.assert_frame_equal(matrix, nx.to_pandas_adjacency(network.to_networkx(), weight="estimate"))
    with pytest.raises(InputError, match="--force"):
        network.save(tmp_path / "nodes.csv")
    with pytest.raises(InputError, match="Did you mean 'nodes'"):
        network.save(tmp_path / "other.csv", table="node")


@pytest.mark.parametrize("table", ["nodes", "matrix", "layout"])
def test_no_table_lets_a_spreadsheet_run_a_name(oddly_named, table, tmp_path):
    oddly_named.save(tmp_path / "table.csv", table=table)
    header, *rows = csv.reader(io.StringIO((tmp_path / "table.csv").read_text(encoding="utf-8")))
    assert [row[0] for row in rows] == [*(f"'{name}" for name in FORMULAS), *PLAIN]
    assert not any(name.startswith(tuple("=+@")) for name in header)
