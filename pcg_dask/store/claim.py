"""One driver at a time.

A driver writes a claim file of its own and then looks for others. Of two that start together at least
one sees the other, so this needs no lock, which object stores and many cluster file systems lack.
The winner closes the fences of all earlier runs, and puts its own writes behind a new one.
"""

from __future__ import annotations

import os
import random
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from pcg_dask._errors import InputError
from pcg_dask.store.files import TRANSIENT_PREFIX, random_name
from pcg_dask.store.location import ClaimLost, Location

_PREFIX = f"{TRANSIENT_PREFIX}driver-"
# A passing I/O error must not leave the claim in a finished store.
_RELEASE_PAUSES = (0, 0.01, 0.02, 0.04, 0.08, 0.16, 0.32)
HEARTBEAT_SECONDS = 2.0
# A driver on another machine is dead once we have watched its claim stand still for this long,
SILENCE_SECONDS = 15.0
# or at once if its last beat is this old, which allows for clocks that disagree.
STALE_SECONDS = 120.0
# Claims that this process has given up and could not delete.
_abandoned: set[str] = set()


def _machine() -> str:
    """Identify the space in which process ids mean the same; containers can share a host name."""
    parts = [socket.gethostname()]
    with suppress(OSError):
        parts.append(Path("/proc/sys/kernel/random/boot_id").read_text().strip())
        parts.append(str(Path("/proc/self/ns/pid").readlink()))
    return " ".join(parts)


def _is_alive(claim: dict[str, Any]) -> bool | None:
    """Say whether the claim's driver runs; None where only watching its heartbeat can tell."""
    if claim["machine"] != _machine():
        return False if time.time() - claim["time"] > STALE_SECONDS else None
    try:
        process = psutil.Process(claim["pid"])
        return process.status() != psutil.STATUS_ZOMBIE and abs(process.create_time() - claim["started"]) < 2
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return None


def _claims(location: Location) -> dict[str, dict[str, Any]]:
    """Read all claims. One that is unreadable after a crash, or abandoned, is empty."""
    claims = {}
    for name in location.names():
        if name.startswith(_PREFIX) and name.endswith(".json"):
            try:
                content = location.read_json(name)
            except ValueError:
                content = {}
            if content is not None:
                claims[name] = {} if name in _abandoned else content
    return claims


def live_driver(location: Location) -> dict[str, Any] | None:
    """Return the claim of the driver that seems to be at work, without waiting to make sure."""
    for claim in _claims(location).values():
        alive = bool(claim) and _is_alive(claim)
        if alive or (alive is None and time.time() - claim["time"] < SILENCE_SECONDS):
            return claim
    return None


class Claim:
    """The right to write a store, from construction to `release`.

    It fences the `location` that it is given, and so every copy of it that is made afterwards.
    """

    def __init__(self, location: Location) -> None:
        self.name = f"{_PREFIX}{random_name()}.json"
        self.progress: dict[str, Any] = {}
        self._location = location.behind(None)
        self._made_folder = location.folder is not None and not location.folder.exists()
        self._released = threading.Event()
        self._lost = False
        self._heartbeat = threading.Thread(target=self._keep_beating, name="pcg-dask-claim", daemon=True)
        try:
            self._acquire()
        except BaseException:
            self.release()
            raise
        location.fence = self._location.fence
        self._heartbeat.start()

    def check(self) -> None:
        if self._lost:
            raise ClaimLost.of(self._location)

    def release(self) -> None:
        self._released.set()
        if self._heartbeat.is_alive():
            self._heartbeat.join()
        for key in filter(None, (self._location.fence, self.name)):
            for pause in _RELEASE_PAUSES:
                with suppress(OSError):
                    time.sleep(pause)
                    self._location.behind(None).delete(key)
                    break
            else:
                _abandoned.add(self.name)
        if self._made_folder and self._location.folder is not None:
            with suppress(OSError):
                self._location.folder.rmdir()  # only succeeds if nothing was stored

    def _acquire(self) -> None:
        for attempts_left in (2, 1, 0):
            try:
                self._beat()
            except FileNotFoundError:
                # A driver that has just won takes a half-written claim for debris.
                self._beat()
            rival = self._live_rival()
            if rival is None:
                self._take_over()
                return
            if not attempts_left:
                raise InputError(
                    f"Another run is writing {self._location} (process {rival['pid']} on {rival['host']}). "
                    "Wait for it or stop it; `pcg-dask status` shows its progress."
                )
            # Two drivers that start together both step back, and return at different times.
            self._location.delete(self.name)
            time.sleep(random.SystemRandom().uniform(0.02, 0.25))

    def _live_rival(self) -> dict[str, Any] | None:
        for name, claim in _claims(self._location).items():
            if name == self.name:
                continue
            alive = bool(claim) and _is_alive(claim)
            if alive or (alive is None and self._is_beating(name, claim)):
                return claim
            self._location.delete(name)
        return None

    def _is_beating(self, name: str, claim: dict[str, Any]) -> bool:
        deadline = time.monotonic() + SILENCE_SECONDS
        while time.monotonic() < deadline:
            time.sleep(HEARTBEAT_SECONDS / 8)
            latest = self._location.read_json(name)
            if latest != claim:
                return latest is not None
        return False

    def _take_over(self) -> None:
        self._location.fence = fence = self._location.open_fence()
        # Whoever takes this claim away later will find the fence too.
        if self._location.read(self.name) is None:
            raise ClaimLost.of(self._location)
        # The fences, probes and half-written claims of earlier runs.
        for name in self._location.names():
            is_claim = name.startswith(_PREFIX) and name.endswith(".json")
            if name.startswith(TRANSIENT_PREFIX) and not is_claim and name != fence:
                self._location.delete(name)

    def _beat(self) -> None:
        owner = {"host": socket.gethostname(), "machine": _machine(), "pid": os.getpid()}
        times = {"started": psutil.Process().create_time(), "time": time.time()}
        self._location.write_json(self.name, owner | times | {"progress": self.progress})

    def _keep_beating(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            # A full disk or a dropped connection is for the run's own writes to report.
            with suppress(Exception):
                if self._location.read(self.name) is None or not self._location.may_write():
                    self._lost = True
                    return
                self._beat()
