import pandas as pd
import pytest
from click.testing import CliRunner

from pcg_dask.cli.main import main
from tests.comparison_support import chains

pytestmark = pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")


def test_the_command_and_a_config_give_the_same(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = chains((400, 400), planted=0.45).rename(columns={"X1": "=1+1"})
    data.to_csv("table.csv", index=False)
    (tmp_path / "run.yaml").write_text("data: table.csv\nby: arm\npermutations: 99\nworkers: 0\n")
    flags = (
        "compare table.csv --by arm --permutations 99 --workers 0 -o run.zarr --edges edges.csv --describe"
    )
    done, from_config = (CliRunner().invoke(main, line) for line in (flags, "compare run.yaml -o run.zarr"))
    assert (done.exit_code, from_config.exit_code) == (0, 0), done.output
    assert done.stdout.startswith(from_config.stdout)
    assert "van Borkulo" in done.stdout
    assert pd.read_csv("edges.csv").loc[0, ["source", "target"]].tolist() == ["'=1+1", "X4"]


def test_three_groups_with_their_tables_and_figure(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    chains((200, 200, 200), planted=0.45).to_csv("table.csv", index=False)
    line = "compare table.csv --by arm --permutations 39 --workers 0 -o run.zarr --edges e.csv --nodes n.csv"
    for ending in ("", " --figure f.svg"):  # the second run replaces the tables of the first
        done = CliRunner().invoke(main, line + ending)
        assert done.exit_code == 0, done.output
    assert "between 'a' and 'b' (adjusted p = 0.025) and between 'b' and 'c'" in done.stdout
    assert pd.read_csv("e.csv").columns[:4].tolist() == ["first_group", "second_group", "source", "target"]
    assert len(pd.read_csv("n.csv", index_col="variable").loc["X1"]) == 3 * 3
    assert "c (200 samples" in (tmp_path / "f.svg").read_text()
    assert "--force" in CliRunner().invoke(main, line.replace("n.csv", "table.csv")).stderr
