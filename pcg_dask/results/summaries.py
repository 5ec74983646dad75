"""A selected network in words: the summary that printing it gives."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from pcg_dask._wording import plural, printable
from pcg_dask.inference.edge_probabilities import SURE
from pcg_dask.results.network_parts import NetworkParts
from pcg_dask.results.weighted_graph import has_estimates, strongest_first, weight_name

_SHOWN_EDGES = 5
_SHRINKING_C = 0.6


def summary(parts: NetworkParts, rho: float, c: float, details: Mapping[str, Any]) -> str:
    """State the network's size and rule, how far to trust it, its hubs and its strongest edges."""
    edges, rule, cell = parts.edges, parts.rule, f"rho = {rho:.4g}, c = {c:.4g}"
    by_frequency, has_probabilities = details.get("by_frequency", True), parts.probabilities is not None
    chosen = f": {cell}" if by_frequency else ""
    if parts.cutoff is not None:
        chosen += f", frequency >= {parts.cutoff:.3g}"
    if "probability" in details:
        chosen = f": probability >= {details['probability']:.2g}"
    lines = [
        f"{'Partial result: network' if details['partial'] else 'Network'} of {plural(len(edges), 'edge')} "
        f"among {len(parts.variables)} variables (rule {rule}{chosen})",
        finding(edges),
    ]
    if parts.probabilities and (weights := parts.probabilities.weights) and (free := weights.count(0)):
        lines.append(
            f"The probability of {plural(free, 'unpenalised pair')} is 1 by assumption, whatever the rows say"
        )
    if "fdr" in details:
        lines.append(f"Expected share of false edges: at most {details['fdr']:g}")
    if "achieved_pfer" in details:
        gap = ", which does not cover edges that the penalty favours systematically"
        lines.append(
            f"Expected false edges: at most {details['achieved_pfer']:.3g} by the {details['bound']} bound"
            + ("" if details.get("covers_systematic", True) else gap)
        )
    if len(edges):
        hubs = ", ".join(f"{_shown(name)} ({degree})" for name, degree in parts.hub_degrees(3).items())
        lines.append(
            f"Most connected: {hubs}" + (", by degree with its 95% interval" if has_probabilities else "")
        )
        lines += _strongest(edges, shows_frequency=parts.cutoff is not None or not has_probabilities)
        if not (by_frequency or has_probabilities):
            lines.append(f"Frequencies are those of the closest penalised fit, at {cell}")
        if has_estimates(edges) and rule in ("probable", "refined"):
            lines.append(f"Edges with a q-value of at most 0.05: {(edges['q_value'] <= 0.05).sum()}")
        if details.get("few_rows"):
            lines.append("The rows are few for so many variables, so intervals and tests are approximate")
        if c < _SHRINKING_C and not has_estimates(edges):
            lines.append("This small c shrinks the partial correlations; refit() estimates their full size")
    return "\n".join(filter(None, lines))


def finding(edges: pd.DataFrame) -> str:
    """Say how many edges are sure and how many are expected to be false; nothing without probabilities."""
    probability = edges["probability"].dropna()
    if probability.empty:
        return ""
    sure, false = int((probability >= SURE).sum()), (1 - probability).sum()
    about = "fewer than 0.1" if false < 0.1 else f"about {false:,.{1 if false < 10 else 0}f}"
    return (
        f"{plural(sure, 'edge')} {'is' if sure == 1 else 'are'} sure (probability of {SURE} or more), "
        f"and {about} of the {len(edges):,} are expected to be false."
    )


def _strongest(edges: pd.DataFrame, shows_frequency: bool) -> list[str]:
    top = strongest_first(edges).head(_SHOWN_EDGES)
    columns = {weight_name(edges): [f"{weight:+.3f}" for weight in top["weight"]]}
    if has_estimates(edges):
        columns["95% interval"] = [
            f"{edge.ci_lower:+.2f} to {edge.ci_upper:+.2f}" for edge in top.itertuples()
        ]
        if top["probability"].notna().any():
            columns["probability"] = [
                f"{each:.2f}" if each < 0.995 else ">0.99" for each in top["probability"]
            ]
        columns["q-value"] = [f"{q:.2g}" if q >= 1e-4 else "<0.0001" for q in top["q_value"]]
    if shows_frequency:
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


def _shown(name: object) -> str:
    """Keep a name on one short line, with no terminal control codes."""
    text = printable(name)
    return text if len(text) <= 32 else text[:29] + "..."
