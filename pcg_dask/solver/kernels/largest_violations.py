"""The largest |Gij| of (2) among the pairs that are not edges, for each variable."""

from __future__ import annotations

from typing import Any

import numpy as np

from pcg_dask.solver.array_types import Array, Indices
from pcg_dask.solver.kernels.jit import inlined, kernel
from pcg_dask.solver.kernels.simd import (
    LANES,
    above,
    load,
    lowest_bit,
    magnitude,
    spread,
    store,
    total,
    where,
)


@inlined
def _rank_among(gaps: Array, partners: Indices, smallest: Array, i: int, j: int, gap: float) -> None:
    if gap > smallest[i]:
        place = gaps.shape[1] - 1
        while place and gaps[i, place - 1] < gap:
            gaps[i, place], partners[i, place] = gaps[i, place - 1], partners[i, place - 1]
            place -= 1
        gaps[i, place], partners[i, place] = gap, j
        smallest[i] = gaps[i, -1]


@kernel
def keep_largest_violations(
    s: Array, offsets: Array, inverse: Array, rank: np.ndarray, xi: Array, first: int, out: tuple[Any, ...]
) -> None:
    """Merge |Gij| − offsets, for a block of pairs, into each variable's largest values.

    `gaps` and `partners`, of shape (p, k), hold those values in descending order and the other variables;
    `smallest` is the last column of `gaps`. `squares` sums each variable's squared positive values.

    For i and j from `first` on, `s[i − first, j − first]` is Sij, or NaN for a pair to pass over. It is
    overwritten. `offsets` is laid out alike or has no rows, and `inverse[rank[i], j − first]` is Δ⁻¹.
    """
    gaps, partners, smallest, squares = out
    for row in range(len(s)):
        i, own = first + row, spread(0.0)
        for b in range(0, s.shape[1], LANES):
            gap = magnitude(load(s, row, b) * load(xi, first + b) * xi[i] - load(inverse, rank[i], b))
            if len(offsets):
                gap = gap - load(offsets, row, b)
            square = where(above(gap, 0.0), gap * gap, 0.0)
            own = own + square
            store(load(squares, first + b) + square, squares, first + b)
            bits = above(gap, smallest[i]) | above(gap, load(smallest, first + b))
            if bits:
                store(gap, s, row, b)
            while bits:
                column = b + lowest_bit(bits)
                bits &= bits - 1
                _rank_among(gaps, partners, smallest, i, first + column, s[row, column])
                _rank_among(gaps, partners, smallest, first + column, i, s[row, column])
        squares[i] += total(own)
