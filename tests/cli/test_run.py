import json
import os
import re
import shlex
import subprocess
import sys

import pandas as pd
import pytest
from click.testing import CliRunner

import pcg_dask as pcg
from pcg_dask.cli.main import main
from tests.support import ROOT, shared_file


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pcg.simulate("hub", p=10, n=200)[0].to_csv("data.csv", index=False)
    return tmp_path


def cli(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def run_config(name):
    result = cli("run", ROOT / "configs" / name, "-o", "run.zarr", "--workers", 0)
    assert result.exit_code == 0, result.stderr
    return result.stdout


def test_run_prints_a_summary_and_commands_that_work():
    result = cli(
        "run",
        "data.csv",
        "-o",
        "my run.zarr",
        "--resamples",
        10,
        "--rho",
        "0.2",
        "--rho",
        "0.1",
        "--workers",
        0,
    )
    assert "20 converged" in result.stdout
    assert "200 samples × 10 variables" in result.stderr
    commands = re.findall("pcg-dask (.*)", result.stdout)
    assert [cli(*shlex.split(command)).exit_code for command in commands] == [0, 0]
    edges = pd.read_csv("edges.csv")
    assert f"Network of {len(edges)} edges" in result.stdout
    assert f"{edges.source[0]} -- {edges.target[0]}" in result.stdout

    assert "10 of 10 done" in cli("status", "my run.zarr").stdout
    status = json.loads(cli("status", "my run.zarr", "--json").stdout)
    assert (status["state"], status["fits"]["converged"], status["driver"]) == ("complete", 20, None)


def test_scheduler_address(cluster):
    result = cli(
        "run", "data.csv", "-o", "run.zarr", "--resamples", 4, "--scheduler", cluster.scheduler_address
    )
    assert "80 converged" in result.stdout


def check_quickstart(output):
    assert float(re.search(r"F1 = ([\d.]+)", output)[1]) >= 0.9


def check_stability(output):
    assert "--rule pfer --pfer 1" in output
    assert pcg.select("run.zarr", "pfer").to_networkx().has_edge("mean radius", "mean area")


def check_cross_validation(output):
    assert "rule cv" in output
    assert pcg.open_sweep("run.zarr").held_out_score.shape == (10, 3, 20)


# cluster.yaml runs on a real queue, in tests/workflow/clusters/test_slurm.py.
@pytest.mark.parametrize("name", sorted({path.stem for path in (ROOT / "configs").iterdir()} - {"cluster"}))
def test_every_config_runs_and_gives_its_result(name):
    globals()[f"check_{name}"](run_config(f"{name}.yaml"))


def test_paths_are_relative_to_the_config_and_flags_override_it(folder):
    (folder / "study").mkdir()
    (folder / "study/run.yml").write_text(
        "data: ../data.csv\nstore: out.zarr\ntol: 1e-6\nn_rho: 3\nresamples: 50\nseed: 010\n"
        "scheduler: tcp://127.0.0.1:1\ndrop: [X1]\nmissing: null\n"
    )
    assert cli("run", "study/run.yml", "--resamples", 3, "--rho", 0.1, "--workers", 0).exit_code == 0
    sweep = pcg.open_sweep(folder / "study/out.zarr")
    assert sweep.precision.shape == (3, 1, 1, 9, 9)
    assert (sweep.settings["tol"], sweep.seed) == (1e-6, 10)


def test_config_keeps_names_that_old_yaml_reads_as_other_things(folder):
    pd.read_csv("data.csv").rename(columns={"X1": "NO", "X2": "007", "X3": "12:30"}).to_csv(
        "data.csv", index=False
    )
    (folder / "run.yaml").write_text(
        "data: data.csv\ncolumns: [NO, 007, 12:30]\nrho: 0.1\nresamples: 2\nworkers: 0"
    )
    assert cli("run", "run.yaml", "-o", "run.zarr").exit_code == 0
    assert list(pcg.open_sweep("run.zarr").row.values) == ["NO", "007", "12:30"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("data: data.csv\nresampels: 5", "Did you mean 'resamples'"),
        ("data: data.csv\nselect: {treshold: 0.9}", "Did you mean 'threshold'"),
        ("data: data.csv\nselect: {rule: pfer, bound: mb}", "resampling='pairs'"),
        ("data: data.csv\nselect: pfer", "must be a section"),
        ("simulate: {graph: hub, p: 10, n: 50, sed: 1}", "Did you mean 'seed'"),
        ("simulate: {graph: hub}", "needs graph, p and n"),
        ("dataset: wines", "Did you mean 'wine'"),
        ("seed: 1", "exactly one of"),
        ("data: data.csv\nworkers: 1\nscheduler: x", "only one of"),
        ("data: data.csv\nseed: 1\nseed: 2", "line 3.*'seed' is given twice"),
        ("data: [data.csv", "line 1"),
        ("data: !!python/object/apply:os.mkdir [made]", "not a valid config"),
        ("a: &a [1, 1]\nb: [*a, *a]", "aliases"),
        ("rho: " + "[" * 5000, "nested"),
        ("#" * 2**21, "limit is 1 MiB"),
        ("", "must hold"),
        ("data: absent.csv", "absent.csv"),
    ],
    ids=range(17),
)
def test_bad_configs_are_explained(folder, text, message):
    (folder / "run.yaml").write_text(text)
    result = cli("run", "run.yaml", "-o", "run.zarr")
    assert result.exit_code == 1
    assert re.search(message, result.stderr)
    assert sorted(path.name for path in folder.iterdir()) == ["data.csv", "run.yaml"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run data.csv", "-o run.zarr"),
        ("run data.csv -o data.csv", "run writes a store"),
        ("run data.csv -o data.csv/run.zarr", "Cannot write a store"),
        ("run data.csv -o run.zarr --rho a,b", "rho must be a finite number"),
        ("run data.csv -o run.zarr --workers -1", "at least 0"),
        ("run data.csv -o run.zarr --workers 1 --scheduler tcp://127.0.0.1:1", "only one"),
        ("run absent.yaml -o run.zarr", "Cannot read the config"),
        ("status absent.zarr", "no sweep at"),
    ],
)
def test_mistakes_give_a_message(folder, arguments, message):
    result = cli(*arguments.split())
    assert result.exit_code != 0
    assert message in result.stderr
    assert [path.name for path in folder.iterdir()] == ["data.csv"]


