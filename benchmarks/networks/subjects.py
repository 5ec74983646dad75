"""Many subjects: how the population's network ranks the pairs, its false discoveries, and the cost of a run.

rank   netsim4's subjects, beside nilearn's partial correlations averaged over the same subjects
level  false discoveries among simulated subjects, with and without each safeguard
tune   the cap on the prior's degrees of freedom, on simulated weights of three subjects
cost   subjects of 200 × 50 against their fits in a bare loop, and the driver's memory as the resamples grow
"""

from __future__ import annotations

import argparse
import multiprocessing
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from sklearn.metrics import average_precision_score

import pcg_dask as pcg
from benchmarks.scale.measure import N_WORKERS, WORKER_BYTES, megabytes, peak_memory
from benchmarks.support import (
    OUTPUT,
    add_save_option,
    duration,
    note,
    print_table,
    save_results,
    shared_file,
    timed,
)
from pcg_dask._blas import one_blas_thread
from pcg_dask.collection.networks_result import parts_of
from pcg_dask.inference.across_subjects import mean_tests, population_tests
from pcg_dask.solver import solve_path

_P, _ROWS = 20, 150


class _Pool:
    """Subjects that are fitted once, from whom many studies are drawn."""

    def __init__(self, each: pcg.Networks, n: int) -> None:
        self.weights, self.ends, self.n = each.weights.to_numpy(), parts_of(each).ends, n
        self.correlations = np.array(list(parts_of(each).correlations()))

    def tests(self, chosen: np.ndarray) -> dict[str, np.ndarray]:
        return population_tests(self.weights[chosen], self.ends, self.correlations[chosen], self.n)


def rank(options: argparse.Namespace) -> pd.DataFrame:
    from nilearn.connectome import ConnectivityMeasure

    table = pd.read_csv(shared_file("outside/netsim4/subjects.csv.gz"))
    true = {frozenset(pair) for pair in pd.read_csv(shared_file("outside/netsim4/edges.csv")).to_numpy()}
    each = pcg.networks(table, by="subject", resamples=options.resamples, workers=0)
    is_true, ours = np.array([frozenset(pair) in true for pair in each.weights]), _Pool(each, 200)
    series = [rows.drop(columns="subject").to_numpy() for _, rows in table.groupby("subject", sort=False)]
    theirs = ConnectivityMeasure(kind="partial correlation").fit_transform(series)
    theirs = theirs[:, *np.triu_indices(theirs.shape[1], 1)]
    rng, rows = np.random.default_rng(0), []
    for count in (3, 5, 20):
        drawn = [rng.permutation(20)[:count] for _ in range(options.draws if count < 20 else 0)]
        for name, sets in {"the first": [np.arange(count)], "at random": drawn}.items():
            scores = []
            for chosen in sets:
                tests = ours.tests(chosen)
                rankings = abs(tests["estimate"]), -tests["p_value"], abs(theirs[chosen].mean(axis=0))
                found = tests["q_value"] <= 0.05
                precisions = [average_precision_score(is_true, ranking) for ranking in rankings]
                scores.append([*precisions, found[is_true].sum(), found[~is_true].sum()])
            if scores:
                rows.append([count, name, *np.mean(scores, axis=0).round(4)])
    scored = ["By estimate", "By p-value", "nilearn", "True at q ≤ 0.05", "Others at q ≤ 0.05"]
    return pd.DataFrame(rows, columns=["Subjects", "Chosen", *scored])


def _partial_correlations(case: str, rng: np.random.Generator) -> np.ndarray:
    """Return the upper triangle for one subject. Only in a chain is any pair's mean not zero."""
    upper, chain = np.triu(np.ones((_P, _P)), 1), np.eye(_P, k=1)
    if case == "Every pair varies a little":
        return upper * rng.normal(0, 0.05, (_P, _P))
    if case == "Each has edges of its own":
        return upper * (rng.random((_P, _P)) < 0.08) * rng.choice([-0.25, 0.25], (_P, _P))
    if case == "Four pairs vary much":
        return chain * (np.arange(_P) % 5 == 1) * rng.uniform(-0.6, 0.6, (_P, _P))
    return chain * rng.normal(0.15, 0.03, (_P, _P))


def _subject(case: str, rng: np.random.Generator) -> np.ndarray:
    while True:
        upper = _partial_correlations(case, rng)
        if np.linalg.eigvalsh(precision := np.eye(_P) - upper - upper.T)[0] > 0.05:
            return rng.multivariate_normal(np.zeros(_P), np.linalg.inv(precision), _ROWS)


def level(options: argparse.Namespace) -> pd.DataFrame:
    """Fit a pool of subjects once for each case, and draw the studies from it."""
    cases = "Every pair varies a little", "Each has edges of its own", "Four pairs vary much", "A weak chain"
    rng, rows = np.random.default_rng(options.seed), []
    for case in cases:
        note(case)
        each = pcg.networks(
            [_subject(case, rng) for _ in range(options.pool)], resamples=4, n_rho=4, workers=0
        )
        pool = _Pool(each, _ROWS)
        is_null = (pool.ends[1] - pool.ends[0] > 1) | (case != "A weak chain")
        for count in (3, 5, 20, 100):
            rates = []
            for _ in range(options.draws):
                chosen = rng.permutation(options.pool)[:count]
                weights = pool.weights[chosen]
                tests = pool.tests(chosen), mean_tests(weights), mean_tests(weights, 0)
                found = np.array([each["q_value"] <= 0.05 for each in tests])
                rates.append(found[:, is_null].sum(axis=1) / np.maximum(found.sum(axis=1), 1))
            rows.append([case, count, *np.mean(rates, axis=0).round(3)])
    methods = ["pcg-dask", "Without the second test", "Plain t test"]
    return pd.DataFrame(rows, columns=["Subjects differ", "Subjects", *methods])


