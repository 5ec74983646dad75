"""A config's `cluster` section: workers from a batch queue, through dask-jobqueue.

A config is data. Its values reach a job script only as plain words, and whatever is shell code belongs
in the user's own Dask configuration, which dask-jobqueue reads.
"""

from __future__ import annotations

import os
import re
import shutil
import signal
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import dask
import psutil
from dask.utils import parse_bytes, parse_timedelta

from pcg_dask._checks import whole
from pcg_dask._errors import InputError, RunError, unknown_choice
from pcg_dask.workflow.clusters.worker_memory import check_memory, working_fraction
from pcg_dask.workflow.planning.plan import Plan

# For each kind: dask-jobqueue's class, and its names for the keys that only some kinds have.
_KINDS: dict[str, tuple[str, dict[str, str]]] = {
    "slurm": ("SLURMCluster", {"queue": "queue", "account": "account"}),
    "pbs": ("PBSCluster", {"queue": "queue", "account": "account", "resource_spec": "resource_spec"}),
    "sge": ("SGECluster", {"queue": "queue", "account": "project", "resource_spec": "resource_spec"}),
    "lsf": ("LSFCluster", {"queue": "queue", "account": "project"}),
    "moab": ("MoabCluster", {"queue": "queue", "account": "account", "resource_spec": "resource_spec"}),
    "oar": ("OARCluster", {"queue": "queue", "account": "project", "resource_spec": "resource_spec"}),
    "htcondor": ("HTCondorCluster", {"disk": "disk"}),
}
_OF_SOME_KINDS = ("queue", "account", "resource_spec", "disk")
_REQUIRED = ("kind", "jobs", "memory", "walltime")
_OTHER_NAMES = {"partition": "queue", "project": "account", "time": "walltime", "type": "kind"}
# Options of dask-jobqueue that are, or can start, shell code.
_CODE = (
    "job_script_prologue",
    "job_extra_directives",
    "job_directives_skip",
    "worker_extra_args",
    "worker_command",
    "local_directory",
    "python",
    "shebang",
)
# Queues differ in how they quote their directives, and all read these characters as text.
_PLAIN = re.compile(r"[\w./][\w.,:=/+@-]*")
_CLOCK = re.compile(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)")
_MAX_WORKERS = 10_000


