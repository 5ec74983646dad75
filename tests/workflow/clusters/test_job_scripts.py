"""The `cluster` section of a config, and the job scripts that it becomes, for every kind of queue."""

import itertools
import os
import shutil
import subprocess
import sys
from pathlib import Path

import dask
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

import pcg_dask
from pcg_dask.cli.main import main
from pcg_dask.workflow.clusters.jobqueue import JobQueue
from tests.support import ROOT
from tests.workflow.clusters.harness import LOOPBACK, needs_jobqueue, wait_until

pytestmark = needs_jobqueue

EXAMPLE = ROOT / "configs" / "cluster.yaml"
SECTION = {"kind": "slurm", "jobs": 1, "memory": "4 GiB", "walltime": "01:30:00", "host": LOOPBACK}
TEXT_KEYS = ("queue", "account", "resource_spec", "interface", "host", "log_directory", "dashboard_address")
AWKWARD = "it's $(touch planted); `touch planted` 100% mine"


def section(**changes):
    return JobQueue.from_mapping(SECTION | changes)


def executable(path, script):
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o755)
    return path


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"kind": "slrum"}, "Did you mean 'slurm'"),
        ({"partition": "long"}, "Did you mean 'queue'"),
        ({"core": 2}, "Did you mean 'cores'"),
        ({"memory": None, "jobs": None}, "needs jobs, memory"),
        ({"memory": 4}, "with a unit"),
        ({"memory": "0 GiB"}, "with a unit"),
        ({"walltime": 30}, "hours:minutes:seconds"),
        ({"walltime": "10:30"}, "hours:minutes:seconds"),
        ({"walltime": "90000 ms"}, "hours:minutes:seconds"),
        ({"jobs": 0}, "jobs"),
        ({"jobs": 5001, "cores": 2}, "10,002 workers"),
        ({"cores": 4, "processes": 3}, "evenly"),
        ({"disk": "1 GB"}, "no meaning for slurm"),
        ({"parallel_environment": "smp"}, "no meaning for slurm"),
        ({"kind": "sge", "parallel_environment": "smp 2\nrm x"}, "cannot go into a job script"),
        ({"tls": "no"}, "true or false"),
        ({"dashboard_address": ":8787"}, "a host and a port"),
        ({"host": None}, "names no interface"),
        ({"host": None, "interface": "absent0"}, "names the interface 'absent0'"),
        ({"job_script_prologue": ["module load python"]}, r"jobqueue\.slurm\.job-script-prologue"),
        ({"python": "python3"}, "can run shell commands"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(pcg_dask.InputError, match=message):
        section(**changes)


@pytest.mark.parametrize(
    ("text", "seconds"), [("01:30:00", 5400), ("90 min", 5400), ("1.5h", 5400), ("2-00:00:01", 172801)]
)
def test_wall_times(text, seconds):
    assert section(walltime=text).walltime == seconds


@pytest.mark.parametrize("key", TEXT_KEYS)
@given(before=st.text("ab1/.", max_size=3), after=st.text("ab1/.", max_size=3))
def test_text_that_a_shell_or_a_queue_would_read_is_refused(key, before, after):
    for character in " \t\n\r\0;&|$`'\"\\()<>#%*?!{}[]":
        with pytest.raises(pcg_dask.InputError, match=f"cluster: {key} is"):
            section(kind="pbs", **{key: before + character + after})


@pytest.fixture
def script_of(tmp_path, monkeypatch):
    """Start a section's cluster in an awkward folder, with a submit command that keeps the script and refuses."""
    kept, folder = tmp_path / "script", tmp_path / AWKWARD
    folder.mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setenv("KEPT", str(kept))
    # A script comes as a file, on standard input (LSF), or as the last argument (OAR).
    keep = 'for last; do :; done; if [ -f "$last" ]; then cat "$last"; elif [ $# = 0 ]; then cat; '
    keep += 'else printf "# %s\\n" "$*" | head -n 1; echo "$last"; fi >"$KEPT"; echo no room >&2; exit 1'
    for command in ("sbatch", "qsub", "bsub", "msub", "oarsub", "condor_submit"):
        executable(tmp_path / "bin" / command, keep)
    executable(tmp_path / "bin" / "lsid", "echo IBM Spectrum LSF 10.1.0.0")
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")

    def script(**changes):
        queue = section(**changes)
        with dask.config.set({"distributed.adaptive.interval": "20ms"}), queue.start():
            wait_until(lambda: queue._failures, "the submission")
        with pytest.raises(pcg_dask.RunError, match="The queue refused a job: no room"):
            queue.raise_if_failed()
        return kept.read_text()

    return script


def worker_arguments(script):
    if shutil.which("bash") is None:
        pytest.skip("needs bash")
    return subprocess.run(
        ["bash", "-c", script], capture_output=True, text=True, check=True
    ).stdout.splitlines()


@pytest.fixture
def echoing_python(tmp_path, monkeypatch):
    monkeypatch.setattr(
        sys, "executable", str(executable(tmp_path / "my env" / "python", 'printf "%s\\n" "$@"'))
    )


@pytest.mark.filterwarnings("ignore:OAR Job memory")
@pytest.mark.usefixtures("echoing_python")
@pytest.mark.parametrize(
    ("kind", "directives"),
    [
        ("slurm", ["#SBATCH -p long", "#SBATCH -A lab-7", "#SBATCH -t 01:30:00", "#SBATCH --mem=4G"]),
        ("pbs", ["#PBS -q long", "#PBS -A lab-7", "#PBS -l walltime=01:30:00", "ncpus=2:mem=4"]),
        ("moab", ["#PBS -q long", "#PBS -A lab-7", "#PBS -l walltime=01:30:00"]),
        ("sge", ["#$ -q long", "#$ -P lab-7", "#$ -l h_rt=01:30:00", "#$ -pe smp 2\n", "#$ -S /bin/bash"]),
        ("lsf", ["#BSUB -q long", "lab-7", "#BSUB -W 01:30\n", "#BSUB -n 2"]),
        ("oar", ["-q long", "--project lab-7", "walltime=01:30:00"]),
    ],
)
def test_a_script_asks_for_the_job_and_passes_paths_as_text(script_of, tmp_path, kind, directives):
    script = script_of(kind=kind, cores=2, queue="long", account="lab-7")
    assert [directive for directive in directives if directive not in script] == []

    arguments = worker_arguments(script)
    assert arguments[2].startswith(f"tls://{LOOPBACK}:")
    (key,) = [Path(each.partition("=")[2]) for each in arguments if each.startswith("--tls-key=")]
    assert key.parents[1] == tmp_path / AWKWARD / "pcg-dask-logs"
    assert not key.exists()
    assert not list(tmp_path.rglob("planted"))

    value = dict(itertools.pairwise(arguments))
    assert (value["--nworkers"], value["--nthreads"], value["--memory-limit"]) == ("2", "1", "2.00GiB")
    assert 4500 < int(value["--lifetime"][:-1]) + int(value["--lifetime-stagger"][:-1]) < 5400


def test_htcondor(script_of):
    with pytest.raises(pcg_dask.InputError, match="disk"):
        script_of(kind="htcondor")
    script = script_of(kind="htcondor", cores=2, disk="1 GB")
    assert "MY.DaskWorkerCores = 2" in script
    assert "MY.DaskWorkerDisk = 1000000000" in script
    assert "MY.MaxRuntime = 5400\n" in script
    assert "periodic_remove = JobStatus == 2 && time() - EnteredCurrentStatus > 5400\n" in script
    with dask.config.set({"jobqueue.htcondor.job-extra-directives": {"periodic_remove": "false"}}):
        assert script_of(kind="htcondor", disk="1 GB").count("periodic_remove = false") == 1


def test_sge_asks_for_a_slot_for_each_core(script_of):
    assert "-pe" not in script_of(kind="sge").partition("trap")[0]
    assert "#$ -pe sharedmem 8\n" in script_of(
        kind="sge", cores=8, processes=2, parallel_environment="sharedmem"
    )
    with dask.config.set({"jobqueue.sge.job-extra-directives": ["-pe omp 8"]}):
        lines = script_of(kind="sge", cores=8).splitlines()
    assert [line for line in lines if line.startswith("#$ -pe")] == ["#$ -pe omp 8"]


@pytest.mark.usefixtures("echoing_python")
def test_shell_lines_come_from_the_users_own_dask_configuration(script_of):
    own = {"job-script-prologue": ["echo loaded"], "worker-extra-args": ["--resources", "licence=1"]}
    with dask.config.set({f"jobqueue.slurm.{key}": value for key, value in own.items()}):
        arguments = worker_arguments(script_of(tls=False))
    assert arguments[0] == "loaded"
    assert arguments[3].startswith(f"tcp://{LOOPBACK}:")
    assert "licence=1" in arguments


@pytest.fixture
def no_queue(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path))


