import pandas as pd
from click.testing import CliRunner

import pcg_dask as pcg
from pcg_dask.cli.main import main
from tests.table_support import sweep


def test_a_store_is_the_truth_of_the_command_and_of_a_config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sweep(pcg.simulate("star", 4, 300)[0], store="pilot.zarr")
    (tmp_path / "plan.yaml").write_text("data: pilot.zarr\nn: [30, 300]\nrepeats: 2\nfdr: 0.05\nworkers: 0\n")
    flags = "--n 30,300 --repeats 2 --fdr 0.05 --workers 0 --summary s.csv --figure f.svg --describe"
    done = CliRunner().invoke(main, f"power pilot.zarr -o plan.zarr {flags}")
    from_config = CliRunner().invoke(main, "power plan.yaml -o plan.zarr")
    assert (done.exit_code, from_config.exit_code) == (0, 0), done.output + from_config.output
    assert done.stdout.startswith(from_config.stdout)
    assert "Warning: Selected weights flatter" in done.stderr
    assert pd.read_csv("s.csv", index_col="n").loc[300, "sensitivity"] == 1
    assert "Edges found" in (tmp_path / "f.svg").read_text()


def test_a_precision_matrix_is_read_with_its_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(pcg.simulate("star", 3, 1)[1], list("abc"), list("abc")).to_csv("truth.csv")
    done = CliRunner().invoke(main, "power truth.csv --n 300 --repeats 2 --workers 0")
    assert "2 edges among 3 variables" in done.stdout
    assert "Warning" not in done.stderr
    assert "--force" in CliRunner().invoke(main, "power truth.csv --summary truth.csv").stderr
