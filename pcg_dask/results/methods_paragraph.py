"""The paragraph that states, for a methods section, how a network was obtained."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from pcg_dask._wording import plural
from pcg_dask.inference.intervals import hub_ends
from pcg_dask.selection.grid import Grid
from pcg_dask.selection.pair_evidence import NEIGHBOUR_PROBABILITY
from pcg_dask.workflow.planning.recorded import scheme_of, spec_of, stopping_sentence


def methods_paragraph(ds: xr.Dataset, n_edges: int, rho: float, c: float, details: Mapping[str, Any]) -> str:
    """State all that a reader needs to repeat the analysis."""
    spec, edges = spec_of(ds), plural(n_edges, "edge")
    cell = (
        f"rho = {rho:.4g} and c = {c:.4g}, where {details['n_fits']} of the {ds.sizes['resample']} resampled "
        "fits converged"
    )
    result = f"This gave {edges} at {cell}."
    if not details.get("by_frequency", True):
        result = f"This gave {edges}. Their frequencies are those of the closest penalised fits, at {cell}."
    sentences = [
        f"A Gaussian graphical model of {ds.sizes['row']} variables was estimated from "
        f"{ds.attrs['n_samples']} samples, using pcg-dask {ds.attrs['package_version']}.",
        *spec.sentences(ds.sizes["row"]),
        "The partial correlation graphical lasso (PCGLASSO; Carter, Rossell and Smith, 2024) was fitted "
        f"at {_values('rho', ds['rho'].values)} and {_values('c', ds['c'].values)}, to "
        f"a stationarity tolerance of {spec.tol:g}, on all rows and on {scheme_of(ds).describe()} "
        f"(seed {ds.attrs['seed']}).",
        details.get("averaging"),
        stopping_sentence(ds),
        details["method"],
        result,
    ]
    if n_edges and "expected_false" in details:
        sentences.append(
            f"By their probabilities, {details['expected_false']:.1f} edges are expected to be false."
        )
    sentences.append(details.get("tests"))
    if details["partial"]:
        sentences.append("The sweep was unfinished, so this result is partial.")
    return " ".join(filter(None, sentences))


def averaging_sentences(grid: Grid) -> str:
    """State how the probabilities were made."""
    if grid.probabilities is None:
        return ""
    frequencies = (
        ""
        if "averaging" not in grid.ds.attrs
        else ", with the edges' frequencies in the resampled fits as further evidence"
    )
    return (
        f"Each pair's probability of being an edge was estimated by averaging over graphs, with "
        f"{grid.probabilities.n_chains} Gibbs chains on a pseudo-likelihood that regresses each variable on its "
        "neighbours. The prior was learnt from the data (empirical Bayes): the number and sizes of the edges, how "
        "far they gather at hubs, and how often an edge's sign is that of the correlation which the neighbours "
        "imply. The probabilities also use which of the two signs most edges have, so reversing a variable's "
        "keying changes them slightly, though no test. They were recalibrated by a logistic regression fitted on "
        f"simulations{frequencies}."
    )


def tests_sentences(grid: Grid, rows: np.ndarray, cols: np.ndarray) -> str:
    """State how the estimates, intervals and p-values of these edges were made."""
    if grid.evidence is None:
        return ""
    tests = grid.evidence.tests
    given = "all other variables" if tests.is_exact else "the neighbours of both variables"
    sentences = [
        f"Partial correlations were estimated without a penalty, given {given}, with 95% intervals by Fisher's z."
    ]
    if not tests.is_exact and (at_hubs := hub_ends(*tests.graph.among((rows, cols))).any(axis=0).sum()):
        sentences.append(
            f"The exception is {plural(at_hubs, 'edge')} of hubs, whose many neighbours would hide them: there the "
            "estimate and its t interval are the other variable's regression slope on the hub, rescaled to a "
            "partial correlation, and only that variable's test counts."
        )
    third = ", and given all other variables" if tests.is_exact else ""
    neighbours = "those of a stepwise search"
    if grid.probabilities is not None:
        neighbours = f"the variables linked to it in over {NEIGHBOUR_PROBABILITY:.0%} of the sampled graphs"
    sentences += [
        f"A pair's p-value is the largest from t tests given the neighbours of each of its variables{third}; "
        f"q-values are adjusted for all {tests.n_pairs} pairs (Benjamini and Hochberg, 1995).",
        f"A variable's neighbours were {neighbours}.",
        _sample_size_sentence(grid.ds.attrs),
    ]
    if tests.has_few_rows:
        sentences.append("With so few rows the tests are approximate.")
    return " ".join(filter(None, sentences))


def _sample_size_sentence(attrs: Mapping[str, Any]) -> str:
    rows, effective = attrs["n_samples"], round(attrs["independent_n"])
    if effective >= rows:
        return ""
    # The stores of earlier releases do not say which of these applies.
    reason = (
        attrs.get("independent_n_reason")
        or "any adjustments, gaps, ordinal levels and dependence between rows"
    )
    return f"The {rows} samples were given an effective sample size of {effective}, to allow for {reason}."


def _values(name: str, values: np.ndarray) -> str:
    if len(values) == 1:
        return f"{name} = {values[0]:.4g}"
    return f"{len(values)} values of {name} from {values.min():.4g} to {values.max():.4g}"
