"""Ways in which real tables break the model, planted in Gaussian rows of a known graph."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import signal, stats

import pcg_dask as pcg
from pcg_dask.simulation import GRAPHS

ALL_GRAPHS = (*GRAPHS, "empty")
_CUTS = np.array([-1.3, -0.45, 0.45, 1.3])


def clean_rows(graph, p, n, seed):
    """Return rows whose variances are 1, and the adjacency matrix."""
    if graph == "empty":
        return np.random.default_rng([seed, p, n]).standard_normal((n, p)), np.zeros((p, p), bool)
    rows, precision = pcg.simulate(graph, p, n, seed)
    return rows.to_numpy() / np.sqrt(np.linalg.inv(precision).diagonal()), (precision != 0) & ~np.eye(
        p, dtype=bool
    )


def frame(values):
    return pd.DataFrame(values).add_prefix("x")


def site_shifts(rows, draws):
    site = draws.integers(4, size=len(rows))
    shifted = rows + draws.standard_normal((4, rows.shape[1]))[site]
    return frame(shifted).assign(site=np.array(list("ABCD"))[site])


def common_factors(count):
    """The first raises every variable, as a batch or a market does; the others have loadings of either sign."""

    def plant(rows, draws):
        loadings = 0.8 * draws.standard_normal((count, rows.shape[1]))
        loadings[0] = draws.uniform(0.5, 1.5, rows.shape[1])
        return frame(rows + draws.standard_normal((len(rows), count)) @ loadings)

    return plant


def autocorrelation(rows, draws):
    return frame(signal.lfilter([1], [1, -0.8], rows, axis=0))


def closed_counts(rows, draws):
    """Take the rows as log abundances, and draw from 5,000 to 50,000 reads of each."""
    abundances = np.exp(rows + draws.standard_normal(rows.shape[1]))
    reads = np.exp(draws.uniform(np.log(5_000), np.log(50_000), len(rows))).astype(int)
    return frame(draws.multinomial(reads, abundances / abundances.sum(axis=1, keepdims=True)))


def centred_logs(rows, draws):
    return frame(rows - rows.mean(axis=1, keepdims=True))


def counts_and_measurements(rows, draws):
    """The variables x1 and x10 to x19 are log-normal measurements, and the others one composition."""
    table = frame(np.exp(rows))
    parts = ~table.columns.str.startswith("x1")
    table.loc[:, parts] = closed_counts(rows[:, parts], draws).to_numpy(float)
    return table


def five_levels(rows, draws):
    """Shift each item's thresholds, so that many are skewed."""
    return frame(1 + np.digitize(rows + draws.uniform(-0.7, 0.7, rows.shape[1]), _CUTS))


def missing_cells(rows, draws):
    return frame(np.where(draws.random(rows.shape) < 0.2, np.nan, rows))


def _variance_kept_by_levels():
    edges = np.r_[-np.inf, _CUTS, np.inf] - np.linspace(-0.7, 0.7, 15)[:, None]
    return float((np.diff(stats.norm.pdf(edges)) ** 2 / np.diff(stats.norm.cdf(edges))).sum(axis=1).mean())


class Contamination(NamedTuple):
    """`worth` is the share of clean rows that would give an unrelated pair's correlation the same noise."""

    plant: Callable
    remedy: dict
    worth: float = 1.0
    # The options of a user who lacks the remedy, or None if the table is then refused.
    without: Mapping | None = MappingProxyType({})


CONTAMINATIONS = {
    "site shifts": Contamination(site_shifts, {"covariates": "site"}),
    "one factor": Contamination(common_factors(1), {"factors": 1}),
    "three factors": Contamination(common_factors(3), {"factors": 3}),
    "autocorrelation": Contamination(autocorrelation, {"prewhiten": "auto"}),
    "counts": Contamination(
        closed_counts, {"transform": "clr"}, without={"transform": "log", "pseudocount": 1}
    ),
    "five levels": Contamination(five_levels, {"correlation": "polychoric"}, _variance_kept_by_levels() ** 2),
    "20% missing": Contamination(missing_cells, {"missing": "em"}, 0.8**2, None),
    "log-ratios": Contamination(centred_logs, {}, without={"drop": "x1"}),
    "counts and measurements": Contamination(
        counts_and_measurements,
        {"transform": "clr", "measurements": "x1*"},
        without={"transform": "clr", "pseudocount": 1},
    ),
}


def contaminated(name, rows, seed):
    return CONTAMINATIONS[name].plant(rows, np.random.default_rng([seed, list(CONTAMINATIONS).index(name)]))
