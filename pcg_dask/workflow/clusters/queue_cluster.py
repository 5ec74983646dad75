"""A dask-jobqueue cluster that detects failed jobs and replaces them.

Left alone, dask-jobqueue only logs a rejected submission, waits for ever for a job that died before its
worker connected, and never replaces a job of several workers.
"""

from __future__ import annotations

import asyncio
import itertools
import math
import os
import re
import shlex
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import dask
from dask.utils import parse_timedelta
from distributed import Adaptive, Security
from distributed.core import Status

from pcg_dask._errors import InputError, warn

_UNFINISHED = ("waiting", "no-worker", "queued", "processing")
# A job may have queued for hours, so a lull between two stages does not give it back.
_IDLE_CHECKS = 30
_SQUEUE_SECONDS = 10
_PAUSE_SECONDS = 60
_MOST_FAILED_STARTS = 3
_LOG_BYTES = 4096
_LOG_LINES = 8


@contextmanager
def queue_cluster(
    base: Any, options: dict[str, Any], jobs: int, tls: bool, fail: Callable[[str], None]
) -> Iterator[Any]:
    """Run a cluster of dask-jobqueue's class `base`. `fail` is told why, if no more workers will come."""
    logs, numbers = Path(options["log_directory"]).absolute(), itertools.count()

    cancel = _unfiltered(base.job_cls.cancel_command)

    class Cluster(base):
        job_cls = type("Job", (_WatchedJob, base.job_cls), {"cancel_command": cancel})

        def _new_worker_name(self, worker_number: int) -> str:
            # Dask documents this hook, despite its underscore.
            # Never reused, so a job that is still ending is not taken for its successor.
            return f"{self.name}-job{next(numbers)}"

    with ExitStack() as stack:
        try:
            logs.mkdir(parents=True, exist_ok=True)
            security = stack.enter_context(_certificates(logs)) if tls else None
            cluster = Cluster(name=f"pcg-dask-{uuid.uuid4().hex[:8]}", security=security, **options)
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(f"Cannot start the cluster: {error}. Check the cluster section.") from error
        stack.callback(cluster.close)
        cluster.adapt(
            Adaptive=_Scaler,
            minimum_jobs=1,
            maximum_jobs=jobs,
            wait_count=_IDLE_CHECKS,
            worker_key=_job_of_worker,
            processes=options["processes"],
            logs=logs,
            fail=fail,
        )
        yield cluster


@contextmanager
def _certificates(shared: Path) -> Iterator[Security]:
    """Use the certificates of Dask's configuration, or else throw-away ones that only this user can read."""
    if dask.config.get("distributed.comm.tls.ca-file", None):
        yield Security(require_encryption=True)
        return
    made = Security.temporary()
    with tempfile.TemporaryDirectory(prefix=".tls-", dir=shared, ignore_cleanup_errors=True) as folder:
        key, cert = Path(folder, "key.pem"), Path(folder, "cert.pem")
        key.write_text(made.tls_worker_key)
        cert.write_text(made.tls_worker_cert)
        files = {
            f"tls_{role}_{part}": str(path)
            for role in ("scheduler", "worker", "client")
            for part, path in (("key", key), ("cert", cert))
        }
        yield Security(require_encryption=True, tls_ca_file=str(cert), **files)


def _unfiltered(command: str) -> str:
    """Shield a Slurm command from the user's SQUEUE_ and SCANCEL_ variables, which would hide our jobs."""
    if command not in ("squeue", "scancel"):
        return command
    unset = [word for name in os.environ if name.startswith(f"{command.upper()}_") for word in ("-u", name)]
    return shlex.join(["env", *unset, command]) if unset else command


async def _output(command: str) -> str:
    done = await asyncio.to_thread(subprocess.run, command, shell=True, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr.strip() or done.stdout.strip() or f"exit status {done.returncode}")
    return done.stdout


def _job_of_worker(worker: Any) -> str:
    """Name a worker's job; the workers of a job with several have a number after its name."""
    return re.sub(r"(-job\d+)-\d+$", r"\1", str(worker.name))


class _WatchedJob:
    """Mixed into one of dask-jobqueue's jobs: quotes its paths, and records a rejection."""

    rejection: str | None = None
    last_seen: float | None = None

    def __init__(self: Any, scheduler: str, name: str, security: Security | None, **options: Any) -> None:
        def configured(key: str) -> Any:
            return dask.config.get(f"jobqueue.{self.config_name}.{key}", None)

        self.exit_marker = f"{name} has ended"
        files = security.get_tls_config_for_role("worker") if security else {}
        options["worker_extra_args"] = options["worker_extra_args"] + [
            f"--tls-{key.replace('_', '-')}={shlex.quote(str(Path(files[key]).absolute()))}"
            for key in ("ca_file", "cert", "key")
            if files.get(key)
        ]
        options["job_script_prologue"] = [
            f"trap 'echo {self.exit_marker} >&2' EXIT",
            # Dask's setting makes every p × p temporary a fresh mapping, paid for in page faults.
            "export DASK_DISTRIBUTED__NANNY__PRE_SPAWN_ENVIRON__MALLOC_TRIM_THRESHOLD_=None",
            *(configured("job-script-prologue") or ()),
        ]
        options["python"] = configured("python") or shlex.quote(sys.executable)
        super().__init__(scheduler, name, **options)  # type: ignore[call-arg]

    async def _submit_job(self: Any, script: str) -> str:
        if getattr(self, "use_stdin", False):
            # dask-jobqueue's own command for LSF discards the reason for a refusal. If it renames this
            # private method, only that reason is lost again.
            return await _output(f"{self.submit_command} < {shlex.quote(script)}")
        return await super()._submit_job(script)  # type: ignore[misc]

    async def start(self: Any) -> None:
        try:
            await super().start()  # type: ignore[misc]
        except (OSError, RuntimeError, ValueError) as error:
            said = str(error).rpartition("stderr:")[2].strip() or str(error)
            self.rejection = " ".join(said.split()).rstrip(".")
            self.status = Status.running

    async def close(self: Any) -> None:
        try:
            await super().close()  # type: ignore[misc]
        except OSError as error:
            warn(f"Job {self.job_id} could not be cancelled ({error}). Cancel it by hand.")
        self.status = Status.closed


