"""Time a 20-point `path`, run both ways, against pcglassoFast's one-way path, on one thread.

The penalties fall geometrically from the largest correlation, pcglassoFast's own top, to a tenth of it.
Accuracy is matched point by point, by an outside certificate:

- this package must be within 1e-6 of the lowest objective that either found;
- the peer must be within 1e-6 of the local optimum that it is heading for, even if that is a worse one.
  That optimum is found by continuing from the peer's answer with the paper's descent method.

The peer gets its faster direction and solver and the loosest tolerance that suffices, found once and cached.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import pcg_dask as pcg
from benchmarks.peers import checkout, race
from benchmarks.peers.calibration import ACCURACY
from benchmarks.peers.process import Peer, installed_peers
from benchmarks.solver import problems
from benchmarks.support import Run, note
from pcg_dask.solver.douglas_rachford import iterate_splitting

PROBLEMS = ("sanger", "stocks_p150", "hub_p200")
POINTS = 20


class Judge:
    """Scores paths of precision matrices, in ascending order of the penalty."""

    def __init__(self, correlation: np.ndarray, rhos: np.ndarray, c: float) -> None:
        self.correlation, self.rhos, self.c = correlation, rhos, c
        self.best = np.full(len(rhos), np.inf)

    def objectives(self, precisions: np.ndarray) -> np.ndarray:
        pairs = zip(precisions, self.rhos, strict=True)
        values = np.array([self._certify(precision, rho).objective for precision, rho in pairs])
        self.best = np.minimum(self.best, values)
        return values

    def excess(self, precisions: np.ndarray) -> np.ndarray:
        """How far each point is above the lowest objective seen."""
        return self.objectives(precisions) - self.best

    def local_gap(self, precisions: np.ndarray) -> float:
        """At least ACCURACY if and only if some point is that far from its own local optimum."""
        excess = self.excess(precisions)
        if np.isinf(excess).any():
            return np.inf
        for k in np.flatnonzero(excess > ACCURACY):
            if (gain := self._gain_by_descent(precisions[k], self.rhos[k])) > ACCURACY:
                return gain
        return 0.0

    def _gain_by_descent(self, precision: np.ndarray, rho: float) -> float:
        first = self._certify(precision, rho).objective
        xi = np.sqrt(precision.diagonal())
        start = (precision + precision.T) / (2 * np.outer(xi, xi)), xi
        for rounds, (delta, xi) in enumerate(iterate_splitting(self.correlation, rho, self.c, start, 300)):
            now = self._certify(delta * np.outer(xi, xi), rho)
            # Ten rounds show the size of a gap well enough to choose the next tolerance.
            if now.residual < 1e-5 or (rounds >= 10 and first - now.objective > ACCURACY):
                break
        return first - now.objective

    def _certify(self, precision: np.ndarray, rho: float):
        return problems.judge()(self.correlation, precision, rho, self.c)


def penalties(correlation: np.ndarray) -> np.ndarray:
    top = np.abs(np.triu(correlation, 1)).max()
    return np.geomspace(top / 10, top, POINTS)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = race.race_parser(__doc__, limit=60)
    options = parser.parse_args(arguments)
    chosen = problems.chosen_problems(parser, options, PROBLEMS)

    with installed_peers(["pcglassoFast"]) as peers:
        results = {problem.name: _race(problem, peers, options) for problem in chosen}
    if options.calibrate_only:
        return
    header = ["Problem", "p", "ρ", "Most edges", "`path`", "`path`, loosest `tol`"]
    header += ["pcglassoFast", "Its points in a worse optimum"] if peers else []
    race.report("paths", header, results, options)


def _one_way(peer: Peer, judge: Judge, solver: str, step: int, tolerance: float, limit: float) -> Run:
    run = peer.solve(judge.correlation, judge.rhos[::step], judge.c, solver, tolerance, limit)
    return run._replace(result=run.result[::step])


def _race(
    problem: problems.Problem, peers: list[Peer], options: argparse.Namespace
) -> tuple[list[object], list[float | None]]:
    correlation, c = problem.correlation, problem.c
    rhos = penalties(correlation)
    judge = Judge(correlation, rhos, c)
    entrants = [
        race.Entrant(
            peer.name, peer.version, f"{solver}, {way}", partial(_one_way, peer, judge, solver, step)
        )
        for peer in peers
        for solver in peer.solvers
        for way, step in (("decreasing", -1), ("increasing", 1))
    ]
    tight = pcg.path(correlation, rhos, c, tol=1e-8)
    judge.objectives(tight.precision.values)
    with threadpool_limits(1):
        cache = options.output / "paths.json"
        settings = race.calibrate_peers(problem.key, entrants, judge.local_gap, options.limit, cache)
        if options.calibrate_only:
            return [], []
        note(f"Timing {problem.name}")
        # The peer goes first, so that any lower optimum it finds counts against this package.
        theirs = [race.time_peer(peer.name, settings, judge.local_gap, options) for peer in peers]
        ours = race.time_ours(
            lambda **tol: pcg.path(correlation, rhos, c, **tol).precision.values,
            lambda precisions: judge.excess(precisions).max(),
            options,
        )
    cells = [len(correlation), f"{rhos[0]:.3f} to {rhos[-1]:.3f}", int(tight.n_edges.max())]
    cells += [finish.text for finish in ours]
    for finish in theirs:
        cells += [
            finish.text,
            "" if finish.result is None else (judge.excess(finish.result) > ACCURACY).sum(),
        ]
    if options.against:
        precisions, spent = checkout.run_in(
            options.against, checkout.path, correlation, rhos, c, options.budget
        )
        cells += race.against(
            precisions, spent[options.clock], lambda found: judge.excess(found).max(), ours[0]
        )
    best = min((finish.seconds for finish in theirs), default=np.inf)
    return cells, [race.speedup(best, finish) for finish in ours]


if __name__ == "__main__":
    main()
