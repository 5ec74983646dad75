import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pcg_dask

pytestmark = pytest.mark.slow

SCRIPT = """
import numpy as np
from pcg_dask.solver.kernels.scaling import standardise
scale = np.empty(2)
standardise(4 * np.eye(2), scale, np.empty((2, 2)))
assert scale.tolist() == [2, 2]
print(len(standardise.stats.cache_misses), standardise.stats.cache_path)
"""


def start(folder, **variables):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA")}
    command = [sys.executable, "-c", SCRIPT]
    return subprocess.Popen(
        command, cwd=folder, env=environment | variables, stdout=subprocess.PIPE, text=True
    )


def test_of_processes_that_start_together_only_one_compiles(tmp_path):
    processes = [start(tmp_path, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(3)]
    assert sorted(process.communicate()[0].split()[0] for process in processes) == ["0", "0", "1"]


def test_an_unwritable_install_and_home_fall_back_to_a_temporary_cache(tmp_path):
    package = tmp_path / "pcg_dask"
    shutil.copytree(Path(pcg_dask.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    # Files where folders are needed stop even root from writing.
    for blocked in (package / "solver" / "kernels" / "__pycache__", tmp_path / "home"):
        blocked.touch()
    home = str(tmp_path / "home")
    variables = {"HOME": home, "XDG_CACHE_HOME": home, "TMPDIR": str(tmp_path)}
    for compilations in ("1", "0"):
        misses, folder = start(tmp_path, **variables).communicate()[0].split(maxsplit=1)
        assert misses == compilations
        assert "pcg-dask-kernels" in folder
