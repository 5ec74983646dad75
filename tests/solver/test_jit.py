import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pcg_dask
from pcg_dask.solver import tuning
from pcg_dask.solver.kernels import jit
from pcg_dask.solver.kernels.anderson import run_passes

pytestmark = pytest.mark.slow

SCRIPT = """
import numpy as np
from pcg_dask.solver.kernels.scaling import standardise
scale = np.empty(2)
standardise(4 * np.eye(2), scale, np.empty((2, 2)))
assert scale.tolist() == [2, 2]
print(len(standardise.compiled.stats.cache_misses), standardise.compiled.stats.cache_path)
"""


def start(folder, prelude="", **variables):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA")}
    command = [sys.executable, "-c", prelude + SCRIPT]
    return subprocess.Popen(
        command, cwd=folder, env=environment | variables, stdout=subprocess.PIPE, text=True
    )


def test_of_processes_that_start_together_only_one_compiles(tmp_path):
    processes = [start(tmp_path, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(3)]
    assert sorted(process.communicate()[0].split()[0] for process in processes) == ["0", "0", "1"]


def compilations(folder, prelude=""):
    process = start(folder, prelude, NUMBA_CACHE_DIR=str(folder / "cache"), TMPDIR=str(folder))
    output = process.communicate()[0]
    assert process.returncode == 0
    return int(output.split()[0])


def zero_the_middle(content):
    return content[:1000] + bytes(2000) + content[3000:]


def test_a_damaged_cache_is_compiled_afresh_and_mended(tmp_path):
    assert compilations(tmp_path) == 1
    for pattern, damage in (("*.nbi", lambda content: content[:40]), ("*.nbc", zero_the_middle)):
        (file,) = tmp_path.rglob(pattern)
        file.write_bytes(damage(file.read_bytes()))
        assert compilations(tmp_path) == 1
    assert compilations(tmp_path) == 0


def test_a_cache_that_can_be_neither_read_nor_replaced_is_passed_over(tmp_path):
    compilations(tmp_path)
    (index,) = tmp_path.rglob("*.nbi")
    index.unlink()
    index.mkdir()  # Permissions would not stop root.
    assert [compilations(tmp_path), compilations(tmp_path)] == [1, 0]


def test_kernels_run_where_no_file_can_grow(tmp_path):
    pytest.importorskip("resource")
    assert (
        compilations(tmp_path, "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))") == 1
    )


def test_kernels_run_without_numbas_undocumented_options(tmp_path):
    assert compilations(tmp_path, "import numba.core.cpu as cpu; del cpu.CPUTargetOptions") == 1


def test_only_a_constant_that_a_kernel_reads_makes_its_cache_stale(monkeypatch):
    before = jit._digest(run_passes._function)
    monkeypatch.setattr(tuning, "WIDE", 1)
    assert jit._digest(run_passes._function) == before
    monkeypatch.setattr(tuning, "LEAF_XI", 1)
    assert jit._digest(run_passes._function) != before


def test_a_kernel_in_any_folder_is_compiled_again_when_its_callee_changes(tmp_path):
    header = "from pcg_dask.solver.kernels.jit import inner, kernel\n"
    (tmp_path / "caller.py").write_text(f"{header}from callee import g\n@kernel\ndef f(x): return g(x)")
    for factor in (2, 30):
        (tmp_path / "callee.py").write_text(f"{header}@inner\ndef g(x): return {factor} * x")
        compilations(tmp_path, f"import caller; assert caller.f(1) == {factor}")


def test_unlike_cpus_share_no_cache_file(tmp_path):
    assert compilations(tmp_path) == 1
    assert compilations(tmp_path, "import os; os.environ['NUMBA_CPU_NAME'] = 'generic'") == 1
    assert len(list(tmp_path.rglob("*.nbi"))) == 2
    assert compilations(tmp_path) == 0


def test_an_unwritable_install_and_home_fall_back_to_a_temporary_cache(tmp_path):
    package = tmp_path / "pcg_dask"
    shutil.copytree(Path(pcg_dask.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    # Files where folders are needed stop even root from writing.
    for blocked in (package / "solver" / "kernels" / "__pycache__", tmp_path / "home"):
        blocked.touch()
    home = str(tmp_path / "home")
    variables = {"HOME": home, "XDG_CACHE_HOME": home, "TMPDIR": str(tmp_path)}
    for expected in ("1", "0"):
        misses, folder = start(tmp_path, **variables).communicate()[0].split(maxsplit=1)
        assert misses == expected
        assert "pcg-dask-kernels" in folder
