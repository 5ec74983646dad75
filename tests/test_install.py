"""The package works when installed outside the checkout. Its dependencies are borrowed from this environment."""

import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pandas as pd
import pytest

import pcg_dask as pcg
from tests.support import ROOT

pytestmark = pytest.mark.slow


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_wheel_runs_the_main_job(tmp_path):
    run(sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path, cwd=ROOT)
    venv.create(tmp_path / "env", symlinks=True, with_pip=True)
    scripts, packages = (
        Path(sysconfig.get_path(kind, "venv", {"base": tmp_path / "env"})) for kind in ("scripts", "purelib")
    )
    run(scripts / "pip", "install", "--no-deps", "--no-index", *tmp_path.glob("*.whl"), cwd=tmp_path)
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    where = run(scripts / "python", "-c", "import pcg_dask; print(pcg_dask.__file__)", cwd=tmp_path)
    assert Path(where.strip()).is_relative_to(packages)

    data, precision = pcg.simulate("hub", p=10, n=500)
    data.to_csv(tmp_path / "data.csv", index=False)
    command = shutil.which("pcg-dask", path=scripts)
    summary = run(command, "run", "data.csv", "-o", "run.zarr", "--resamples", "40", cwd=tmp_path)
    assert "800 converged" in summary
    run(command, "select", "run.zarr", "-o", "edges.csv", cwd=tmp_path)
    run(command, "report", "run.zarr", cwd=tmp_path)
    strongest = pd.read_csv(tmp_path / "edges.csv").iloc[0]
    assert precision[data.columns.get_loc(strongest.source), data.columns.get_loc(strongest.target)] != 0
    assert strongest.source in (tmp_path / "report.html").read_text()
