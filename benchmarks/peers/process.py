"""A peer in a process of its own, which times itself and can be ended when it overruns.

The process runs in a scratch folder and first prints `reply VERSION`. For each request line
`SOLVER P TOLERANCE C RHO...` it reads the file `correlation`, writes `precisions` (both raw float64)
and prints `reply CPU WALL` or `reply error MESSAGE`. Neither start-up nor files are timed.
"""

from __future__ import annotations

import subprocess
import sys
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from benchmarks.support import Run, one_thread_environment

_HERE = Path(__file__).resolve().parent

# Each peer's command, and the solvers that it offers.
PEERS = {
    "pcglassoFast": (["Rscript", str(_HERE / "serve.R"), "pcglassoFast"], ("dual", "primal")),
    "PyPI pcglasso": ([sys.executable, str(_HERE / "serve.py")], ("dual", "primal")),
    "PCGLASSO": (["Rscript", str(_HERE / "serve.R"), "PCGLASSO"], ("splitting",)),
}


class PeerError(RuntimeError):
    """The peer is absent, crashed, or raised an error."""


class Peer:
    def __init__(self, name: str, folder: Path) -> None:
        self.name, self._folder = name, folder
        self._command, self.solvers = PEERS[name]
        self._process: subprocess.Popen[str] | None = None
        self.version = self._start()

    def solve(
        self,
        correlation: np.ndarray,
        rhos: Sequence[float],
        c: float,
        solver: str,
        tolerance: float,
        limit: float = np.inf,
    ) -> Run:
        """Fit `rhos` in the order given. Raises TimeoutError after `limit` seconds of CPU time."""
        if self._process is None:
            self._start()
        p = len(correlation)
        correlation.tofile(self._folder / "correlation")
        print(solver, p, tolerance, c, *rhos, file=self._process.stdin, flush=True)
        reply = self._await_reply(limit)
        if reply.startswith("error"):
            raise PeerError(reply)
        precisions = np.fromfile(self._folder / "precisions").reshape(len(rhos), p, p)
        return Run(precisions, *map(float, reply.split()))

    def close(self) -> None:
        if self._process is not None:
            with self._process:
                self._process.kill()
            self._process = None

    def _start(self) -> str:
        try:
            self._process = subprocess.Popen(
                self._command,
                cwd=self._folder,
                env=one_thread_environment() | {"TMPDIR": str(self._folder)},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                text=True,
            )
        except FileNotFoundError as error:
            raise PeerError(str(error)) from error
        version = self._await_reply(np.inf)
        for solver in self.solvers:  # Lazy loading happens here, outside any measurement.
            self.solve(np.eye(3) / 2 + 0.5, [0.1], 1.0, solver, 1e-3)
        return version

    def _await_reply(self, limit: float) -> str:
        process = psutil.Process(self._process.pid)
        deadline = sum(process.cpu_times()[:2]) + limit
        replies = (line for line in self._process.stdout if line.startswith("reply "))
        with ThreadPoolExecutor(1) as reader:
            pending = reader.submit(next, replies, None)
            try:
                while not wait([pending], timeout=0.1).done:
                    if sum(process.cpu_times()[:2]) > deadline:
                        raise TimeoutError
                if pending.result() is None:
                    raise PeerError("the process ended")
            except BaseException:
                self._process.kill()
                wait([pending])
                self.close()
                raise
        return pending.result().removeprefix("reply ").strip()


@contextmanager
def installed_peers(names: Iterable[str]) -> Iterator[list[Peer]]:
    """Start those of `names` that are installed, and print each one's version or its absence."""
    with ExitStack() as stack:
        peers = []
        for name in names:
            folder = Path(stack.enter_context(TemporaryDirectory()))
            try:
                peers.append(stack.enter_context(closing(Peer(name, folder))))
                print(f"- {name} {peers[-1].version}")
            except PeerError as error:
                print(f"- {name}: skipped, not installed or not working ({error})")
        print()
        yield peers
