"""Many subjects: how the population's network ranks the pairs, its false discoveries, and the cost of a run.

rank   netsim4's subjects, beside nilearn's partial correlations averaged over the same subjects
level  false discoveries among simulated subjects, with and without each safeguard
cost   subjects of 200 × 50 against their fits in a bare loop, and the driver's memory as the resamples grow
"""

from __future__ import annotations

import argparse
import multiprocessing
import time
import warnings
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from sklearn.metrics import average_precision_score

import pcg_dask as pcg
from benchmarks.scale.measure import N_WORKERS, WORKER_BYTES, megabytes, peak_memory
from benchmarks.support import OUTPUT, add_save_option, duration, note, print_table, save_results, shared_file
from pcg_dask._blas import one_blas_thread
from pcg_dask.collection.networks_result import parts_of
from pcg_dask.inference.across_subjects import MOST_PRIOR_DEGREES, mean_tests, population_tests
from pcg_dask.solver import solve_path

_P, _ROWS = 20, 150


class _Pool:
    """Subjects that are fitted once, from whom many studies are drawn."""

    def __init__(self, each: pcg.Networks, n: int) -> None:
        self.weights, self.ends, self.n = each.weights.to_numpy(), parts_of(each).ends, n
        self.correlations = np.array(list(parts_of(each).correlations()))

    def tests(self, chosen: np.ndarray, prior: float = MOST_PRIOR_DEGREES) -> dict[str, np.ndarray]:
        return population_tests(self.weights[chosen], self.ends, self.correlations[chosen], self.n, prior)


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
                tests = (
                    pool.tests(chosen),
                    mean_tests(weights),
                    mean_tests(weights, 0),
                    pool.tests(chosen, 1000),
                )
                found = np.array([each["q_value"] <= 0.05 for each in tests])
                rates.append(found[:, is_null].sum(axis=1) / np.maximum(found.sum(axis=1), 1))
            rows.append([case, count, *np.mean(rates, axis=0).round(3)])
    methods = ["pcg-dask", "Without the second test", "Plain t test", "Prior not capped"]
    return pd.DataFrame(rows, columns=["Subjects differ", "Subjects", *methods])


def _table(subjects: int) -> pd.DataFrame:
    rows = pcg.simulate("scale_free", p=50, n=200 * subjects)[0]
    return rows.assign(subject=np.repeat(np.arange(subjects), 200))


def _bare_fits(each: pcg.Networks, table: pd.DataFrame, label: str) -> float:
    """Return the CPU time of one subject's correlations and paths, by the solver's own function."""
    sweep, values = each[label].sweep, table[table["subject"] == int(label)].to_numpy()[:, :-1]
    samples = [slice(None), *(pcg.resample_rows(sweep, k) for k in range(sweep.sizes["resample"]))]
    rho, c, tol = sweep["rho"].values, sweep["c"].item(), sweep.attrs["settings"]["tol"]
    started = time.process_time()
    with one_blas_thread():
        for rows in samples:
            solve_path(np.corrcoef(values[rows].T), rho, c, tol=tol)
    return time.process_time() - started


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

        _load_the_code()
        client.run(_load_the_code)
        started, wall = cpu(), time.perf_counter()
        each = pcg.networks(
            table, "subject", resamples=resamples, store=Path(folder) / "each.zarr", client=client
        )
        assert len(each.edges) == 1225
        seconds, wall, peak = cpu() - started, time.perf_counter() - wall, peak_memory()
        labels = list(each)[:: max(1, subjects // sampled)]
        bare = subjects * np.mean([_bare_fits(each, table, label) for label in labels])
    return [
        subjects,
        resamples,
        *map(duration, (wall, seconds, bare)),
        round(seconds / bare, 2),
        megabytes(peak),
    ]


def _load_the_code() -> None:
    warnings.simplefilter("ignore", pcg.PCGWarning)
    pcg.networks(_table(1), "subject", resamples=2, workers=0)


def cost(options: argparse.Namespace) -> pd.DataFrame:
    rows = []
    for size in options.sizes:
        note(f"Subjects and resamples: {size}")
        # A new process, so that the peak of memory is this run's own.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            rows.append(process.submit(_cost, *map(int, size.split("x")), options.sampled).result())
    return pd.DataFrame(
        rows, columns=["Subjects", "Resamples", "Time", "CPU", "Bare fits", "Ratio", "Driver peak"]
    )


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["rank", "level", "cost"])
    parser.add_argument(
        "sizes", nargs="*", default=["1000x100"], help="cost: subjects and resamples, as 1000x100"
    )
    parser.add_argument(
        "--sampled", type=int, default=20, help="cost: the subjects whose bare fits are timed"
    )
    parser.add_argument("--resamples", type=int, default=100, help="rank")
    parser.add_argument(
        "--pool", type=int, default=400, help="level: the subjects that are fitted for each case"
    )
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    add_save_option(parser)
    options = parser.parse_args(arguments)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pcg.PCGWarning)
        results = {"rank": rank, "level": level, "cost": cost}[options.part](options)
    save_results(results, f"subjects-{options.part}", options)
    print_table(list(results), results.itertuples(index=False))


if __name__ == "__main__":
    main()