class _Scaler(Adaptive):
    """Asks for whole jobs while tasks are waiting, and replaces those that have ended."""

    def __init__(
        self, cluster: Any, processes: int, logs: Path, fail: Callable[[str], None], **options: Any
    ) -> None:
        self._jobs, self._processes, self._logs, self._fail = cluster, processes, logs, fail
        self._had_workers = self._warned = self._busy = False
        self._failed_starts = 0
        self._paused_until = 0.0
        self._asked_queue = time.monotonic()
        super().__init__(cluster, **options)

    async def target(self) -> int:
        # A worker for each task: a job that is asked for late may queue for hours.
        groups = self._jobs.scheduler.task_groups.values()
        backlog = max((sum(group.states[state] for state in _UNFINISHED) for group in groups), default=0)
        wanted = math.ceil(backlog / self._processes) * self._processes
        return min(wanted, len(self.plan)) if time.monotonic() < self._paused_until else wanted

    async def adapt(self) -> None:
        if self._busy:
            return
        self._busy = True
        try:
            await self._drop_ended_jobs()
            if self.state == "running":
                await super().adapt()
        finally:
            self._busy = False

    async def _drop_ended_jobs(self) -> None:
        now, jobs = time.monotonic(), dict(self._jobs.workers)
        connected = {_job_of_worker(worker) for worker in self._jobs.scheduler.workers.values()}
        for name in connected & jobs.keys():
            if jobs[name].last_seen is None:
                self._had_workers, self._failed_starts = True, 0
            jobs[name].last_seen = now
        absent = {name: job for name, job in jobs.items() if name not in connected}
        unlisted = await self._unlisted([job.job_id for job in absent.values() if job.job_id])
        logs = await asyncio.to_thread(self._log_ends, list(absent.values()))
        # A nanny needs a moment to restart its worker.
        patience = parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))
        for name, job in absent.items():
            log = logs.get(job.job_id, "")
            lost = job.last_seen is not None and now - job.last_seen > patience
            if not (job.rejection or lost or job.job_id in unlisted or job.exit_marker in log):
                continue
            await self._jobs.scale_down([name])
            if job.rejection:
                others = any(not other.rejection for other in self._jobs.workers.values())
                self._report_failure(f"The queue refused a job: {job.rejection}.", fatal=not others)
            elif job.last_seen is None:
                self._failed_starts += 1
                if self._failed_starts >= (_MOST_FAILED_STARTS if self._had_workers else 1):
                    self._report_failure(self._describe_failed_start(job, log), fatal=not connected)

    def _report_failure(self, cause: str, *, fatal: bool) -> None:
        if fatal:
            self._fail(cause)
            self.stop(reason="failed")
            return
        self._paused_until = time.monotonic() + _PAUSE_SECONDS
        if not self._warned:
            self._warned = True
            warn(f"{cause} The run goes on with the jobs that it has, and tries again each minute.")

    def _describe_failed_start(self, job: Any, log: str) -> str:
        lines = [line for line in log.splitlines() if line.strip() and job.exit_marker not in line]
        ending = "".join(f"\n    {line}" for line in lines[-_LOG_LINES:])
        found = f"Its log in {self._logs} ends:{ending}\n" if ending else f"It left no log in {self._logs}. "
        return (
            f"Job {job.job_id} ended before its worker connected. {found}The nodes must see that folder and "
            f"this Python, and reach the scheduler at {self._jobs.scheduler_address}."
        )

    def _log_ends(self, jobs: list[Any]) -> dict[str, str]:
        """Read the end of each job's logs. Every queue puts the job's id in their names."""
        ends = {job.job_id: "" for job in jobs if job.job_id}
        with suppress(OSError):
            for path in sorted(self._logs.iterdir()) if ends else ():
                numbers = re.findall(r"\d+", path.name) + re.findall(r"\d+\.\d+", path.name)
                for job_id in ends.keys() & numbers:
                    with suppress(OSError), path.open("rb") as file:
                        file.seek(max(0, path.stat().st_size - _LOG_BYTES))
                        ends[job_id] += file.read().decode(errors="replace")
        return ends

    async def _unlisted(self, job_ids: list[str]) -> set[str]:
        """Ask Slurm which jobs are gone: one that is cancelled while it waits leaves no log."""
        if not job_ids or self._jobs.job_cls.config_name != "slurm":
            return set()
        if time.monotonic() - self._asked_queue < _SQUEUE_SECONDS:
            return set()
        self._asked_queue = time.monotonic()
        try:
            wanted = shlex.quote(",".join(job_ids))
            listed = await _output(f"{_unfiltered('squeue')} --noheader --all --format=%i --jobs={wanted}")
        except (OSError, RuntimeError) as error:
            return set(job_ids) if "Invalid job id" in str(error) else set()
        return set(job_ids) - set(listed.split())
