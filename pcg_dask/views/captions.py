"""A network's headline, shared by its notebook view and its report."""

from __future__ import annotations

from pcg_dask.selection import Selection
from pcg_dask.tables.wording import plural


def headline(network: Selection) -> str:
    size = f"{plural(len(network.edges), 'edge')} among {len(network.nodes):,} variables"
    return f"{'Partial result: network' if network.details['partial'] else 'Network'} of {size}"


def cell(network: Selection) -> str:
    return f"ρ = {network.rho:.3g}, c = {network.c:.4g}"


def choice(network: Selection) -> str:
    text = f"Rule “{network.rule}”: {cell(network)}"
    return text if network.threshold is None else f"{text}, frequency ≥ {network.threshold:.3g}"
