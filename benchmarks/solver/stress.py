"""Fit thousands of seeded, awkward problems at default settings, and count how many converge.

Each status is checked against the outside certificate: a false "converged" is an error.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import pcg_dask as pcg
from benchmarks.peers import checkout
from benchmarks.solver.problems import judge
from benchmarks.support import ROOT, duration, note, print_table, save_results
from pcg_dask.simulation import GRAPHS
from pcg_dask.solver import existence

# Beside the paper's graphs, populations whose strongest correlation is drawn from 0.5 to 0.9999.
CORRELATED = ("chain", "factor", "pairs")
KINDS = (*GRAPHS, *CORRELATED)
WITHIN_RANGE = "all with sample correlations up to 0.9999"
TOLERANCE = 1e-6


class Problem(NamedTuple):
    kind: str
    n: int
    correlation: np.ndarray
    rho: float
    c: float


def draw_problem(seed: int, largest_p: int = 60) -> Problem:
    """Draw p from 3, n/p from 0.1 to 10, ρ from 0 to beyond the empty graph, and c from 0.001 to 2.

    Singular data keep c under 0.95 of its limit, beyond which there is no optimum to find.
    """
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    p = round(_log_uniform(rng, 3, largest_p))
    n = max(round(p * _log_uniform(rng, 0.1, 10)), 4)
    correlation = np.corrcoef(_sample(rng, kind, p, n), rowvar=False)
    highest = min(2.0, 0.95 * existence(correlation, n).c_limit)
    c = _log_uniform(rng, 1e-3, highest) if rng.random() < 0.25 else highest * rng.uniform(0.1, 1)
    top = c * np.abs(np.triu(correlation, 1)).max()
    rho = 0.0 if rng.random() < 0.05 else top * _log_uniform(rng, 0.01, 4)
    return Problem(kind, n, correlation, rho, c)


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _sample(rng: np.random.Generator, kind: str, p: int, n: int) -> np.ndarray:
    if kind in GRAPHS:
        return pcg.simulate(kind, p, n, int(rng.integers(2**31)))[0].to_numpy()
    strength, index = 1 - _log_uniform(rng, 1e-4, 0.5), np.arange(p)
    if kind == "chain":
        population = strength ** np.abs(index - index[:, None])
    else:
        together = np.ones((p, p)) if kind == "factor" else index // 2 == index[:, None] // 2
        population = strength * together + (1 - strength) * np.eye(p)
    return rng.standard_normal((n, p)) @ np.linalg.cholesky(population).T


def solve(problem: Problem) -> pcg.Fit:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pcg.fit(problem.correlation, problem.rho, problem.c, n=problem.n)


def _outcomes(problems: dict[int, Problem], folder: Path) -> pd.DataFrame:
    found = checkout.run_in(
        folder, checkout.fits, [(q.correlation, q.rho, q.c, q.n) for q in problems.values()], 0
    )
    rows = []
    for (seed, problem), (precision, status, spent) in zip(problems.items(), found, strict=True):
        objective, residual, *_ = judge()(problem.correlation, precision, problem.rho, problem.c)
        rows.append(
            {
                "seed": seed,
                "kind": problem.kind,
                "strongest": np.abs(np.triu(problem.correlation, 1)).max(),
                # The two certificates round differently.
                "status": "wrong" if status == "converged" and not residual <= 2 * TOLERANCE else status,
                "objective": objective,
                "residual": residual,
                "largest_diagonal": precision.max(),
                "cpu": spent["cpu"],
            }
        )
    return pd.DataFrame(rows)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=10_000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--save", action="store_true", help="replace the failures in benchmarks/results")
    checkout.add_checkout_option(parser)
    options = parser.parse_args(arguments)

    problems = {
        seed: draw_problem(seed) for seed in range(options.first_seed, options.first_seed + options.fits)
    }
    ours = _outcomes(problems, ROOT)
    groups = {**dict(list(ours.groupby("kind"))), "all": ours, WITHIN_RANGE: ours[ours.strongest <= 0.9999]}
    if options.against:
        groups["all, by the other checkout"] = theirs = _outcomes(problems, options.against)
    print_table(
        ["Population", "Fits", "Converged", "Said it did not", "Falsely converged", "Median CPU", "Slowest"],
        [_row(name, group) for name, group in groups.items() if len(group)],
    )
    if options.against:
        gain = theirs.objective - ours.objective
        print(
            f"Against the other checkout, {(gain > 1e-4).sum()} objectives are lower and {(gain < -1e-4).sum()} higher."
        )
    if len(failures := ours[ours.status != "converged"]):
        note(failures.to_string(index=False))
    save_results(failures, "stress_failures", options)
    if (ours.status == "wrong").any():
        raise SystemExit("Some fits claimed a convergence that the outside certificate denies.")


def _row(name: str, group: pd.DataFrame) -> list[object]:
    converged, wrong = ((group.status == status).sum() for status in ("converged", "wrong"))
    counts = [
        len(group),
        f"{converged} ({converged / len(group):.2%})",
        len(group) - converged - wrong,
        wrong,
    ]
    return [name, *counts, duration(group.cpu.median()), duration(group.cpu.max())]


if __name__ == "__main__":
    main()
