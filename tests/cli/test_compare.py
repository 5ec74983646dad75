import pandas as pd
import pytest
from click.testing import CliRunner

from pcg_dask.cli.main import main
from tests.comparison_support import two_groups

pytestmark = pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")


def test_the_command_and_a_config_give_the_same(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = two_groups((400, 400), planted=0.45).rename(columns={"X1": "=1+1"})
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
