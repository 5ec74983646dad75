import io

import networkx as nx
import pandas as pd
import pytest
from click.testing import CliRunner

import pcg_dask as pcg
from pcg_dask.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("select") / "run.zarr"
    data = pcg.simulate("scale_free", p=12, n=300, seed=0)[0]
    pcg.sweep(data, [0.05, 0.1, 0.2, 0.4, 0.8], resampling="pairs", resamples=20, store=path, workers=0)
    return path


def select(*arguments):
    return CliRunner().invoke(main, ["select", *map(str, arguments)], catch_exceptions=False)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"threshold": 0.5, "rho": 0.05},
        {"rule": "pfer", "pfer": 3, "bound": "unimodal"},
        {"rule": "stars", "instability": 0.2},
        {"rule": "ebic", "gamma": 0},
    ],
)
def test_standard_output_is_only_the_table_that_python_gives(store, options):
    result = select(store, *(f"--{name}={value}" for name, value in options.items()))
    expected = pcg.select(pcg.open_sweep(store), **options)
    assert result.exit_code == 0
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(result.stdout)), expected.edges)
    assert repr(expected) in result.stderr
    assert all(f"Warning: {warning}" in result.stderr for warning in expected.warnings)


def test_with_a_file_the_summary_and_the_methods_are_the_output(store, tmp_path):
    result = select(store, "-o", tmp_path / "network.graphml", "--describe")
    assert f"Network of {len(nx.read_graphml(tmp_path / 'network.graphml').edges)} edges" in result.stdout
    assert "10 complementary pairs" in result.stdout


def test_someone_elses_file_is_replaced_only_with_force(store, tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("a,b\n1,2\n")
    assert select(store, "-o", path).exit_code == 1
    assert path.read_text() == "a,b\n1,2\n"
    assert select(store, "-o", path, "--force").exit_code == 0
    assert path.read_text().startswith("source,target,")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--rule", "cv"], "--resampling kfold"),
        (["--rule", "ebci"], "Did you mean 'ebic'"),
        (["--one-se"], "does not apply"),
        (["--rule", "pfer", "--rho", "0.05"], "out of reach"),
        (["-o", "edges.txt"], ".csv or .graphml"),
    ],
)
def test_a_mistake_gives_a_message_and_no_output(store, flags, message):
    result = select(store, *flags)
    assert (result.exit_code, result.stdout) == (1, "")
    assert message in result.stderr


def test_a_missing_store_is_named(tmp_path):
    result = select(tmp_path / "absent.zarr")
    assert result.exit_code == 1
    assert "absent.zarr" in result.stderr


@pytest.mark.parametrize(
    ("flag", "advice"), [("--resamples", "an option of `pcg-dask run`"), ("--rul", "Did you mean")]
)
def test_a_flag_of_another_command_is_traced_to_it(store, flag, advice):
    result = select(store, flag, 5)
    assert result.exit_code == 2
    assert advice in result.stderr


@pytest.mark.parametrize(("kind", "start"), [("svg", b"<?xml"), ("pdf", b"%PDF"), ("png", b"\x89PNG")])
def test_a_figure_replaces_only_an_earlier_one(store, tmp_path, kind, start):
    path = tmp_path / f"figure.{kind}"
    path.write_bytes(start)
    assert "--force" in select(store, "--figure", path).stderr
    assert select(store, "--figure", path, "--force").exit_code == 0
    first = path.read_bytes()
    assert select(store, "--figure", path).exit_code == 0
    assert path.read_bytes() == first
    assert first.startswith(start)
    assert len(first) > 5000


def test_the_tables_and_an_annotated_figure_on_a_saved_layout(store, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert select(store, "--nodes", "n.csv", "--matrix", "m.csv", "--save-layout", "l.csv").exit_code == 0
    network = pcg.select(pcg.open_sweep(store))
    pd.testing.assert_frame_equal(pd.read_csv("n.csv", index_col=0), network.nodes)
    pd.testing.assert_frame_equal(pd.read_csv("l.csv", index_col=0), network.layout())
    assert (pd.read_csv("m.csv", index_col=0) != 0).sum().tolist() == network.nodes["degree"].tolist()
    (tmp_path / "a.csv").write_text("name,label,group\nX1,Sleep,Body\n")
    assert select(store, "--figure", "f.svg", "--annotations", "a.csv", "--layout", "l.csv").exit_code == 0
    assert all(
        f">{text}</text>" in (tmp_path / "f.svg").read_text("utf-8") for text in ("Sleep", "Body", "X2")
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--figure", "f.jpg"], ".pdf or .svg or .png"),
        (["--annotations", "community"], "Add --figure"),
        (["--nodes", "e.csv"], "same path"),
        (["--figure", "f.svg", "--layout", "absent.csv"], "no file absent.csv"),
    ],
)
def test_a_mistake_in_one_output_leaves_none(store, tmp_path, monkeypatch, flags, message):
    monkeypatch.chdir(tmp_path)
    result = select(store, "-o", "e.csv", *flags)
    assert (result.exit_code, list(tmp_path.iterdir())) == (1, [])
    assert message in result.stderr


def test_the_intervals_and_the_case_dropping_coefficient(store, tmp_path, monkeypatch):
    monkeypatch.setitem(pcg.centrality_stability.__kwdefaults__, "subsamples", 10)
    result = select(store, "-o", tmp_path / "e.csv", "--intervals", tmp_path / "i.csv", "--case-dropping")
    network = pcg.select(store)
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "i.csv", index_col=0), network.centrality_intervals()
    )
    assert repr(pcg.centrality_stability(network)) in result.stdout


def test_graphml_carries_the_annotations(store, tmp_path):
    (tmp_path / "a.csv").write_text("name,label,group\nX1,<Sleep>\a,Body\nX2,,Mind\n")
    assert select(store, "-o", tmp_path / "n.graphml", "--annotations", tmp_path / "a.csv").exit_code == 0
    graph = nx.read_graphml(tmp_path / "n.graphml")
    assert nx.get_node_attributes(graph, "label") == {"X1": "<Sleep>\\x07"}
    assert nx.get_node_attributes(graph, "group") == {"X1": "Body", "X2": "Mind"}
