"""configs/cluster.yaml on a real Slurm: one node, with daemons of its own on loopback."""

import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import pytest
import yaml

import pcg_dask
from pcg_dask.cli.config import read_config
from tests.support import ROOT
from tests.workflow.clusters.harness import (
    LOOPBACK,
    ONE_BATCH_AND_MORE,
    PATIENCE_SECONDS,
    PCG_DASK,
    Processes,
    assert_same_sweep,
    free_port,
    listening_hosts,
    needs_jobqueue,
    paths_done,
    wait_until,
)

# A dozen processes start one after another, which takes minutes on a loaded machine.
pytestmark = [pytest.mark.slow, pytest.mark.timeout(900), needs_jobqueue]

EXAMPLE = ROOT / "configs" / "cluster.yaml"
RHO = "0.1,0.3"
SLURM_CONF = """\
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={controller_port}
SlurmdPort={node_port}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
KillWait=1
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=main Nodes=localhost Default=YES State=UP
PartitionName=stopped Nodes=localhost State=DOWN
"""


class Slurm:
    def __init__(self, conf):
        self.env = {"SLURM_CONF": str(conf), "DASK_JOBQUEUE__SLURM__DEATH_TIMEOUT": str(PATIENCE_SECONDS)}

    def __call__(self, *command):
        options = {"env": os.environ | self.env, "capture_output": True, "text": True, "timeout": 60}
        return subprocess.run([str(part) for part in command], **options).stdout.split()

    def jobs(self, states="PENDING,RUNNING"):
        return [int(job) for job in self("squeue", "--noheader", "--format=%i", f"--states={states}")]

    def drain(self):
        if jobs := self.jobs():
            self("scancel", *jobs)
        wait_until(lambda: not self.jobs("PENDING,RUNNING,COMPLETING"), "the jobs to end")


@pytest.fixture(scope="module")
def daemons():
    if missing := [tool for tool in ("munged", "slurmctld", "slurmd", "sbatch") if not shutil.which(tool)]:
        pytest.skip(f"needs {', '.join(missing)}; .ci/install-tools installs them")
    if os.geteuid():
        pytest.skip("Slurm's daemons need root")
    # Not pytest's folder: a socket's path is limited to about a hundred bytes.
    with tempfile.TemporaryDirectory(prefix="slurm-") as name, Processes(Path(name)) as processes:
        folder = Path(name)
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))
        files = [f"--{part}-file={folder}/munge.{part}" for part in ("key", "pid", "seed")]
        folder.chmod(0o755)
        munge = processes.start("munged", "--foreground", f"--socket={folder}/munge.socket", *files)
        munge.until((folder / "munge.socket").exists, "munged")
        conf = folder / "slurm.conf"
        conf.write_text(SLURM_CONF.format(folder=folder, controller_port=free_port(), node_port=free_port()))
        (folder / "state").mkdir()
        (folder / "spool").mkdir()
        slurm = Slurm(conf)
        controller = processes.start("slurmctld", "-D", env=slurm.env)
        node = processes.start("slurmd", "-D", "-N", "localhost", env=slurm.env)
        node.until(lambda: slurm("sinfo", "--noheader", "-p", "main", "--format=%t") == ["idle"], "the node")
        assert listening_hosts([controller.pid, node.pid]) == {LOOPBACK}
        yield slurm


@pytest.fixture
def slurm(daemons):
    yield daemons
    daemons.drain()


@pytest.fixture
def run_example(slurm, processes, tmp_path):
    """Run the example config, on a short grid, with some keys of its cluster section changed."""

    def start(env=None, cwd=tmp_path, **changes):
        path = EXAMPLE
        if changes:
            config, path = read_config(EXAMPLE), tmp_path / "changed.yaml"
            path.write_text(yaml.safe_dump(config | {"cluster": config["cluster"] | changes}))
        # A shell's background job, as pytest may be, passes on an ignored SIGINT.
        command = "env", "--default-signal=INT", *PCG_DASK, "run", path, "-o", "run.zarr", "--rho", RHO
        return processes.start(*command, env=slurm.env | (env or {}), cwd=cwd)

    return start


def test_the_example_survives_a_cancelled_job(slurm, run_example, gate, tmp_path):
    config = read_config(EXAMPLE)
    data, _ = pcg_dask.simulate(**config["simulate"])
    local = pcg_dask.sweep(data, RHO, resamples=config["resamples"], seed=config["seed"], workers=0)
    # The folder's name gets into the job script, with the certificates' paths.
    folder = tmp_path / "it's $(touch planted); 100% mine"
    folder.mkdir()

    run = run_example(env=gate.after(ONE_BATCH_AND_MORE), cwd=folder)
    run.until(lambda: len(gate.workers("started")) == 4 and gate.workers("held"), "two jobs of two workers")
    first_jobs = slurm.jobs()
    assert len(first_jobs) == 2
    assert listening_hosts([run.pid, *(pid for pid, _ in gate.workers("started"))]) == {LOOPBACK}

    slurm("scancel", gate.workers("held")[0][1])
    run.until(lambda: any(job not in first_jobs for _, job in gate.workers("started")), "a new job")
    assert paths_done(folder / "run.zarr") < config["resamples"]
    gate.open()
    assert "Warning: The cluster" not in run.finish()

    assert_same_sweep(folder / "run.zarr", local.compute(scheduler="synchronous"))
    assert slurm.jobs() == []
    assert sorted(path.name for path in folder.iterdir()) == ["pcg-dask-logs", "run.zarr"]
    assert not list(folder.rglob("*.pem"))
    logs = "".join(path.read_text() for path in folder.glob("pcg-dask-logs/*.err"))
    assert f"tls://{LOOPBACK}" in logs
    assert "tcp://" not in logs


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_cancels_its_jobs_and_no_others(slurm, run_example, stop):
    other = slurm("sbatch", "--parsable", "--partition=stopped", "--output=/dev/null", "--wrap=true")
    run = run_example(queue="stopped", env={"SCANCEL_PARTITION": "main"})
    run.until(lambda: len(slurm.jobs()) > 1, "a job in the queue")
    run.send_signal(stop)
    assert "resumes the run" in run.finish(status=130)
    assert slurm.jobs() == [int(other[0])]


def test_a_rejected_job(run_example):
    message = run_example(queue="nowhere").finish(status=1)
    assert "The queue refused a job" in message
    assert "invalid partition specified: nowhere" in message


def test_a_job_that_fails_before_its_worker_starts(run_example):
    prologue = {"DASK_JOBQUEUE__SLURM__JOB_SCRIPT_PROLOGUE": repr(["no-such-module load python || exit"])}
    message = run_example(env=prologue).finish(status=1)
    assert "ended before its worker connected" in message
    assert "no-such-module: command not found" in message


def test_a_job_that_is_cancelled_while_it_waits(slurm, run_example, tmp_path):
    """Until then it must count as waiting, although the user's own `squeue` would not list it."""
    calls, spy = tmp_path / "calls", tmp_path / "bin" / "squeue"
    spy.parent.mkdir()
    spy.write_text(f'#!/bin/sh\n{shutil.which("squeue")} "$@" && echo >>{calls}\n')
    spy.chmod(0o755)
    env = {"SQUEUE_STATES": "RUNNING", "PATH": f"{spy.parent}{os.pathsep}{os.environ['PATH']}"}
    run = run_example(queue="stopped", env=env)
    (job,) = run.until(slurm.jobs, "a job in the queue")
    run.until(lambda: calls.exists() and len(calls.read_text()) > 1, "two looks at the queue")
    slurm("scancel", job)
    assert f"Job {job} ended before its worker connected" in run.finish(status=1)
