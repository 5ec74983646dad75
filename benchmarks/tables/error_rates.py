"""The false share, coverage and power of the tests on rows that are not independent, complete and normal.

The graph is chains of 8 among 24 variables, with partial correlations of 0.2 unless a case says otherwise.
The tests are those of `select(fdr=0.1)`. They use no penalised fit, so no sweep is run. "Worst" is the
coverage among the quarter of the pairs that have the smallest effective sample sizes, or among those that
share under a third of the rows if there are any.

`--returns` counts the default rule's edges among real stock returns whose signs were flipped at random.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import signal

import pcg_dask as pcg
from benchmarks.support import add_save_option, print_table, save_results, shared_file
from pcg_dask.correlation.moments import moments
from pcg_dask.inference.edge_probabilities import edge_probabilities
from pcg_dask.inference.sample_sizes import sample_sizes
from pcg_dask.loading.load import prepare_table
from pcg_dask.preprocessing.block_sums import pair_counts
from pcg_dask.preprocessing.table_options import TableOptions
from pcg_dask.selection.pair_evidence import PairEvidence

P, CHAIN, FDR = 24, 8, 0.1
SUBJECT = 10  # rows


def chains(p, weight):
    """Return a precision matrix with a unit diagonal."""
    links = np.diag(np.where(np.arange(1, p) % CHAIN, weight, 0), 1)
    return np.eye(p) - links - links.T


def normal_rows(precision, n, draws):
    covariance = np.linalg.inv(precision)
    rows = draws.standard_normal((n, len(precision))) @ np.linalg.cholesky(covariance).T
    return rows / np.sqrt(covariance.diagonal())


def normal(rows, draws):
    return rows


def student(rows, draws):
    return rows / np.sqrt(draws.chisquare(5, (len(rows), 1)) / 5)


def volatile(rows, draws):
    logs = signal.lfilter([0.45 * np.sqrt(1 - 0.97**2)], [1, -0.97], draws.standard_normal(len(rows) + 200))
    return rows * np.exp(logs[200:, None])


def large_rows(rows, draws):
    return rows * np.where(draws.random((len(rows), 1)) < 0.02, 4, 1)


def thin_columns(rows, draws, share=0.7, columns=(2, 3, 11, 20)):
    gaps = np.zeros(rows.shape, bool)
    gaps[:, columns] = draws.random((len(rows), 4)) < share
    return np.where(gaps, np.nan, rows)


def two_forms(rows, draws, shared=50):
    """Each form asks the first eight items, and every other one of the rest."""
    rows, half = rows.copy(), (len(rows) - shared) // 2
    rows[:half, 8::2] = rows[half + shared :, 9::2] = np.nan
    return rows


def scattered_gaps(rows, draws):
    return np.where(draws.random(rows.shape) < 0.2, np.nan, rows)


def binary(rows, draws, cuts=(-0.6, 0.6)):
    return 1.0 * (rows > draws.uniform(*cuts, rows.shape[1]))


def rare_item(rows, draws):
    """The last item, of four ones, stands apart."""
    items = five_levels(rows, draws)
    items[:, -1] = rows[:, -1] >= np.sort(rows[:, -1])[-4]
    return items


def five_levels(rows, draws):
    return 1.0 * np.digitize(rows + draws.uniform(-0.7, 0.7, rows.shape[1]), [-1.3, -0.45, 0.45, 1.3])


def diary(rows, draws, floor=0.0):
    """Two thirds of the variance are the subject's. A `floor` puts most answers at the lowest level."""
    subject = np.arange(len(rows)) // SUBJECT
    traits = draws.standard_normal(rows.shape) + draws.standard_normal((len(rows), 1))
    items = five_levels((rows + traits[subject]) / np.sqrt(3) - floor, draws)
    return pd.DataFrame(items).add_prefix("x").assign(subject=[f"s{each}" for each in subject])


def repeated(rows, draws):
    """Half of the variance is the subject's, under the same graph."""
    subject = np.arange(len(rows)) // SUBJECT
    others = np.flatnonzero(np.arange(len(rows)) % SUBJECT)
    return (
        pd.DataFrame(rows[others] + rows[subject[others] * SUBJECT])
        .add_prefix("x")
        .assign(subject=subject[others])
    )


def random_walks(rows, draws):
    return signal.lfilter([1], [1, -0.5], rows, axis=0).cumsum(axis=0)


def one_factor(rows, draws):
    return rows + draws.standard_normal((len(rows), 1)) * draws.uniform(0.5, 1.5, rows.shape[1])


def two_populations(rows, draws):
    """Six variables differ by two standard deviations."""
    return rows + 2 * np.outer(draws.random(len(rows)) < 0.5, draws.permutation(rows.shape[1]) < 6)


class Case(NamedTuple):
    plant: Callable
    options: dict = {}  # noqa: RUF012
    n: int = 600
    weight: float = 0.2
    p: int = P
    graph: str | None = None  # of `pcg.simulate`, in place of the chains


