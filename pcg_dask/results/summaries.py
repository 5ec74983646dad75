"""A selected network in words: a short summary, and a paragraph for a methods section."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pcg_dask._wording import plural
from pcg_dask.inference.pair_tests import PairTests
from pcg_dask.results.network_parts import NetworkParts
from pcg_dask.results.weighted_graph import has_estimates, strongest_first, weight_name
from pcg_dask.workflow.planning.recorded import scheme_of, spec_of

_SHOWN_EDGES = 5
_SHRINKING_C = 0.6


def summary(parts: NetworkParts, rule: str, rho: float, c: float, details: Mapping[str, Any]) -> str:
    """State the network's size, its rule, its hubs and its strongest edges."""
    edges, cell = parts.edges, f"rho = {rho:.4g}, c = {c:.4g}"
    chosen = f": {cell}" if details.get("by_frequency", True) else ""
    if parts.cutoff is not None:
        chosen += f", frequency >= {parts.cutoff:.3g}"
    lines = [
        f"{'Partial result: network' if details['partial'] else 'Network'} of {plural(len(edges), 'edge')} "
        f"among {len(parts.variables)} variables (rule {rule}{chosen})"
    ]
    if "fdr" in details:
        lines.append(f"Expected share of false edges: at most {details['fdr']:g}")
    if "achieved_pfer" in details:
        gap = ", which does not cover edges that the penalty favours systematically"
        lines.append(
            f"Expected false edges: at most {details['achieved_pfer']:.3g} by the {details['bound']} bound"
            + ("" if details.get("covers_systematic", True) else gap)
        )
    if len(edges):
        lines.append("Most connected: " + ", ".join(f"{_shown(k)} ({n})" for k, n in parts.hubs(3).items()))
        lines += _strongest(edges)
        if not chosen:
            lines.append(f"Frequencies are those of the closest penalised fit, at {cell}")
        if has_estimates(edges) and rule == "refined":
            lines.append(f"Edges with a q-value of at most 0.05: {(edges['q_value'] <= 0.05).sum()}")
        if details.get("few_rows"):
            lines.append("The rows are few for so many variables, so intervals and tests are approximate")
        if c < _SHRINKING_C and not has_estimates(edges):
            lines.append("This small c shrinks the partial correlations; refit() estimates their full size")
    return "\n".join(lines)


def _strongest(edges: pd.DataFrame) -> list[str]:
    top = strongest_first(edges).head(_SHOWN_EDGES)
    columns = {weight_name(edges): [f"{weight:+.3f}" for weight in top["weight"]]}
    if has_estimates(edges):
        columns["95% interval"] = [
            f"{edge.ci_lower:+.2f} to {edge.ci_upper:+.2f}" for edge in top.itertuples()
        ]
        columns["q-value"] = [f"{q:.2g}" if q >= 1e-4 else "<0.0001" for q in top["q_value"]]
    columns["frequency"] = [f"{frequency:.2f}" for frequency in top["frequency"]]
    labels = [
        "Strongest edges",
        *(f"  {_shown(edge.source)} -- {_shown(edge.target)}" for edge in top.itertuples()),
    ]
    lines = [label.ljust(max(map(len, labels))) for label in labels]
    for title, cells in columns.items():
        width = max(map(len, [title, *cells]))
        lines = [f"{line}  {cell:>{width}}" for line, cell in zip(lines, [title, *cells], strict=True)]
    return lines


def tests_sentences(tests: PairTests | None) -> str:
    """State how the estimates, intervals and p-values were made."""
    if tests is None:
        return ""
    given = "all other variables" if tests.is_exact else "the neighbours of both variables in a refined fit"
    third = ", and given all other variables" if tests.is_exact else ""
    few = " With so few rows the tests are approximate." if tests.has_few_rows else ""
    return (
        f"Partial correlations were estimated without a penalty, given {given}, with 95% intervals by "
        f"Fisher's z and a sample size of {tests.graph.n:.0f}. A pair's p-value is the largest from t tests given "
        f"the neighbours of each of its variables{third}; q-values are adjusted for all {tests.n_pairs} pairs "
        f"(Benjamini and Hochberg, 1995).{few}"
    )


def methods_paragraph(ds: xr.Dataset, n_edges: int, rho: float, c: float, details: Mapping[str, Any]) -> str:
    """State all that a reader needs to repeat the analysis."""
    spec, planned = spec_of(ds), ds.sizes["resample"]
    closest = ". Frequencies and shrunken weights, which chose no edge, are those of the closest fit,"
    link = "" if details.get("by_frequency", True) else closest
    sentences = [
        f"A Gaussian graphical model of {ds.sizes['row']} variables was estimated from "
        f"{ds.attrs['n_samples']} samples with the partial correlation graphical lasso (PCGLASSO; Carter, "
        f"Rossell and Smith, 2024), using pcg-dask {ds.attrs['package_version']}.",
        *spec.sentences(),
        f"The model was fitted at {_values('rho', ds['rho'].values)} and {_values('c', ds['c'].values)}, to "
        f"a stationarity tolerance of {spec.tol:g}, on all rows and on {scheme_of(ds).describe()} "
        f"(seed {ds.attrs['seed']}).",
        details["method"],
        f"This gave {plural(n_edges, 'edge')}{link} at rho = {rho:.4g} and "
        f"c = {c:.4g}, where {details['n_fits']} of the {planned} resampled fits converged.",
        details.get("tests"),
    ]
    if details["partial"]:
        sentences.append("The sweep was unfinished, so this result is partial.")
    return " ".join(filter(None, sentences))


def _values(name: str, values: np.ndarray) -> str:
    if len(values) == 1:
        return f"{name} = {values[0]:.4g}"
    return f"{len(values)} values of {name} from {values.min():.4g} to {values.max():.4g}"


def _shown(name: object) -> str:
    """Keep a name on one short line, with no terminal control codes."""
    text = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in str(name))
    return text if len(text) <= 32 else text[:29] + "..."