def test_dry_run_estimates_and_writes_nothing(folder):
    result = cli("run", "data.csv", "-o", "run.zarr", "--dry-run", "--resamples", 1000, "--c", "0.5,0.9")
    assert "40,000 fits" in result.stdout
    assert re.findall(r"^\w+", result.stdout, re.M) == ["Fits", "Grid", "Time", "Memory", "Disk"]
    assert not (folder / "run.zarr").exists()


def test_a_run_imports_only_what_it_uses(tmp_path):
    pcg.simulate("star", 8, 100)[0].to_csv(tmp_path / "table.csv", index=False)
    command = [sys.executable, "-X", "importtime", "-m", "pcg_dask", "run", "table.csv", "-o", "run.zarr"]
    done = subprocess.run([*command, "--workers", "0"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    imported = set(re.findall(r"^import time:.*\| +([\w.]+)$", done.stderr, re.M))
    assert "xarray" in imported
    slow = ("scipy.stats", "scipy.optimize", "sklearn", "matplotlib", "networkx", "distributed")
    assert not [name for name in imported if name.startswith(slow)]


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from pcg_dask.cli.main import main; main(['--help'], standalone_mode=False);"
        "assert not {'numpy', 'pandas', 'dask', 'numba'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "select" in done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fmri.csv", "gene_expression.csv"])
def test_real_tables_converge_at_default_settings(name):
    result = cli("run", shared_file(f"data/{name}"), "-o", "run.zarr", "--resamples", 10, "--workers", 0)
    assert "200 converged" in result.stdout


@pytest.mark.slow
def test_default_grid_holds_the_best_penalty_of_a_real_table():
    result = cli("run", shared_file("data/sanger.csv"), "-o", "run.zarr", "--workers", 0)
    assert "2,000 converged" in result.stdout
    assert "Extend the grid" not in result.stderr


def test_names_survive_a_pipe_with_a_legacy_encoding():
    pd.read_csv("data.csv").add_prefix("β").to_csv("data.csv", index=False)
    pcg.sweep("data.csv", resamples=10, n_rho=5, store="run.zarr", workers=0)
    command = [sys.executable, "-m", "pcg_dask", "select", "run.zarr"]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert done.returncode == 0, done.stderr
    assert "βX1," in done.stdout.decode()
