"""The graph that counts the edges of the stored paths, and its tasks. For each c:

    count-edges ─► merge-counts ─► … ─► store-frequencies

It reads what the fits have stored and does not depend on their tasks, so a worker that dies takes no
finished fit with it.
"""

from __future__ import annotations

import math
import zlib

import numpy as np
from dask.task_spec import TaskRef

from pcg_dask.store.counts import EdgeCounts, count_edges, write_counts
from pcg_dask.store.schema import FULL, Layout
from pcg_dask.store.scratch import earlier_counts
from pcg_dask.workflow.execution.task_graph import Graph
from pcg_dask.workflow.execution.tasks import Context, check_worker, make_context

_FAN_IN = 8
_MAX_COUNT_TASKS = 1024


def frequency_graph(
    context: Context,
    layout: Layout,
    status: np.ndarray,
    n_fits: np.ndarray,
    spread: bool = True,
) -> Graph:
    """Count the edges of the fits that `status` marks as stored, add them as a tree, and write the frequencies."""
    graph = Graph()
    shared = graph.add("load-settings", (0,), make_context, context)
    # A path of a wide table is worth a task of its own.
    fewest = 1 if layout.batch_size == 1 else 4
    per_task = max(fewest, math.ceil(layout.n_batches * layout.n_c / _MAX_COUNT_TASKS))
    step = per_task if spread else layout.n_batches

    def count(batches: range, c: int, rows: slice) -> TaskRef:
        # Statuses are nearly all alike, so even millions of them add little to the graph.
        arguments = shared, batches, c, zlib.compress(status[rows, c].tobytes())
        return graph.add("count-edges", (batches[0], c), count_stored, *arguments)

    for c in range(layout.n_c):
        counts = [count(range(FULL, FULL + 1), c, slice(FULL, None))]
        for first in range(0, layout.n_batches, step):
            batches = range(first, min(first + step, layout.n_batches))
            counts.append(count(batches, c, slice(layout.batch(first).start, layout.batch(batches[-1]).stop)))
        stored = graph.add(
            "store-frequencies", (c,), store_frequencies, shared, c, n_fits[c], *_reduce(graph, counts)
        )
        graph.outputs[stored.key] = c
    return graph


def _reduce(graph: Graph, counts: list[TaskRef]) -> list[TaskRef]:
    while len(counts) > _FAN_IN:
        counts = [
            graph.add("merge-counts", (len(graph.tasks),), EdgeCounts.total, *counts[first : first + _FAN_IN])
            for first in range(0, len(counts), _FAN_IN)
        ]
    return counts


def count_stored(context: Context, batches: range, c: int, compressed_status: bytes) -> EdgeCounts:
    """Count consecutive batches at one c, checking each fit against the number of edges that the store records."""
    check_worker(context)
    store = context.store
    assert store is not None
    status = np.frombuffer(zlib.decompress(compressed_status), np.int8).reshape(-1, store.layout.n_rho)
    if batches[0] == FULL:
        n_edges = store.read("full_n_edges", slice(None))[None]
    else:
        first = store.layout.batch(batches[0]).start
        skipped = first % store.file_shape("n_edges")[0]
        n_edges = store.read("n_edges", slice(first - skipped, first + len(status)))[skipped:]
    return count_edges(store, batches, c, status, n_edges[:, c])


def store_frequencies(
    context: Context, c: int, n_fits: np.ndarray, *parts: EdgeCounts
) -> frozenset[tuple[int, int]]:
    """Write the frequencies at one c. If some paths could not be read, only return their (batch, c)."""
    check_worker(context)
    store = context.store
    assert store is not None
    counts = EdgeCounts.total(*parts, earlier_counts(store, c))
    if not counts.damaged:
        write_counts(store, "frequency", c, counts, n_fits)
    return frozenset(counts.damaged)
