"""Repeat the PCGLASSO paper's experiments, and plot them.

existence: with no sparsity penalty, the largest eigenvalue of the estimate jumps at the limit c = 0.5.
timing: both solvers against p, ρ and n on the paper's four graphs, on one thread, to one residual.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

import pcg_dask as pcg
from benchmarks.support import OUTPUT, duration, fastest, note, print_table, timed
from pcg_dask.solver.douglas_rachford import iterate_splitting

GRAPHS = ("star", "hub", "ar2", "random")
COLOURS = {"auto": "#0072B2", "splitting": "#D55E00"}
LIMIT = 0.5
C_VALUES = (0.1, 0.2, 0.3, 0.4, 0.45, 0.48, 0.49, 0.51, 0.52, 0.55, 0.6, 0.7, 0.8, 0.9)
TOL = 1e-4

GRIDS = {
    "tiny": {"p": (10, 12), "rho": (0.4, 0.5), "n": (5,)},
    "thinned": {
        "p": (10, 25, 50, 100, 150, 200),
        "rho": (0.025, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5),
        "n": (5, 10, 25, 50, 75, 100),
    },
    "paper": {"p": range(10, 201, 10), "rho": np.arange(1, 21) / 40, "n": range(5, 101, 5)},
}
AXIS_LABELS = {"p": "p  (n = 2p, ρ = 0.1)", "rho": "ρ  (p = 50, n = 100)", "n": "n  (p = 50, ρ = 0.1)"}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", choices=("existence", "timing"))
    parser.add_argument("--grid", choices=GRIDS, default="thinned", help="the values of p, ρ and n")
    parser.add_argument("--graphs", nargs="+", choices=GRAPHS, default=GRAPHS)
    parser.add_argument("--draws", type=int, default=2, help="data sets for each time; the paper has 10")
    parser.add_argument("--rounds", type=int, default=100, help="rounds for each c in `existence`")
    parser.add_argument("--clock", choices=("wall", "cpu"), default="wall", help="cpu suits a busy machine")
    parser.add_argument("--output", type=Path, default=OUTPUT, help="the folder for plots and CSV files")
    options = parser.parse_args(arguments)
    options.output.mkdir(parents=True, exist_ok=True)

    pcg.fit(_correlation("ar2", 5, 20), 0.1)  # Loads the compiled code, and the BLAS that is limited next.
    with threadpool_limits(1):
        if options.only != "timing":
            results = pd.DataFrame(_existence(options.rounds))
            _save(results, _plot_existence(results, options.rounds), options.output / "paper_existence")
            _print_existence(results)
        if options.only != "existence":
            results = pd.DataFrame(_timing(options))
            _save(results, _plot_timing(results, options.draws), options.output / "paper_timing")
            _print_timing(results)


def _correlation(graph: str, p: int, n: int, seed: int = 0) -> np.ndarray:
    return pcg.simulate(graph, p, n, seed)[0].corr().to_numpy()


def _existence(rounds: int) -> Iterator[dict[str, object]]:
    """`fit` refuses c past the limit, so the paper's iteration is run directly, for a fixed time."""
    settings = {
        "p = 2, correlation 1": np.ones((2, 2)),
        "star, p = 10, n = 6": _correlation("star", 10, 6),
        "star, p = 20, n = 11": _correlation("star", 20, 11),
    }
    for (setting, correlation), c in product(settings.items(), C_VALUES):
        *_, (delta, xi) = iterate_splitting(correlation, 0.0, c, None, rounds)
        estimates = {"splitting": delta * np.outer(xi, xi)}
        if c < LIMIT and (fit := pcg.fit(correlation, 0.0, c)).converged:
            estimates["auto"] = fit.precision
        for solver, precision in estimates.items():
            yield {"setting": setting, "c": c, "solver": solver, "largest": np.linalg.eigvalsh(precision)[-1]}


