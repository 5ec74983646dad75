"""Before any fit: say if the penalties would give no edge, or if the sweep would take hours."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pcg_dask._messages import Message, Remedy
from pcg_dask.solver import tuning
from pcg_dask.workflow.execution.progress import format_duration
from pcg_dask.workflow.planning.plan import Plan, default_edge_budget, pilot_correlation, with_grid

_SAMPLED_VARIABLES = 200
_LONG_SECONDS = 2 * 3600
# With more edges for each variable, a sparse Cholesky factor fills in, and a fit's cost grows with p³.
_SPARSE_DEGREE = 6
# Seconds of one core for a fit, as orders of magnitude: per p³ if it is dense, and otherwise per p² and p²·n.
_DENSE, _SCAN, _SCAN_PRODUCT = 1e-9, 3e-8, 6e-11


def with_forecast(plan: Plan) -> tuple[Plan, Message | None]:
    """Return the plan with the `expected_edges` of its densest fit, if they are many; and a warning, if any."""
    n, p = plan.table.values.shape
    budget = plan.spec.edge_budget or default_edge_budget(n, p, plan.scheme.holds_out)
    if plan.rho is None:
        # Along the default grid, edges fall about geometrically.
        return plan, _long_wait(plan, np.geomspace(budget, p / 10, plan.spec.n_rho))
    entering = _pairs_entering(plan)
    edges = entering(plan.rho)
    is_costly = plan.table.is_factored or _seconds(plan, edges) > _LONG_SECONDS
    if edges[0] and not (is_costly and edges[0] > _SPARSE_DEGREE * p):
        return plan, _long_wait(plan, edges)
    # Hubs outlast single pairs, and correlated variables explain each other's pairs away: a pilot must decide.
    default = replace(plan, rho=None, spec=replace(plan.spec, edge_budget=budget, n_rho=2))
    low, high = with_grid(default).rho or ()
    useful = f"With c = {max(plan.c):.4g}, the useful penalties run from about {low:g} to {high:g}"
    if plan.rho[0] >= high:
        problem = f"{useful}, and every one that was given leaves the graph empty."
        return plan, Message(
            "only_empty_graphs", problem, "Give smaller ones, or {}.", Remedy("omit rho", rho=None)
        )
    edges *= min(1, budget / max(entering([low])[0], 1))
    cause = f"{useful}; rho = {plan.rho[0]:g} leaves about {edges[0]:,.0f} edges."
    return replace(plan, expected_edges=int(edges[0])), _long_wait(plan, edges, cause)


def _pairs_entering(plan: Plan) -> Callable[[Sequence[float]], np.ndarray]:
    """Return a function that estimates, for each ρ, the pairs that would enter the empty graph: c·|Sij| > ρ."""
    p = len(plan.table.names)
    sampled, every = np.arange(0, p, max(1, p // _SAMPLED_VARIABLES)), np.arange(p)
    block = pilot_correlation(plan.table, plan.spec, plan.whole.correlation).block(sampled, every)
    levels = np.sort(max(plan.c) * np.abs(block[sampled[:, None] != every]))
    return lambda rho: (1 - levels.searchsorted(rho, "right") / len(levels)) * p * (p - 1) / 2


def _seconds(plan: Plan, edges: np.ndarray) -> float:
    """Estimate the seconds of one core for the whole sweep, given the edges at each penalty."""
    n, p = plan.table.values.shape
    sparse = p**2 * (_SCAN + (_SCAN_PRODUCT * n if p > tuning.MAX_DENSE and plan.table.is_factored else 0))
    path = np.where(edges > _SPARSE_DEGREE * p, _DENSE * p**3, sparse).sum()
    return float(path) * len(plan.c) * (plan.spec.n_resamples + 1)


def _long_wait(plan: Plan, edges: np.ndarray, cause: str | None = None) -> Message | None:
    if (seconds := _seconds(plan, edges)) <= _LONG_SECONDS:
        return None
    problem = (
        f"This sweep of {len(plan.table.names):,} variables may take about {format_duration(seconds)} of one core; "
        "`pcg-dask run --dry-run` gives a closer estimate."
    )
    if cause is not None and edges[0] > _SPARSE_DEGREE * len(plan.table.names):
        advice = "Give larger penalties, or {}."
        return Message("dense_fits", f"{problem} {cause}", advice, Remedy("omit rho", rho=None))
    advice = "Use a cluster, fewer resamples or penalties, or fewer variables with {}."
    return Message("long_sweep", problem, advice, Remedy(most_variable="N"))
