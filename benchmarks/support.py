"""What the benchmarks share: the outside data and certificate, timing, and Markdown tables."""

from __future__ import annotations

import csv
import importlib.util
import os
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
OUTPUT = ROOT / "benchmarks" / "output"

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS")


class Run(NamedTuple):
    """What one call returned, and the seconds that it took."""

    result: Any
    cpu: float
    wall: float


def timed(call: Callable[[], Any]) -> Run:
    cpu, wall = time.process_time(), time.perf_counter()
    result = call()
    return Run(result, time.process_time() - cpu, time.perf_counter() - wall)


def fastest(run: Callable[[], Run], clock: str, budget: float) -> tuple[Any, float]:
    """Repeat `run` until it has used `budget` seconds; return its result and its shortest time."""
    shortest, spent = np.inf, 0.0
    while True:
        last = run()
        shortest, spent = min(shortest, getattr(last, clock)), spent + last.wall
        if spent >= budget:
            return last.result, shortest


def one_thread_environment() -> dict[str, str]:
    return {**os.environ, **dict.fromkeys(_THREAD_VARIABLES, "1")}


def shared_file(name: str) -> Path:
    path = SHARED / name
    if not path.exists():
        raise SystemExit(f"This benchmark needs the outside data ../shared/{name}, beside the repository.")
    return path


def reference_problems() -> dict[str, dict[str, str]]:
    with shared_file("problems/reference.csv").open() as table:
        return {row["name"]: row for row in csv.DictReader(table)}


def reference_matrix(name: str) -> np.ndarray:
    return np.load(shared_file(f"problems/{name}.npy"))


@cache
def certificate() -> Callable[..., Any]:
    """Load `certify(S, precision, rho, c)`, a judge that shares no code with any solver."""
    spec = importlib.util.spec_from_file_location("certify", shared_file("certify.py"))
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.certify


def note(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def duration(seconds: float) -> str:
    return f"{1000 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for cells in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, cells)) + " |")
    print()
