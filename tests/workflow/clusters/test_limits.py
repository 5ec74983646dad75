"""Memory, open files and threads: what the machine allows a run."""

import re
import sys
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from dask.sizeof import sizeof

import pcg_dask
from pcg_dask import _blas as blas
from pcg_dask._memory import machine_memory
from pcg_dask.loading.load import load_table
from pcg_dask.store.location import Location
from pcg_dask.workflow.clusters import targets, worker_memory
from pcg_dask.workflow.execution import fitting, tasks
from pcg_dask.workflow.execution.job import plan_sweep
from pcg_dask.workflow.planning.spec import Spec
from tests.advice import follow_advice


@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("0::/slurm/job_7/step_0", {"slurm/job_7/memory.max": 10**9, "slurm/job_7/step_0/memory.max": "max"}),
        ("0::/user.slice", {"user.slice/memory.high": 10**9, "user.slice/memory.max": 2 * 10**9}),
        ("0::/", {"memory.max": 10**9}),
        ("4:memory:/slurm/job_7", {"memory/slurm/job_7/memory.limit_in_bytes": 10**9, "memory.max": 5}),
    ],
)
def test_the_tightest_control_group_limits_memory(tmp_path, line, files):
    assert machine_memory(tmp_path) == psutil.virtual_memory().total
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": f"3:cpu:/other\n{line}"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert machine_memory(tmp_path) == 10**9


def test_local_workers_suit_the_machine(table, monkeypatch):
    def count(cores, memory, resamples=1000):
        monkeypatch.setattr(targets, "CPU_COUNT", cores)
        monkeypatch.setattr(targets, "machine_memory", lambda: memory)
        return targets.choose_target(
            None, None, plan_sweep(table, Spec(resamples=resamples), Location(None))
        ).count

    assert count(8, 64e9) == 8
    assert 1 < count(8, 1.5e9) < 8
    assert count(1, 64e9) == count(8, 0.4e9) == count(8, 64e9, resamples=20) == 0
    with pytest.raises(pcg_dask.InputError, match="this machine has"):
        count(8, 1e8)


@pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")
def test_the_limit_on_variables_follows_from_the_memory(monkeypatch):
    values = np.random.default_rng(0).normal(size=(30, 9000))
    monkeypatch.setattr(worker_memory, "machine_memory", lambda: 10**9)
    with pytest.raises(pcg_dask.InputError, match="9,000 variables") as refusal:
        pcg_dask.sweep(values, resampling="kfold")
    most = int(re.search(r"most_variable=(\d+)", str(refusal.value))[1])

    def need(p):
        spec = Spec.checked(resampling="kfold")
        return worker_memory._Need(load_table(values[:, :p], spec), spec, p).bytes

    assert need(most) <= 10**9 < need(most + 100)


def test_dask_knows_the_size_of_what_workers_hold():
    values = np.random.default_rng(0).normal(size=(2000, 100))
    plan = plan_sweep(values, Spec.checked(rho=0.01, resamples=1), Location(None))
    context = tasks.Context.of(plan)
    (sample,) = tasks.correlate(context, plan.table, (0,))
    fitted = fitting.fit_all(context, plan.table, [fitting.Unit(0, (0,), 0)])
    ((_, outcome),) = fitted.results
    assert values.nbytes < sizeof(plan.table) < 1.1 * values.nbytes
    assert sizeof(sample) > 8 * 100**2
    assert sizeof(fitted) > sizeof(outcome) > 8 * outcome.summaries["n_edges"].item() > 8000


def test_accelerate_gets_one_thread_and_its_setting_back(monkeypatch):
    modes = [0]
    library = SimpleNamespace(BLASGetThreading=lambda: modes[-1], BLASSetThreading=modes.append)
    monkeypatch.setattr(blas, "_accelerate", lambda: library)
    with blas.one_blas_thread():
        assert modes[-1] == 1
    assert modes[-1] == 0


FEW_FILES = """
import resource, sys
import pcg_dask
data = pcg_dask.simulate("ar2", p=4, n=50)[0]
hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
resource.setrlimit(resource.RLIMIT_NOFILE, (24, hard))
print(pcg_dask.sweep(data, rho=0.2, resamples=2, workers=2, progress=False).attrs["complete"])
resource.setrlimit(resource.RLIMIT_NOFILE, (100, 100))
try:
    pcg_dask.sweep(data, rho=0.2, resamples=2, workers=2)
except pcg_dask.InputError as error:
    print(error)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX limits")
def test_the_limit_on_open_files_is_raised_or_else_explained(processes):
    finished, refusal = processes.start(sys.executable, "-c", FEW_FILES).finish().splitlines()
    assert finished == "True"
    assert "2 workers need about 112 open files in this process, and its limit is 100" in refusal


def test_the_advice_on_too_little_memory(monkeypatch):
    values = np.random.default_rng(0).normal(size=(30, 4000))
    monkeypatch.setattr(worker_memory, "machine_memory", lambda: 270 * 2**20)

    def check(**options):
        spec = Spec.checked(resampling="kfold", **options)
        table = load_table(values, spec)
        worker_memory.check_variables(table, spec)

    assert len(follow_advice("too_little_memory", check).remedies) == 2