def _timing(options: argparse.Namespace) -> Iterator[dict[str, object]]:
    for graph, (varied, values) in product(options.graphs, GRIDS[options.grid].items()):
        note(f"Timing {graph} against {varied}")
        for value, seed in product(values, range(options.draws)):
            p = value if varied == "p" else 50
            n = value if varied == "n" else 2 * p
            rho = value if varied == "rho" else 0.1
            c = 1.0 if n > p else 0.9 * (n - 1) / p
            correlation = _correlation(graph, p, n, seed)
            for solver in COLOURS:
                call = partial(pcg.fit, correlation, rho, c, tol=TOL, solver=solver)
                fit, seconds = fastest(partial(timed, call), options.clock, budget=0.01)
                yield {
                    "graph": graph,
                    "varied": varied,
                    "value": value,
                    "seed": seed,
                    "solver": solver,
                    "seconds": seconds,
                    "objective": fit.objective,
                    "converged": fit.converged,
                }


def _plot_existence(results: pd.DataFrame, rounds: int) -> Figure:
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    for axes, (setting, rows) in zip(
        figure.subplots(1, 3), results.groupby("setting", sort=False), strict=True
    ):
        splitting, auto = (rows[rows.solver == solver] for solver in ("splitting", "auto"))
        axes.axvline(LIMIT, color="grey", linestyle=":")
        label = f"splitting, after {rounds} rounds"
        axes.plot(splitting.c, splitting.largest, ".-", color=COLOURS["splitting"], label=label)
        axes.plot(auto.c, auto.largest, "o", color=COLOURS["auto"], fillstyle="none", label="auto, converged")
        axes.set(title=setting, xlabel="c", yscale="log")
    figure.axes[0].set_ylabel("Largest eigenvalue of Θ")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return figure


def _plot_timing(results: pd.DataFrame, draws: int) -> Figure:
    graphs = list(results.graph.unique())
    figure = Figure(figsize=(1 + 2.6 * len(graphs), 8), layout="constrained")
    grid = figure.subplots(3, len(graphs), sharey=True, squeeze=False)
    for (graph, varied, solver), rows in results.groupby(["graph", "varied", "solver"]):
        axes = grid[list(AXIS_LABELS).index(varied), graphs.index(graph)]
        points = rows.groupby("value").agg({"seconds": "mean", "converged": "all"})
        axes.plot(points.seconds, ".-", color=COLOURS[solver], label=solver)
        if not points.converged.all():
            axes.plot(points.seconds[~points.converged], "kx", label="a draw did not converge")
        axes.set(xlabel=AXIS_LABELS[varied], yscale="log")
        axes.grid(True, alpha=0.3)
    for axes, graph in zip(grid[0], graphs, strict=True):
        axes.set_title(graph)
    figure.supylabel(f"Seconds to a residual of {TOL:g}, mean of {draws} draws", fontsize="medium")
    keys = {line.get_label(): line for axes in figure.axes for line in axes.lines}
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _save(results: pd.DataFrame, figure: Figure, stem: Path) -> None:
    results.to_csv(stem.with_suffix(".csv"), index=False)
    figure.savefig(stem.with_suffix(".png"), dpi=130)
    note(f"Wrote {stem}.png and .csv")


def _print_existence(results: pd.DataFrame) -> None:
    shown = (0.4, 0.45, 0.49, 0.51, 0.55, 0.6)
    largest = results[results.solver == "splitting"].set_index(["setting", "c"]).largest
    print_table(
        ["Largest eigenvalue", *(f"c = {c}" for c in shown)],
        [[setting, *(f"{largest[setting, c]:.3g}" for c in shown)] for setting in results.setting.unique()],
    )


def _print_timing(results: pd.DataFrame) -> None:
    rows = []
    for graph, fits in results.groupby("graph", sort=False):
        auto, splitting = (fits[fits.solver == solver].reset_index() for solver in COLOURS)
        lead = (splitting.objective - auto.objective)[auto.converged & splitting.converged]
        rows.append(
            [
                graph,
                len(auto),
                *(f"{duration(own.seconds.median())} ({own.converged.sum()})" for own in (auto, splitting)),
                f"{np.exp(np.log(splitting.seconds / auto.seconds).mean()):.0f}×",
                f"{(lead > TOL).sum()} / {(lead < -TOL).sum()}",
            ]
        )
    header = ["Graph", "Fits", *(f"{solver}: median (converged)" for solver in COLOURS)]
    print_table([*header, "Ratio, geometric mean", "Better optimum: auto / splitting"], rows)


if __name__ == "__main__":
    main()
