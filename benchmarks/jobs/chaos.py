"""Sweeps that are disturbed at random must end with the very store of an undisturbed one.

A round runs a small sweep on a real scheduler and three worker processes, and throws every kind of fault
at it once, in a random order and after random numbers of operations on the store. A driver that stops is
started again, but it may stop only if it was killed, cancelled or given an I/O error. The round passes if
the store then verifies and equals, file for file, that of a run in one process. The seed fixes the faults
and their moments; how the processes interleave is up to the machine.
"""

from __future__ import annotations

import argparse
import logging
import multiprocessing
import shutil
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import dask
import numpy as np
import pandas as pd
from distributed import LocalCluster

import pcg_dask as pcg
from benchmarks.jobs import faults
from benchmarks.jobs.faults import DEFECTS, LOOPBACK
from benchmarks.support import add_save_option, note, print_table, save_results
from pcg_dask.store.location import Location
from pcg_dask.store.verify import verify_store

SWEEP = {"rho": [0.05, 0.2], "c": [0.7, 0.9], "resamples": 10}
FAULTS = ("kill worker", "kill driver", "cancel", "fail reads", "fail writes", "bad worker")
_N_WORKERS = 3
_NEVER = 2**31 - 1
_PATIENCE_SECONDS = 120


class RoundFailed(Exception):
    pass


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("rounds", nargs="?", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first round's seed")
    add_save_option(parser)
    options = parser.parse_args(arguments)
    logging.disable(logging.CRITICAL)
    faults.small_batches()
    rows, thrown = [], Counter()
    with ExitStack() as stack:
        arena = Arena(stack)
        for seed in range(options.first, options.first + options.rounds):
            problem = ""
            try:
                arena.play(np.random.default_rng(seed))
            except RoundFailed as error:
                problem = str(error)
            note(f"Round {seed}: {', '.join(arena.thrown)}: {problem or 'passed'}")
            rows.append({"seed": seed, "faults": "; ".join(arena.thrown), "problem": problem})
            thrown.update(arena.thrown)
    save_results(pd.DataFrame(rows), "chaos", options)
    passed = sum(not row["problem"] for row in rows)
    print_table(["Rounds", "Passed", *thrown], [[len(rows), passed, *thrown.values()]])
    return int(passed < len(rows))


def _files(store: Path) -> dict[str, bytes]:
    return {str(path.relative_to(store)): path.read_bytes() for path in store.rglob("*") if path.is_file()}


def _wait(condition: Callable[[], Any], what: str) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise RoundFailed(f"gave up waiting for {what}")
        time.sleep(0.005)


class Arena:
    """A scheduler that lasts, with the workers and the driver of the moment."""

    def __init__(self, stack: ExitStack) -> None:
        self.thrown: list[str] = []
        self._folder = Path(stack.enter_context(TemporaryDirectory()))
        self._store, self._report = self._folder / "run.zarr", self._folder / "report"
        self._data = pcg.simulate("ar2", p=6, n=80, seed=1)[0]
        for keep in ("precision", "frequencies"):
            pcg.sweep(self._data, store=self._folder / keep, keep=keep, workers=0, **SWEEP)
        self._context = multiprocessing.get_context("forkserver")
        self._context.set_forkserver_preload(
            ["benchmarks.jobs.warm", "benchmarks.jobs.faults", "pcg_dask.store.verify"]
        )
        self._switches = self._context.RawValue(faults.Switches)
        stack.enter_context(dask.config.set(faults.QUIET))
        self._cluster = stack.enter_context(
            LocalCluster(
                n_workers=0,
                host=LOOPBACK,
                dashboard_address=f"{LOOPBACK}:0",
                scheduler_kwargs={"dashboard": False},
            )
        )
        self._workers: list[Any] = []
        self._driver: Any = None
        stack.callback(lambda: [_kill(process) for process in (self._driver, *self._workers) if process])
        self._replace_workers()
        self._begin(keep="precision")
        self._advance(_NEVER)
        self._operations = self._switches.operations

    def play(self, draws: np.random.Generator) -> None:
        switches, keep = self._switches, str(draws.choice(["precision", "frequencies"]))
        self.thrown = []
        if draws.random() < 0.25:
            self._leave_late_writers(draws, keep)
        self._begin(keep=keep)
        # Restarts add operations, so the moments reach past those of an undisturbed run.
        moments = np.sort(draws.integers(1, 1.3 * self._operations, len(FAULTS)))
        for fault, moment in zip(draws.permutation(FAULTS), moments, strict=True):
            if self._advance(int(moment)):
                break
            self.thrown.append(str(fault))
            self._throw(str(fault), draws)
        else:
            self._advance(_NEVER)
        if switches.echo:
            switches.echo = 0
            time.sleep(0.2)
        self._judge(self._folder / keep)

    def _begin(self, **options: Any) -> None:
        if self._driver is not None:
            _kill(self._driver)
        shutil.rmtree(self._store, ignore_errors=True)
        switches = self._switches
        switches.operations = switches.hold_at = switches.bad_worker = 0
        switches.failing_reads = switches.failing_writes = 0
        self._options = SWEEP | options | {"store": self._store, "client": self._cluster.scheduler_address}
        self._start_driver()

    def _start_driver(self) -> None:
        self._report.unlink(missing_ok=True)
        self._switches.cancel = self._switches.io_errors = 0
        arguments = self._switches, self._report, self._data, self._options
        self._driver = self._context.Process(target=faults.run_driver, args=arguments, daemon=True)
        self._driver.start()

    def _advance(self, moment: int) -> bool:
        """Let the sweep run until that operation, and say whether it was finished before."""
        switches = self._switches
        switches.hold_at = moment
        while True:
            _wait(lambda: switches.operations >= moment or not self._driver.is_alive(), "the sweep")
            if self._driver.is_alive():
                return False
            reason = self._report.read_text() if self._report.exists() else "the driver crashed"
            if not reason:
                return True
            is_provoked = switches.io_errors or (switches.cancel and "cancelled" in reason)
            if not is_provoked:
                raise RoundFailed(f"stopped by itself: {reason}")
            self._start_driver()

    def _throw(self, fault: str, draws: np.random.Generator) -> None:
        switches, worker = self._switches, self._workers[draws.integers(_N_WORKERS)]
        count, defect, delay = int(draws.integers(1, 6)), int(draws.integers(len(DEFECTS))), draws.random()
        if fault.startswith("kill"):
            # A few more operations go ahead, so that the signal may strike in the middle of one.
            switches.hold_at += count
            time.sleep(0.015 * delay)
        match fault:
            case "kill worker":
                _kill(worker)
                self._replace_workers()
            case "kill driver":
                _kill(self._driver)
                self._start_driver()
            case "cancel":
                switches.cancel = 1
            case "fail reads":
                switches.failing_reads = count
            case "fail writes":
                switches.failing_writes = count
            case "bad worker":
                switches.defect, switches.bad_worker = defect, worker.pid

    def _leave_late_writers(self, draws: np.random.Generator, keep: str) -> None:
        """Cancel a sweep with another seed at the same path. Its writes come again after the round's own."""
        self.thrown.append("replace store")
        self._switches.echo = 1
        self._begin(keep=keep, seed=99)
        self._advance(int(self._operations * draws.uniform(0.5, 0.9)))
        self._switches.cancel, self._switches.hold_at = 1, _NEVER
        _wait(lambda: not self._driver.is_alive(), "the cancelled sweep")

    def _replace_workers(self) -> None:
        self._workers = [worker for worker in self._workers if worker.is_alive()]
        while len(self._workers) < _N_WORKERS:
            arguments = self._switches, self._cluster.scheduler_address, self._folder
            self._workers.append(self._context.Process(target=faults.run_worker, args=arguments, daemon=True))
            self._workers[-1].start()
        names = {str(worker.pid) for worker in self._workers}
        _wait(lambda: {each.name for each in list(self._cluster.scheduler.running)} == names, "the workers")

    def _judge(self, undisturbed: Path) -> None:
        if mismatches := verify_store(Location(self._store)):
            raise RoundFailed(f"does not verify: {mismatches[0]}")
        found, expected = _files(self._store), _files(undisturbed)
        if different := sorted(name for name in found | expected if found.get(name) != expected.get(name)):
            raise RoundFailed(f"differs in {', '.join(different[:3])}")


def _kill(process: Any) -> None:
    process.kill()
    process.join()


if __name__ == "__main__":
    raise SystemExit(main())
