"""How often the warnings about a table are raised: on clean tables, and with each contamination planted.

    python -m benchmarks.tables.alarms [--draws 10] [--first-seed 1000] [--save]

The constants of the checks were set on seeds below 1000.
"""

import argparse
import itertools
import warnings

import numpy as np
import pandas as pd

from benchmarks.support import add_save_option, print_table, save_results, timed
from benchmarks.tables.planted import ALL_GRAPHS, clean_rows, contaminated, frame
from pcg_dask.loading.load import load_table
from pcg_dask.preprocessing.table_options import TableOptions

SIZES = [(5, 50), (10, 25), (10, 1000), (20, 100), (20, 5000), (50, 30), (50, 250), (50, 1000), (200, 100)]
KINDS = {
    "label": "Rows with the same",
    "order": "depend on their neighbours",
    "trend": "have a trend",
    "factor": "common factor",
    "code": "code for a missing value",
    "row": "One row decides",
}
EXPECTED = {
    "site shifts": "label",
    "one factor": "factor",
    "three factors": "factor",
    "autocorrelation": "order",
}


def alarms(table):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        run = timed(lambda: load_table(table, TableOptions()).warnings)
    return {kind: any(words in each for each in run.result) for kind, words in KINDS.items()} | {
        "cpu": run.cpu
    }


def trials(seeds):
    for (p, n), graph, seed in itertools.product(SIZES, ALL_GRAPHS, seeds):
        rows, draws = clean_rows(graph, p, n, seed)[0], np.random.default_rng([seed, p, n, 1])
        case = {"p": p, "n": n, "graph": graph, "seed": seed}
        # Labels that mean nothing, and values rounded as in a file.
        labels = {"site": draws.choice(list("ABCD"), n), "subject": [f"s{i // 5}" for i in range(n)]}
        yield case | {"planted": "nothing"} | alarms(frame(rows.round(2)).assign(**labels))
        if seed == seeds[0]:
            for name in EXPECTED:
                yield case | {"planted": name} | alarms(contaminated(name, rows, seed))


def report(results):
    clean = results[results.planted == "nothing"].assign(alarm=lambda each: each[list(KINDS)].any(axis=1))
    rows = []
    for (p, n), part in clean.groupby(["p", "n"]):
        same = results[(results.p == p) & (results.n == n)]
        found = [f"{same[same.planted == name][kind].mean():.0%}" for name, kind in EXPECTED.items()]
        rows.append([p, n, f"{part.alarm.sum()} of {len(part)}", *found, f"{part.cpu.mean():.2f} s"])
    print_table(["p", "n", "False alarms", *EXPECTED, "CPU"], rows)
    print(f"In all, {clean.alarm.sum()} of {len(clean)} clean tables ({clean.alarm.mean():.1%}).")
    print(clean[clean.alarm].astype(dict.fromkeys(KINDS, int)).to_string(index=False))


def main(arguments=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--draws", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=1000)
    add_save_option(parser)
    options = parser.parse_args(arguments)
    results = pd.DataFrame(trials(range(options.first_seed, options.first_seed + options.draws)))
    report(results)
    save_results(results.astype(dict.fromkeys(KINDS, int)).round(3), "alarms", options)


if __name__ == "__main__":
    main()
