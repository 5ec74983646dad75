"""The wording that the notebook views, the plots and the reports share."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pcg_dask._wording import in_a_sentence, plural, printable
from pcg_dask.inference.edge_probabilities import SURE
from pcg_dask.results import comparison_text, summaries
from pcg_dask.results.comparison import Comparison
from pcg_dask.results.network import Network, parts_of
from pcg_dask.results.weighted_graph import has_estimates

LEVEL = comparison_text.LEVEL
STATISTICS = {"structure": "Largest difference of an edge", "strength": "Difference in overall strength"}


def headline(network: Network) -> str:
    size = f"{plural(len(network.edges), 'edge')} among {len(parts_of(network).variables):,} variables"
    return f"{'Partial result: network' if network.details['partial'] else 'Network'} of {size}"


def finding(network: Network) -> str:
    """Say how many edges there are, and how many can be relied on."""
    edges = network.edges
    if edges.empty:
        return "No edge was selected."
    if sentence := summaries.finding(edges):
        return sentence
    remedy = "Run the sweep's command again to add each edge's probability, without refitting."
    if not has_estimates(edges):
        return f"This store does not say how sure the edges are. {remedy}"
    return (
        f"The q-value is {LEVEL} or less for {plural((edges['q_value'] <= LEVEL).sum(), 'edge')}, of which at most "
        f"{LEVEL:.0%} are expected to be false. {remedy}"
    )


def doubtful(edges: pd.DataFrame) -> np.ndarray | None:
    """Return a mask of the edges that are not sure, or None if they have no probabilities."""
    if edges["probability"].isna().all():
        return None
    return (edges["probability"] < SURE).to_numpy()


def penalties(network: Network | Comparison) -> str:
    return f"ρ = {network.rho:.3g}, c = {network.c:.4g}"


def rule_line(network: Network) -> str:
    text, cutoff = f"Rule “{network.rule}”: {penalties(network)}", parts_of(network).cutoff
    if "probability" in network.details:
        return f"Rule “{network.rule}”: probability ≥ {network.details['probability']:.2g}"
    if not network.details.get("by_frequency", True):
        return f"Rule “{network.rule}”; frequencies at {penalties(network)}"
    return text if cutoff is None else f"{text}, frequency ≥ {cutoff:.3g}"


def interval_columns(edges: pd.DataFrame) -> tuple[str, str, str]:
    """Return the names of the columns with the ends of each weight's interval, and the interval's name."""
    if has_estimates(edges):
        return "ci_lower", "ci_upper", "95% confidence interval"
    return "lower", "upper", "95% of the resamples"


def of_comparison(result: Comparison) -> dict[str, Any]:
    """Return the title, finding, settings and test results that head a comparison's report or cell."""
    first, *others = groups = [printable(label) for label in result.groups.index]
    sizes = in_a_sentence(f"{n:,}" for n in result.groups["n_samples"])
    tests = {
        STATISTICS[test.Index]: f"{test.statistic:.3f}, p = {test.p_value:.3g}"
        for test in result.tests.itertuples()
    }
    return {
        "title": f"Comparison of {first} with {in_a_sentence(others)}",
        "finding": comparison_text.finding(result),
        "choice": f"{sizes} samples, {plural(len(result.null), 'permutation')}, {penalties(result)}",
        "level": LEVEL,
        "has_many": len(groups) > 2,
        # The headings of the columns `first` and `second`.
        "sides": groups if len(groups) == 2 else ["In the first", "In the second"],
        "tests": tests | {f"Edges with q ≤ {LEVEL}": f"{comparison_text.differing_edges(result):,}"},
    }
