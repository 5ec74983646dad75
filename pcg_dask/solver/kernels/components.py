"""Connected components, by union–find. A component's label is its first variable."""

from __future__ import annotations

import numpy as np

from pcg_dask.solver.kernels.jit import inlined, kernel
from pcg_dask.solver.kernels.rows import as_int
from pcg_dask.solver.solution import Array, Indices


@inlined
def _root(labels: np.ndarray, i: int) -> int:
    while labels[i] != i:
        labels[i] = labels[labels[i]]
        i = labels[i]
    return i


@inlined
def _join(labels: np.ndarray, i: int, j: int) -> bool:
    first, second = _root(labels, i), _root(labels, j)
    labels[max(first, second)] = min(first, second)
    return first != second


@kernel
def join_components(
    correlation: Array, xi: Array, bound: float, rows: Indices, cols: Indices, labels: np.ndarray
) -> int:
    """Join the ends of each edge, and each pair with |Sij|·ξi·ξj > `bound`. Return the number of joins."""
    p, joins = len(labels), 0
    for edge in range(len(rows)):
        joins += _join(labels, as_int(rows[edge]), as_int(cols[edge]))
    for j in range(p):
        limit = bound / xi[j]
        for i in range(j):
            if labels[i] != labels[j] and abs(correlation[j, i]) * xi[i] > limit:
                joins += _join(labels, i, j)
    for j in range(p):
        labels[j] = _root(labels, j)
    return joins
