import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import pcg_dask as pcg
from pcg_dask.cli.main import main

SMALL = "--resamples 4 --n-rho 4 --workers 0"


def command(line, status=0):
    result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    number = np.repeat(range(5), 60)
    table = pcg.simulate("star", p=4, n=300)[0].assign(subject=number, age=30 + 2.5 * number)
    table[:245].to_csv("table.csv", index=False)
    return table


@pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")
def test_a_store_is_run_and_then_shown_tested_and_checked():
    first = command(f"networks table.csv --by subject {SMALL} -o each.zarr --edges edges.csv")
    assert "4 networks among 4 variables" in first.stdout
    assert "Warning: Left out 1 of 5. '4': It has 5 rows" in first.stderr
    again = command("networks each.zarr --test age --tests age.csv --weights weights.csv --describe")
    assert again.stdout.startswith(first.stdout)
    assert "moderated t test" in again.stdout
    each = pcg.open_networks("each.zarr")
    for name, expected in {"edges": each.edges, "age": each.test("age")}.items():
        pd.testing.assert_frame_equal(pd.read_csv(f"{name}.csv"), expected, check_dtype=False)
    status = json.loads(command("status each.zarr --json --verify").stdout)
    assert (status["state"], status["networks_done"], status["paths_done"], status["paths_total"]) == (
        "complete",
        4,
        16,
        16,
    )
    assert "4 of 4 done; left out: '4'" in command("status each.zarr").stdout
    assert "--fdr needs the data" in command("networks each.zarr --fdr 0.1", 2).stderr
    assert "each.zarr/0" in command("select each.zarr", 1).stderr


def test_files_are_given_as_arguments_or_by_a_config(table, tmp_path):
    for subject in 0, 1:
        table[table["subject"] == subject].iloc[:, :4].to_csv(f"scan{subject}.csv", index=False)
    (tmp_path / "each.yaml").write_text("data: scan*.csv\nselect:\n  fdr: 0.2\n")
    by_config = command(f"networks each.yaml {SMALL}").stdout
    assert by_config == command(f"networks scan0.csv scan1.csv --fdr 0.2 {SMALL}").stdout
    assert "2 networks" in by_config
    assert "rule fdr" in by_config


def test_mistakes_are_refused_before_the_run(tmp_path):
    assert (
        "not an earlier output"
        in command("networks table.csv --by subject -o a.zarr --edges table.csv", 1).stderr
    )
    assert "Did you mean 'age'" in command("networks table.csv --by subject -o a.zarr --test agee", 1).stderr
    assert not (tmp_path / "a.zarr").exists()


@pytest.mark.slow
def test_windows_get_a_figure_and_a_report(tmp_path):
    command(f"networks table.csv --columns X* --window 100 --step 70 {SMALL} -o each.zarr --figure time.svg")
    command("report each.zarr -o each.html")
    assert "End of the window" in (tmp_path / "time.svg").read_text()
    assert "each window of 100 rows" in (tmp_path / "each.html").read_text()


@pytest.mark.parametrize(
    ("flags", "refusal"),
    [("--edges out.csv --weights out.csv", "same path"), ("--annotations community", "Add --figure")],
)
def test_outputs_that_cannot_all_be_written_are_refused_before_the_run(flags, refusal, tmp_path):
    assert refusal in command(f"networks table.csv --by subject {SMALL} -o each.zarr {flags}", 1).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["table.csv"]
