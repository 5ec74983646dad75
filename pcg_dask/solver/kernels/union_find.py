"""The connected components of the screening rule (3), by union–find. A label is a component's first variable."""

from __future__ import annotations

import numpy as np

from pcg_dask.solver.array_types import Array, SparseArrays
from pcg_dask.solver.kernels.jit import inlined, kernel
from pcg_dask.solver.kernels.work_arrays import as_int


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
    correlation: Array, weights: Array, theta: SparseArrays, bound: float, labels: np.ndarray
) -> int:
    """Join the ends of each edge, and each pair with |Sij|·ξi·ξj > `bound`·wij. Return the number of joins.

    `theta` has ξ in place of its diagonal. `weights` has no rows if they are all 1.
    """
    xi, rows, cols, _ = theta
    p, joins = len(labels), 0
    for edge in range(len(rows)):
        joins += _join(labels, as_int(rows[edge]), as_int(cols[edge]))
    for j in range(p):
        limit = bound / xi[j]
        for i in range(j):
            if labels[i] != labels[j]:
                weight = weights[j, i] if len(weights) else 1.0
                if abs(correlation[j, i]) * xi[i] > limit * weight:
                    joins += _join(labels, i, j)
    for j in range(p):
        labels[j] = _root(labels, j)
    return joins