@dataclass(frozen=True)
class JobQueue:
    """The checked section. `cores`, `processes` and `memory` (bytes) are a job's; `walltime` is in seconds."""

    kind: str
    jobs: int
    memory: int
    walltime: int
    cores: int = 1
    processes: int = 1
    queue: str | None = None
    account: str | None = None
    resource_spec: str | None = None
    parallel_environment: str | None = None
    disk: int | None = None
    interface: str | None = None
    host: str | None = None
    tls: bool = True
    dashboard_address: str | None = None
    log_directory: str = "pcg-dask-logs"
    _failures: list[str] = field(default_factory=list, init=False, repr=False, compare=False)

    @classmethod
    def from_mapping(cls, section: Mapping[str, Any]) -> JobQueue:
        """Check a section, without touching the queue. Call it in the main thread."""
        given = {key: value for key, value in section.items() if value is not None}
        _check_keys(given, [each.name for each in fields(cls) if each.init])
        kind = given["kind"] = str(given["kind"]).lower()
        if kind not in _KINDS:
            raise unknown_choice("kind of cluster", kind, _KINDS)
        for key in _OF_SOME_KINDS:
            if key in given and key not in _KINDS[kind][1]:
                raise InputError(f"cluster: {key} has no meaning for {kind}. Remove it.")
        if "parallel_environment" in given and kind != "sge":
            raise InputError(f"cluster: parallel_environment has no meaning for {kind}. Remove it.")
        _dask_jobqueue()
        given["walltime"] = _seconds(given["walltime"])
        given |= {key: _bytes(key, given[key]) for key in ("memory", "disk") if key in given}
        given |= _counts(given)
        given["log_directory"] = _log_directory(given.get("log_directory", cls.log_directory))
        for key in ("queue", "account", "resource_spec", "parallel_environment", "interface", "host"):
            if key in given:
                given[key] = _plain(key, given[key])
        given |= _network(given)
        return cls(**given)

    @property
    def count(self) -> int:
        """The most paths that are fitted at once: with one thread each, the most workers."""
        return self.jobs * self.cores

    def check(self, plan: Plan) -> None:
        """Refuse a plan that the workers could not hold, before anything is queued."""
        holder = f"each of a job's {self.processes} workers" if self.processes > 1 else "a job"
        threads = self.cores // self.processes
        check_memory(plan, self.memory // self.processes, threads, holder, working_fraction())

    @contextmanager
    def start(self) -> Iterator[Any]:
        """Yield a cluster that scales with the work. Leaving cancels its jobs."""
        from pcg_dask.workflow.clusters.queue_cluster import queue_cluster

        base = getattr(_dask_jobqueue(), _KINDS[self.kind][0])
        if shutil.which(command := base.job_cls.submit_command) is None:
            raise InputError(
                f"The config asks for {self.kind} jobs, and there is no {command} command here. Run it on "
                "the cluster's login node, or use this machine's cores with --workers."
            )
        self._failures.clear()
        with queue_cluster(base, self._options(), self.jobs, self.tls, self._failures.append) as cluster:
            yield cluster

    def raise_if_failed(self) -> None:
        """Raise if the queue will bring no more workers, so that the run does not wait for them."""
        if self._failures:
            raise RunError(self._failures[0])

    def _options(self) -> dict[str, Any]:
        """Give the keywords of dask-jobqueue's class. Those left out come from Dask's configuration."""
        from pcg_dask.workflow.clusters.local_cluster import LOOPBACK, dashboard_address

        def configured(key: str) -> Any:
            return dask.config.get(f"jobqueue.{self.kind}.{key}", None)

        # Workers retire before the queue kills them, and not all at once.
        stagger = min(self.walltime // 10, 300)
        arguments = ["--lifetime", f"{self.walltime - 2 * stagger}s", "--lifetime-stagger", f"{stagger}s"]
        # Even with no dashboard a worker serves HTTP, by default on every interface.
        arguments += ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
        if self.host == LOOPBACK:
            arguments += ["--host", LOOPBACK]
        scheduler = dict(configured("scheduler-options") or {})
        scheduler = {key: value for key, value in scheduler.items() if key not in ("host", "interface")}
        scheduler |= {"host": self.host} if self.host else {"interface": self.interface}
        scheduler["dashboard_address"] = (
            self.dashboard_address or scheduler.get("dashboard_address") or dashboard_address()
        )
        options = {
            "cores": self.cores,
            "processes": self.processes,
            "memory": self.memory,
            "interface": self.interface,
            "job_name": "pcg-dask",
            "log_directory": self.log_directory,
            "worker_extra_args": [*arguments, *(configured("worker-extra-args") or ())],
            "scheduler_options": scheduler,
        }
        hours, minutes, seconds = self.walltime // 3600, self.walltime // 60 % 60, self.walltime % 60
        if self.kind == "lsf":
            options["walltime"] = "{:02}:{:02}".format(*divmod(-(-self.walltime // 60), 60))
        elif self.kind != "htcondor":
            options["walltime"] = f"{hours:02}:{minutes:02}:{seconds:02}"
        if self.kind in ("sge", "htcondor"):
            options["job_extra_directives"] = self._directives(configured("job-extra-directives"))
        return options | {theirs: getattr(self, ours) for ours, theirs in _KINDS[self.kind][1].items()}

    def _directives(self, own: Any) -> list[str] | dict[str, Any]:
        """Return what dask-jobqueue leaves out of the scripts of SGE and HTCondor, with the user's own lines."""
        if self.kind == "htcondor":
            # HTCondor has no key for a wall time. Pools that schedule by one usually read MaxRuntime.
            overdue = f"JobStatus == 2 && time() - EnteredCurrentStatus > {self.walltime}"
            return {"MY.MaxRuntime": self.walltime, "periodic_remove": overdue} | dict(own or {})
        # Without these, a job has one slot, and runs in the queue's shell, which is often csh.
        ours = {"-S": "/bin/bash"}
        if self.cores > 1 or self.parallel_environment:
            ours["-pe"] = f"{self.parallel_environment or 'smp'} {self.cores}"
        given = {word for line in own or () for word in line.split()}
        return [*(f"{flag} {value}" for flag, value in ours.items() if flag not in given), *(own or ())]


def _dask_jobqueue() -> Any:
    """Import it. That takes over Ctrl-C, which is undone here, and fails outside the main thread."""
    if "dask_jobqueue" in sys.modules:
        return sys.modules["dask_jobqueue"]
    if any(find_spec(name) is None for name in ("dask_jobqueue", "cryptography")):
        raise InputError(
            "A cluster section needs dask-jobqueue and cryptography. Install pcg-dask with its jobqueue extra."
        )
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        return import_module("dask_jobqueue")
    finally:
        signal.signal(signal.SIGINT, on_interrupt)


def _check_keys(given: Mapping[str, Any], keys: list[str]) -> None:
    for key in given:
        if (name := str(key).replace("-", "_")) in _CODE:
            raise InputError(
                f"cluster: {key} can run shell commands, and a config never does. Set "
                f"jobqueue.{given.get('kind', 'slurm')}.{name.replace('_', '-')} in your own Dask "
                "configuration, such as ~/.config/dask/jobqueue.yaml."
            )
        if key in _OTHER_NAMES:
            raise InputError(f"Unknown key of cluster {key!r}. Did you mean {_OTHER_NAMES[key]!r}?")
        if key not in keys:
            raise unknown_choice("key of cluster", key, keys)
    if missing := [key for key in _REQUIRED if key not in given]:
        raise InputError(
            f"The cluster section needs {', '.join(missing)}. "
            "For example: kind: slurm, jobs: 10, memory: 4 GiB, walltime: 01:00:00."
        )


def _counts(given: Mapping[str, Any]) -> dict[str, int]:
    jobs = whole(1)("cluster: jobs", given["jobs"])
    cores = whole(1)("cluster: cores", given.get("cores", 1))
    processes = whole(1)("cluster: processes", given.get("processes", cores))
    if cores % processes:
        raise InputError(
            f"cluster: {processes} processes cannot share {cores} cores evenly. Omit processes for one a core."
        )
    if jobs * processes > _MAX_WORKERS:
        raise InputError(
            f"cluster: {jobs:,} jobs would start {jobs * processes:,} workers, and the limit is "
            f"{_MAX_WORKERS:,}. Ask for fewer jobs."
        )
    return {"jobs": jobs, "cores": cores, "processes": processes}


def _seconds(walltime: Any) -> int:
    """Read a wall time. Queues disagree on what 30 and 10:30 mean, so those are refused."""
    text, seconds = str(walltime).strip(), 0.0
    if clock := _CLOCK.fullmatch(text):
        days, hours, minutes, rest = (int(part or 0) for part in clock.groups())
        seconds = 86400 * days + 3600 * hours + 60 * minutes + rest
    elif length := re.fullmatch(r"(\d{1,9}(?:\.\d+)?) *(s|m|h|d)(?:ec|econd|in|inute|our|ay)?s?", text):
        seconds = 0 if text.endswith("ms") else parse_timedelta(length[1] + length[2])
    if seconds < 60:
        raise InputError(
            f"cluster: walltime is {walltime!r}. Give a minute or more, as hours:minutes:seconds (01:30:00) "
            "or with a unit (90 min, 12 h)."
        )
    return round(seconds)


def _bytes(key: str, size: Any) -> int:
    if not re.fullmatch(r"\d{1,9}(\.\d+)? *[MGT]i?B?", str(size), re.IGNORECASE) or not parse_bytes(size):
        raise InputError(f"cluster: {key} is {size!r}. Give one job's {key} with a unit, such as 4 GiB.")
    return parse_bytes(size)


def _plain(key: str, value: Any) -> str:
    if isinstance(value, bool | float) or not _PLAIN.fullmatch(str(value)):
        raise InputError(
            f"cluster: {key} is {value!r}, which cannot go into a job script as it is. "
            "Give text made of letters, digits and . , : = / + @ _ - with no spaces."
        )
    return str(value)


def _log_directory(value: Any) -> str:
    return _plain("log_directory", os.path.expanduser(value) if isinstance(value, str) else value)  # noqa: PTH111


def _network(given: Mapping[str, Any]) -> dict[str, Any]:
    """Check where the servers listen. Only the user can say which network the nodes share."""
    if not isinstance(given.get("tls", True), bool):
        raise InputError(f"cluster: tls is {given['tls']!r}. Give true or false.")
    dashboard = given.get("dashboard_address", "127.0.0.1:0")
    port = re.fullmatch(r"[\w.-]+:(\d{1,5})", str(dashboard))
    if port is None or int(port[1]) > 65535:
        raise InputError(
            f"cluster: dashboard_address is {dashboard!r}. Give a host and a port, such as 127.0.0.1:8787."
        )
    if "host" in given:
        return {}
    interface = given.get("interface") or dask.config.get(f"jobqueue.{given['kind']}.interface", None)
    known = sorted(psutil.net_if_addrs())
    if interface not in known:
        cause = "names no interface" if interface is None else f"names the interface {interface!r}"
        raise InputError(
            f"The cluster section {cause}, and this machine has: {', '.join(known)}. Set interface to the one "
            "on which the compute nodes reach it; the scheduler listens only there."
        )
    return {"interface": interface}
