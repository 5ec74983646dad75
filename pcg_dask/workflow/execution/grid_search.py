"""The search for a large table's grid of penalties, as tasks. Only a very wide table's pairs are screened.

correlate-pilot ─► rank-partners ─► search-grid, for each c
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from pcg_dask._errors import RunError
from pcg_dask.workflow.clusters.dask_pool import DaskPool
from pcg_dask.workflow.execution.task_graph import Graph
from pcg_dask.workflow.execution.tasks import describe_error
from pcg_dask.workflow.planning.plan import Plan, pilot_correlation, screening_shares, search_range, with_grid
from pcg_dask.workflow.planning.strongest_pairs import strongest_partners

# Below this many correlations, over all c, the search is over by the time that a cluster has started.
_LARGE = 500_000


def has_long_search(plan: Plan) -> bool:
    return plan.rho is None and len(plan.table.names) ** 2 * len(plan.c) >= _LARGE


def with_grid_from_workers(plan: Plan, pool: DaskPool, tick: Callable[[], None]) -> Plan:
    """Find the grid that `with_grid` would, calling `tick` meanwhile."""
    graph, table = Graph(), pool.share_table(plan.table)
    pilot = graph.add("correlate-pilot", (0,), pilot_correlation, table, plan.spec)
    shares = [
        graph.add("rank-partners", (i,), strongest_partners, pilot, i) for i in screening_shares(plan.table)
    ]
    for index, c in enumerate(plan.c):
        arguments = pilot, c, plan.spec.edge_budget, plan.table.weights, *shares
        graph.outputs[graph.add("search-grid", (index,), search_range, *arguments).key] = c
    ranges: list[Any] = []
    for results in pool.run([graph]):
        tick()
        ranges += [found for _, found in results]
    for error in ranges:
        if isinstance(error, BaseException):
            raise RunError(f"The search for the penalties failed: {describe_error(error)}.") from error
    return with_grid(plan, ranges)