ROBUST, EM, POLYCHORIC = {"correlation": "robust"}, {"missing": "em"}, {"correlation": "polychoric"}
PERSON = {"covariates": "subject", "groups": "subject"}
TAILS = {
    "Normal": normal,
    "Multivariate t, 5 degrees": student,
    "Changing volatility": volatile,
    "2% of rows 4 times as large": large_rows,
}
CASES = [
    *((name, Case(plant, options)) for name, plant in TAILS.items() for options in ({}, ROBUST)),
    ("Multivariate t, 5 degrees", Case(student, {"transform": "rank"})),
    *(
        ("The same, 100 rows of 120 variables", Case(student, options, 100, 0.4, 120))
        for options in ({}, ROBUST)
    ),
    ("Four columns lack 70%", Case(thin_columns, EM, 500)),
    (
        "Four strongly linked columns lack 70%",
        Case(partial(thin_columns, columns=(0, 1, 2, 3)), EM, 500, 0.38),
    ),
    ("Two forms share 50 rows", Case(two_forms, EM, 500)),
    *(("20% of cells missing", Case(scattered_gaps, {"missing": how})) for how in ("em", "pairwise")),
    *(("Binary items", Case(binary, options, 400, 0.35)) for options in ({}, POLYCHORIC)),
    *(
        ("Binary items, around hubs", Case(partial(binary, cuts=(0, 0)), options, 300, p=20, graph="hub"))
        for options in ({}, POLYCHORIC)
    ),
    *(
        ("Binary items, 21% ones", Case(partial(binary, cuts=(0.8, 0.8)), options, 300, 0.4))
        for options in ({}, POLYCHORIC)
    ),
    *(("Five levels and a rare item", Case(rare_item, options, 300, 0.35)) for options in ({}, POLYCHORIC)),
    ("Diary items", Case(diary, PERSON | POLYCHORIC, 800, 0.35)),
    *(
        ("Diary items, mostly at the floor", Case(partial(diary, floor=1.6), PERSON | options, 1600, 0.35))
        for options in ({}, POLYCHORIC)
    ),
    ("Repeated measures", Case(repeated, {"groups": "subject"}, 1000, 0.3)),
    ("Autocorrelated changes", Case(random_walks, {"transform": "difference"})),
    ("A common factor", Case(one_factor, {"factors": 1})),
    *(("Two populations", Case(two_populations, options)) for options in ({}, {"factors": 1})),
]


def tested(data, **options):
    """Return the tests of all pairs, in the order of `np.triu_indices`, and the pairs' sample sizes."""
    table = prepare_table(data, TableOptions.checked(**options))
    whole, pairs = moments(table), np.triu_indices(len(table.names), 1)
    correlation, sizes = whole.correlation, sample_sizes(table, whole, table.groups)
    probabilities = edge_probabilities(correlation, sizes)
    tests = PairEvidence(correlation, sizes, correlation.mean_square(), None, None, probabilities).tests
    shared = pair_counts(table.values)[pairs] / len(table.values)
    return pd.DataFrame(tests.columns(*pairs)).assign(n=sizes.at(*pairs), is_thin=shared < 1 / 3)


def one_draw(case, seed):
    draws, precision = np.random.default_rng(seed), chains(case.p, case.weight)
    if case.graph:
        precision = np.asarray(pcg.simulate(case.graph, case.p, 10)[1])
        precision = precision / np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))
    tests = tested(case.plant(normal_rows(precision, case.n, draws), draws), **case.options)
    truth = -precision[np.triu_indices(case.p, 1)]
    found, covered = tests["q_value"] <= FDR, (tests["ci_lower"] <= truth) & (truth <= tests["ci_upper"])
    worst = tests["is_thin"] if tests["is_thin"].any() else tests["n"] <= tests["n"].quantile(0.25)
    return {
        "false_share": (found & (truth == 0)).sum() / max(found.sum(), 1),
        "power": found[truth != 0].mean(),
        "edges_covered": covered[truth != 0].mean(),
        "others_covered": covered[truth == 0].mean(),
        "worst_covered": covered[worst].mean(),
        "n": tests["n"].median(),
    }


def flipped_returns(seeds):
    returns, rows = pcg.read_table(shared_file("data/stocks.csv.gz")).to_numpy(), []
    for options in {}, {"transform": "rank"}, ROBUST:
        edges = []
        for draws in map(np.random.default_rng, seeds):
            data = draws.choice(returns, 50, replace=False, axis=1) * draws.choice(
                [-1, 1], (len(returns), 50)
            )
            edges.append(
                len(pcg.select(pcg.sweep(data, resamples=10, workers=0, progress=False, **options)).edges)
            )
        rows.append([spelled(options), f"{np.mean(edges):.1f}", max(edges)])
    print_table(["Options", "Edges", "Most"], rows)


def spelled(options):
    return ", ".join(f"`{key}={value!r}`".replace("'", '"') for key, value in options.items())


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--draws", type=int, default=100)
    parser.add_argument(
        "--first-seed", type=int, default=1000, help="the constants were chosen on seeds below 100"
    )
    parser.add_argument("--only", default="", help="the cases whose name has this text")
    parser.add_argument("--returns", action="store_true")
    add_save_option(parser)
    options = parser.parse_args(arguments)
    warnings.simplefilter("ignore")
    if options.returns:
        flipped_returns(options.first_seed + np.arange(options.draws))
        return
    rows = []
    for name, case in CASES:
        if options.only in name:
            # A wide table has many more edges in each draw.
            seeds = options.first_seed + np.arange(max(options.draws * P // max(case.p, P), 2))
            draws = pd.DataFrame(one_draw(case, seed) for seed in seeds)
            error = draws["false_share"].sem()
            rows.append({"rows": name, "options": spelled(case.options), **draws.mean(), "error": error})
    results = pd.DataFrame(rows)
    save_results(results, "error_rates", options)
    print_table(
        ["Rows", "Options", "Typical n", "False share", "Power", "Coverage: edges", "Other pairs", "Worst"],
        [
            [
                row.rows,
                row.options,
                f"{row.n:.0f}",
                f"{row.false_share:.3f} ± {row.error:.3f}",
                f"{row.power:.2f}",
            ]
            + [f"{share:.0%}" for share in (row.edges_covered, row.others_covered, row.worst_covered)]
            for row in results.itertuples()
        ],
    )


if __name__ == "__main__":
    main()