def tune(options: argparse.Namespace) -> pd.DataFrame:
    """Weights of 190 pairs have an error of 0.07. In ten pairs the subjects also differ, or share an edge."""
    rng, caps, rows = np.random.default_rng(options.seed), (0, 2, 3, 4, 1000), []
    cases = {
        "Edges of 0.3: the share found": lambda: 0.3,
        "Normal, with deviation 0.25: any false discovery": lambda: rng.normal(0, 0.25, (3, 10)),
        "0.3 with a random sign: any false discovery": lambda: rng.choice([-0.3, 0.3], (3, 10)),
    }
    for number, (case, added) in enumerate(cases.items()):
        rates = []
        for _ in range(options.draws):
            weights = rng.normal(0, 0.07, (3, 190))
            weights[:, :10] += added()
            found = np.array([mean_tests(weights, cap)["q_value"] <= 0.05 for cap in caps])
            rates.append(found.any(axis=1) if number else found[:, :10].mean(axis=1))
        rows.append([case, *np.mean(rates, axis=0).round(2)])
    return pd.DataFrame(rows, columns=["Ten pairs", *(f"Cap {cap}" for cap in caps)])


def _table(subjects: int) -> pd.DataFrame:
    rows = pcg.simulate("scale_free", p=50, n=200 * subjects)[0]
    return rows.assign(subject=np.repeat(np.arange(subjects), 200))


def _bare_fits(each: pcg.Networks, table: pd.DataFrame, label: str) -> list[float]:
    """Return the CPU time of one subject's correlations and paths: by `pcg.path`, and by the solver within it."""
    sweep, values = each[label].sweep, table[table["subject"] == int(label)].to_numpy()[:, :-1]
    samples = [slice(None), *(pcg.resample_rows(sweep, k) for k in range(sweep.sizes["resample"]))]
    rho, c, tol = sweep["rho"].values, sweep["c"].item(), sweep.attrs["settings"]["tol"]

    def loop(fit: Callable[..., object]) -> None:
        for rows in samples:
            fit(np.corrcoef(values[rows].T), rho, c, tol=tol)

    with one_blas_thread():
        return [timed(partial(loop, fit)).cpu for fit in (pcg.path, solve_path)]


def _cost(subjects: int, resamples: int, sampled: int) -> list[object]:
    """Run on two workers, and count the CPU time of all processes."""
    from distributed import Client

    from pcg_dask.workflow.clusters.local_cluster import local_cluster

    warnings.simplefilter("ignore", pcg.PCGWarning)
    table = _table(subjects)
    OUTPUT.mkdir(exist_ok=True)
    with (
        TemporaryDirectory(dir=OUTPUT) as folder,
        local_cluster(N_WORKERS, WORKER_BYTES) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):

        def cpu() -> float:
            return time.process_time() + sum(client.run(time.process_time).values())

        load_the_code = partial(pcg.networks, table[:200], "subject", resamples=2, workers=0)
        load_the_code()
        client.run(load_the_code)
        started, wall = cpu(), time.perf_counter()
        each = pcg.networks(
            table, "subject", resamples=resamples, store=Path(folder) / "each.zarr", client=client
        )
        assert len(each.edges) == 1225
        seconds, wall, peak = cpu() - started, time.perf_counter() - wall, peak_memory()
        labels = list(each)[:: max(1, subjects // sampled)]
        bare = subjects * np.mean([_bare_fits(each, table, label) for label in labels], axis=0)
    return [
        subjects,
        resamples,
        duration(wall),
        duration(seconds),
        *(seconds / bare).round(2),
        megabytes(peak),
    ]


def cost(options: argparse.Namespace) -> pd.DataFrame:
    rows = []
    for size in options.sizes:
        note(f"Subjects and resamples: {size}")
        # A new process, so that the peak of memory is this run's own.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            rows.append(process.submit(_cost, *map(int, size.split("x")), options.sampled).result())
    return pd.DataFrame(
        rows,
        columns=[
            "Subjects",
            "Resamples",
            "Time",
            "CPU",
            "Over pcg.path",
            "Over the solver alone",
            "Driver peak",
        ],
    )


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["rank", "level", "tune", "cost"])
    parser.add_argument(
        "sizes", nargs="*", default=["1000x100"], help="cost: subjects and resamples, as 1000x100"
    )
    parser.add_argument(
        "--sampled", type=int, default=20, help="cost: the subjects whose bare fits are timed"
    )
    parser.add_argument("--resamples", type=int, default=100, help="rank")
    parser.add_argument(
        "--pool", type=int, default=300, help="level: the subjects that are fitted for each case"
    )
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--seed", type=int, default=2)
    add_save_option(parser)
    options = parser.parse_args(arguments)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pcg.PCGWarning)
        results = {"rank": rank, "level": level, "tune": tune, "cost": cost}[options.part](options)
    save_results(results, f"subjects-{options.part}", options)
    print_table(list(results), results.itertuples(index=False))


if __name__ == "__main__":
    main()
