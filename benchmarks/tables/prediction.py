"""How well PCGLassoCV predicts held-out rows, beside scikit-learn's GraphicalLassoCV.

Both are fitted at their defaults on three quarters of the rows, standardised, which the graphical lasso
needs. The score is the mean Gaussian log-likelihood of the other rows, averaged over random splits.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
from sklearn.covariance import GraphicalLassoCV

import pcg_dask as pcg
from benchmarks.support import add_data_option, print_table, real_table, save_results

TABLES = (
    "marks.csv",
    "ptsd.csv",
    "bfi.csv",
    "fmri.csv",
    "gene_expression.csv",
    "sanger.csv",
    "riboflavin.csv.gz",
    "stocks.csv.gz",
)
MOST_VARIABLES = 100


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tables", nargs="*", default=TABLES)
    parser.add_argument("--splits", type=int, default=3)
    add_data_option(parser)
    options = parser.parse_args(arguments)
    warnings.simplefilter("ignore")
    rows = []
    for name in options.tables:
        label, table = real_table(name, options.data)
        values = table.dropna().to_numpy()[:, :MOST_VARIABLES]
        rows += [{"table": label, "split": seed, **_scores(values, seed)} for seed in range(options.splits)]
    results = pd.DataFrame(rows)
    save_results(results, "prediction", options)
    results["gain"] = results["ours"] - results["theirs"]
    results["robust_gain"] = results["robust"] - results["theirs"]
    print_table(
        ["Table", "PCGLassoCV", "GraphicalLassoCV", "Gain", "Its range", "Gain if robust", "Its range"],
        [
            [
                label,
                f"{each.ours.mean():.2f}",
                f"{each.theirs.mean():.2f}",
                f"{each.gain.mean():+.2f}",
                f"{each.gain.min():+.2f} to {each.gain.max():+.2f}",
                f"{each.robust_gain.mean():+.2f}",
                f"{each.robust_gain.min():+.2f} to {each.robust_gain.max():+.2f}",
            ]
            for label, each in results.groupby("table", sort=False)
        ],
    )


def _scores(values: np.ndarray, seed: int) -> dict[str, float]:
    train, test = np.split(np.random.default_rng(seed).permutation(values), [3 * len(values) // 4])
    train, test = ((part - train.mean(axis=0)) / train.std(axis=0) for part in (train, test))
    return {
        "ours": pcg.PCGLassoCV().fit(train).score(test),
        "robust": pcg.PCGLassoCV(correlation="robust").fit(train).score(test),
        "theirs": GraphicalLassoCV().fit(train).score(test),
    }


if __name__ == "__main__":
    main()
