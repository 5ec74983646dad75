import io
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner
from pandas.testing import assert_frame_equal

from pcg_dask.cli.main import main
from pcg_dask.simulation import GRAPHS, simulate

STAR = ("star", "-p", "4", "-n", "6")


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*arguments):
    return CliRunner().invoke(main, ["simulate", *arguments], catch_exceptions=False)


@pytest.mark.parametrize(("name", "separator"), [("d.csv", ","), ("d.tsv", "\t"), ("d.csv.gz", ",")])
def test_the_file_holds_what_python_returns(name, separator):
    result = run(*STAR, "--seed", "7", "-o", name)
    assert (result.exit_code, result.stdout) == (0, "")
    written = pd.read_csv(name, sep=separator)
    assert_frame_equal(written, simulate("star", 4, 6, seed=7)[0], rtol=1e-12, atol=0)


def test_without_a_file_the_table_goes_to_standard_output():
    printed = pd.read_csv(io.StringIO(run(*STAR, "--edges", "e.csv").stdout))
    assert_frame_equal(printed, simulate("star", 4, 6)[0], rtol=1e-12, atol=0)


def test_true_edges_are_partial_correlations():
    run(*STAR, "-o", "d.csv", "--edges", "e.csv")
    expected = ["source,target,partial_correlation", "X1,X2,0.5", "X1,X3,0.5", "X1,X4,0.5"]
    assert Path("e.csv").read_text().splitlines() == expected


@pytest.mark.parametrize("existing", [Path("d.csv"), Path("e.csv")])
def test_only_force_replaces_a_file(existing):
    existing.write_text("mine")
    refused = run(*STAR, "-o", "d.csv", "--edges", "e.csv")
    assert refused.exit_code == 1
    assert "--force" in refused.stderr
    assert list(Path().iterdir()) == [existing]
    assert existing.read_text() == "mine"
    assert run(*STAR, "-o", "d.csv", "--edges", "e.csv", "--force").exit_code == 0
    assert "X1" in existing.read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("hubs", "-p", "4", "-n", "6", "-o", "d.csv"), "Did you mean 'hub'"),
        (("star", "-p", "1", "-n", "6", "-o", "d.csv"), "p must be"),
        ((*STAR, "-o", "d.xlsx"), "End its name in"),
        ((*STAR, "-o", "d.csv", "--edges", "./d.csv", "--force"), "a file of its own"),
        ((*STAR, "-o", "d.csv", "--edges", "absent/e.csv"), "does not exist"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(arguments, message):
    result = run(*arguments)
    assert result.exit_code == 1
    assert message in result.stderr
    assert not list(Path().iterdir())


def test_help_names_every_graph():
    text = run("--help").stdout
    assert all(graph in text for graph in GRAPHS)
