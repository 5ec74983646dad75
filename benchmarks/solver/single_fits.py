"""Time one `fit` against each peer, on the reference problems and one thread.

A solver has finished when an outside certificate puts its objective within 1e-6 of the best known.
Each peer gets its fastest solver and the loosest tolerance that suffices, found once and cached.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import pcg_dask as pcg
from benchmarks.peers import checkout, race
from benchmarks.peers.process import PEERS, Peer, installed_peers
from benchmarks.solver.problems import Problem, chosen_problems, judge
from benchmarks.support import note


def main(arguments: Sequence[str] | None = None) -> None:
    parser = race.race_parser(__doc__, limit=10)
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=list(PEERS))
    options = parser.parse_args(arguments)
    problems = chosen_problems(parser, options)

    with installed_peers(options.peers) as peers:
        results = {problem.name: _race(problem, peers, options) for problem in problems}
    if options.calibrate_only:
        return
    header = ["Problem", "p", "`fit`", "Residual", "`fit`, loosest `tol`", *(peer.name for peer in peers)]
    race.report("single_fits", header, results, options)


def _race(
    problem: Problem, peers: list[Peer], options: argparse.Namespace
) -> tuple[list[object], list[float | None]]:
    correlation, rho, c = problem.correlation, problem.rho, problem.c
    certify = partial(judge(), correlation, rho=rho, c=c)

    def gap(precisions: Sequence[np.ndarray]) -> float:
        return certify(precisions[0]).objective - problem.best_objective

    entrants = [
        race.Entrant(peer.name, peer.version, solver, partial(peer.solve, correlation, [rho], c, solver))
        for peer in peers
        for solver in peer.solvers
    ]
    # The likely winner goes first and gets the time it is known to need; its time then prunes the rest.
    entrants.sort(key=lambda entrant: f"{entrant.peer} {entrant.method}" != problem.fastest_peer)
    limit = max(options.limit, 3 * problem.peer_seconds)
    with threadpool_limits(1):
        settings = race.calibrate_peers(problem.key, entrants, gap, limit, options.output / "fits.json")
    if options.calibrate_only:
        return [], []

    note(f"Timing {problem.name}")
    pcg.fit(correlation[:5, :5], rho, c)  # Loads the compiled code, and the BLAS that is limited next.
    with threadpool_limits(1):
        ours = race.time_ours(lambda **tol: [pcg.fit(correlation, rho, c, **tol).precision], gap, options)
        theirs = [race.time_peer(peer.name, settings, gap, options) for peer in peers]
        residual = certify(ours[0].result[0]).residual
    best = min((finish.seconds for finish in theirs), default=np.inf)
    cells = [len(correlation), ours[0].text, f"{residual:.0e}", *(f.text for f in (ours[1], *theirs))]
    if options.against:
        ((precision, _, spent),) = checkout.run_in(
            options.against, checkout.fits, [(correlation, rho, c, None)], options.budget
        )
        cells += race.against([precision], spent[options.clock], gap, ours[0])
    return cells, [race.speedup(best, finish) for finish in ours]


if __name__ == "__main__":
    main()