@pytest.mark.slow
@pytest.mark.usefixtures("no_queue")
class TestTheExampleAwayFromACluster:
    def run(self, *arguments, config=EXAMPLE):
        return CliRunner().invoke(main, ["run", str(config), "-o", "run.zarr", *arguments])

    def test_a_dry_run_counts_the_queues_workers(self, tmp_path):
        result = self.run("--dry-run")
        assert result.exit_code == 0, result.output
        assert "8,000 fits" in result.stdout
        assert "on 4 workers" in result.stdout
        assert not list(tmp_path.iterdir())

    def test_the_missing_command_is_named(self, tmp_path):
        result = self.run()
        assert result.exit_code == 1
        assert "no sbatch command here" in result.stderr
        assert not list(tmp_path.iterdir())

    def test_workers_overrides_the_section(self):
        result = self.run("--workers", "0", "--resamples", "10")
        assert result.exit_code == 0, result.output
        assert pcg_dask.open_sweep("run.zarr").attrs["complete"]

    def test_jobs_that_are_too_small_are_refused_before_any_is_queued(self, tmp_path):
        small = tmp_path / "small.yaml"
        small.write_text(EXAMPLE.read_text().replace("4 GiB", "200 MiB"))
        assert "each of a job's 2 workers has 100.00 MiB" in self.run(config=small).stderr


def test_the_hooks_that_we_override_are_still_called():
    """Their names are private, and an override of a renamed one would be ignored."""
    section()
    jobqueue = sys.modules["dask_jobqueue"]
    assert "_submit_job" in jobqueue.core.Job.start.__code__.co_names
    assert "_new_worker_name" in jobqueue.JobQueueCluster.new_worker_spec.__code__.co_names
