"""The lines that `run` and `status` print about a sweep."""

from __future__ import annotations

import shlex
from collections.abc import Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr

    from pcg_dask.cli.sources import Edges
    from pcg_dask.results.network import Network


def describe_outcomes(counts: Mapping[str, int]) -> str:
    """Write the counts of each status, leaving out the empty ones other than "converged"."""
    shown = (name for name, count in counts.items() if count or name == "converged")
    return ", ".join(f"{counts[name]:,} {name.replace('_', ' ')}" for name in shown)


def describe_sweep(sweep: xr.Dataset, seconds: float) -> str:
    from pcg_dask._wording import plural
    from pcg_dask.store.run_status import count_statuses
    from pcg_dask.workflow.execution.progress import format_duration
    from pcg_dask.workflow.planning.recorded import spec_of, stopping_sentence

    spec, rho, c = spec_of(sweep), sweep["rho"].values, sweep["c"].values
    penalties = f"rho = {rho[0]:g}" if len(rho) == 1 else f"{len(rho)} rho from {rho[0]:g} to {rho[-1]:g}"
    edges = sweep["full_n_edges"].values.clip(0)
    sizes = " to ".join(f"{size:,}" for size in sorted({edges.max(), edges.min()}, reverse=True))
    return (
        f"{sweep['status'].size:,} fits in {format_duration(seconds)}: "
        f"{describe_outcomes(count_statuses(sweep['status'].values))} (tolerance {spec.tol:g})\n"
        f"{plural(sweep.sizes['resample'], 'resample')} ({spec.resampling}); "
        f"c = {', '.join(f'{value:.4g}' for value in c)}; "
        f"{penalties} ({sizes} edges on all rows)\n{stopping_sentence(sweep)}"
    ).rstrip()


def compare_with_truth(network: Network, truth: Edges) -> str:
    # The config may have left variables out.
    names = set(network.nodes.index)
    truth = {edge for edge in truth if edge <= names}
    found = set(map(frozenset, zip(network.edges["source"], network.edges["target"], strict=True)))
    hits = len(found & truth)
    f1 = 2 * hits / (len(found) + len(truth)) if found or truth else 1.0
    return f"Against the true graph: {hits} of {len(truth)} edges found, {len(found) - hits} false, F1 = {f1:.2f}"


def next_steps(store: str, selection: Mapping[str, object]) -> str:
    """Spell out the commands that export the network just shown."""
    flags = [
        f"--{name.replace('_', '-')}" + ("" if value is True else f" {shlex.quote(str(value))}")
        for name, value in selection.items()
        if value is not False
    ]
    arguments = " ".join([shlex.quote(store), *flags])
    return (
        f"Store: {store}\n"
        f"Next:  pcg-dask select {arguments} -o edges.csv\n"
        f"       pcg-dask report {arguments} -o report.html"
    )
