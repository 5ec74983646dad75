"""The largest |Gij| of (2) among the pairs that are not edges, for each variable."""

from __future__ import annotations

import numpy as np

from pcg_dask.solver.arrays import Array, Indices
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
def _rank_among(gaps: Array, partners: Indices, least: Array, i: int, j: int, gap: float) -> None:
    if gap > least[i]:
        place = gaps.shape[1] - 1
        while place and gaps[i, place - 1] < gap:
            gaps[i, place], partners[i, place] = gaps[i, place - 1], partners[i, place - 1]
            place -= 1
        gaps[i, place], partners[i, place] = gap, j
        least[i] = gaps[i, -1]


@kernel
def keep_largest_gaps(
    s: Array,
    surcharge: Array,
    inverse: Array,
    rank: np.ndarray,
    xi: Array,
    first: int,
    gaps: Array,
    partners: Indices,
    least: Array,
    pull: Array,
) -> None:
    """Enter |Gij| − surcharge for a block of pairs in both variables' `gaps`, which descend to `least`.

    Its square, if it is positive, is added to their `pull`.

    For i and j from `first` on, `s[i − first, j − first]` is Sij, or NaN for a pair to pass over. It is
    overwritten. `surcharge` is laid out alike or has no rows, and `inverse[rank[i], j − first]` is Δ⁻¹.
    """
    for row in range(len(s)):
        i, own = first + row, spread(0.0)
        for b in range(0, s.shape[1], LANES):
            gap = magnitude(load(s, row, b) * load(xi, first + b) * xi[i] - load(inverse, rank[i], b))
            if len(surcharge):
                gap = gap - load(surcharge, row, b)
            square = where(above(gap, 0.0), gap * gap, 0.0)
            own = own + square
            store(load(pull, first + b) + square, pull, first + b)
            bits = above(gap, least[i]) | above(gap, load(least, first + b))
            if bits:
                store(gap, s, row, b)
            while bits:
                column = b + lowest_bit(bits)
                bits &= bits - 1
                _rank_among(gaps, partners, least, i, first + column, s[row, column])
                _rank_among(gaps, partners, least, first + column, i, s[row, column])
        pull[i] += total(own)
