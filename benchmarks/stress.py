"""Fit thousands of seeded, awkward problems at default settings, and count how many converge.

Each status is checked against the outside certificate: a false "converged" is an error.
"""

from __future__ import annotations

import argparse
import time
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import pcg_dask as pcg
from benchmarks.support import certificate, duration, note, print_table
from pcg_dask.solver import existence
from pcg_dask.tables.simulation import GRAPHS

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


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=10_000)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args(arguments)

    certify = certificate()
    statuses: dict[str, Counter[str]] = {kind: Counter() for kind in (*KINDS, "all", WITHIN_RANGE)}
    seconds: dict[str, list[float]] = {kind: [] for kind in statuses}
    solve(draw_problem(0))  # Loads the compiled code, and the BLAS that is limited next.
    with threadpool_limits(1):
        for seed in range(options.first_seed, options.first_seed + options.fits):
            problem = draw_problem(seed)
            started = time.process_time()
            fit = solve(problem)
            spent = time.process_time() - started
            residual = certify(problem.correlation, fit.precision, problem.rho, problem.c).residual
            # The two certificates round differently.
            status = "wrong" if fit.converged and not residual <= 2 * TOLERANCE else fit.status
            if status != "converged":
                shape = f"{problem.kind}, p = {len(problem.correlation)}, n = {problem.n}"
                note(
                    f"Seed {seed} ({shape}, ρ = {problem.rho:.3g}, c = {problem.c:.3g}): {status}, "
                    f"residual {residual:.0e}, largest Θii {fit.precision.max():.0e}"
                )
            within = np.abs(np.triu(problem.correlation, 1)).max() <= 0.9999
            for kind in (problem.kind, "all", *[WITHIN_RANGE] * int(within)):
                statuses[kind][status] += 1
                seconds[kind].append(spent)
    print_table(
        ["Population", "Fits", "Converged", "Said it did not", "Falsely converged", "Median CPU", "Slowest"],
        [_row(kind, statuses[kind], seconds[kind]) for kind in statuses if seconds[kind]],
    )
    if statuses["all"]["wrong"]:
        raise SystemExit("Some fits claimed a convergence that the outside certificate denies.")


def _row(kind: str, counts: Counter[str], seconds: list[float]) -> list[object]:
    converged = f"{counts['converged']} ({counts['converged'] / len(seconds):.2%})"
    declared = counts["not_converged"] + counts["no_optimum"]
    times = [duration(float(np.median(seconds))), duration(max(seconds))]
    return [kind, len(seconds), converged, declared, counts["wrong"], *times]


if __name__ == "__main__":
    main()
