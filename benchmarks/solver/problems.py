"""The solver's test problems and their judge: the reference ones if they are at hand, else simulated ones."""

from __future__ import annotations

import argparse
import csv
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import pcg_dask as pcg
from benchmarks.support import SHARED, certificate, note

_SIMULATED = {f"{graph}_p{p}": (graph, p) for graph in ("star", "hub", "ar2", "random") for p in (50, 200)}


class Certificate(NamedTuple):
    objective: float
    residual: float


def by_definition(s: np.ndarray, precision: np.ndarray, rho: float, c: float) -> Certificate:
    """Judge an estimate for a correlation matrix in plain NumPy, with no code of the solver."""
    if not (np.isfinite(precision).all() and np.allclose(precision, precision.T)):
        return Certificate(np.inf, np.inf)
    if (smallest := np.linalg.eigvalsh(precision)[0]) <= 0 or not np.isfinite(smallest):
        return Certificate(np.inf, np.inf)
    scale = np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))
    delta, balance = precision / scale, (s * precision).sum(axis=1)
    penalty = rho * (np.abs(delta).sum() - len(s))
    objective = balance.sum() + penalty - np.linalg.slogdet(delta)[1] - c * np.log(scale.diagonal()).sum()
    slope = s * scale - np.linalg.inv(delta)
    violation = np.abs(slope + rho * np.sign(delta)) - rho * (delta == 0)
    np.fill_diagonal(violation, np.abs(balance - c))
    return Certificate(float(objective), float(violation.max()))


def judge() -> Callable[..., Any]:
    return certificate() if (SHARED / "certify.py").exists() else by_definition


class Problem:
    """One matrix with its penalties, and what is known of it."""

    def __init__(self, name: str, row: dict[str, str] | None = None, folder: Path = Path()) -> None:
        self.name, self._row, self._folder = name, row or {}, folder
        self.rho, self.c = float(self._row.get("rho", 0.1)), float(self._row.get("c", 1.0))
        self.fastest_peer, self.peer_seconds = (
            self._row.get("fastest_peer"),
            float(self._row.get("peer_seconds") or 0),
        )
        # Calibrations are cached under this.
        self.key = name if row else f"simulated {name}"

    @cached_property
    def correlation(self) -> np.ndarray:
        if self._row:
            return np.load(self._folder / f"{self._row['matrix']}.npy")
        graph, p = _SIMULATED[self.name]
        return np.corrcoef(pcg.simulate(graph, p, 2 * p)[0], rowvar=False)

    @cached_property
    def best_objective(self) -> float:
        if self._row:
            return float(self._row["best_objective"])
        return pcg.fit(self.correlation, self.rho, self.c, tol=1e-9).objective


def chosen_problems(
    parser: argparse.ArgumentParser, options: argparse.Namespace, usual: tuple[str, ...] = ()
) -> list[Problem]:
    """Return those named, else the `usual` ones that exist, else all. They lie beside the data folder."""
    folder = options.data.parent / "problems"
    if (folder / "reference.csv").exists():
        with (folder / "reference.csv").open() as table:
            known = {row["name"]: Problem(row["name"], row, folder) for row in csv.DictReader(table)}
    else:
        note(f"There is no reference.csv in {folder}, so the problems are simulated.")
        known = {name: Problem(name) for name in _SIMULATED}
    if unknown := set(options.problems) - set(known):
        parser.error(f"unknown problems {sorted(unknown)}; choose from {', '.join(known)}")
    return [known[name] for name in options.problems or [name for name in usual if name in known] or known]
