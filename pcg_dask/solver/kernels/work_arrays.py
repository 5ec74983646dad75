"""The arrays that the fused pass works in, and operations on their rows."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pcg_dask.solver.array_types import Array
from pcg_dask.solver.kernels.jit import inlined, inner
from pcg_dask.solver.kernels.simd import (
    LANES,
    load,
    load_down,
    lowest_bit,
    multiply_add,
    spread,
    store,
    transpose_tile,
)

# Stops numba from compiling a callee again for a literal or a narrower integer.
as_int: Any = np.int64

# The rows of the `work` array. The first four last from pass to pass, and the others are scratch.
XI, DAMPING, LAST_STEP, DRIFT, COLUMN, WEIGHTS, GAP = range(7)
# One column's lasso, with Gram matrix G. SLOPE is s − Gβ, and SCALE turns it into the units of the residual.
BETA, SLOPE, PENALTY, SCALE, RESIDUAL, DIRECTION, PRODUCT = range(7, 14)
WORK_ROWS = 14


class State(NamedTuple):
    """The arrays for n variables. Matrices have m rows, n rounded up to LANES, and are padded with zeros."""

    s: Array  # the correlations
    offsets: Array  # ρij − ρ; it has no rows if the penalty weights are all 1
    w: Array  # the estimate of Θ⁻¹
    coef: Array  # row j is the regression of variable j on the others, so Θij = −coef[j, i]·ξj²
    support: np.ndarray  # (m, m / 8) bytes, with a bit for each non-zero of `coef`
    gram: Array  # one lasso's Gram matrix during a pass, and the permuted Θ⁻¹ after `certify`
    work: Array  # WORK_ROWS vectors
    active: np.ndarray  # the variables in one lasso


@inner
def combine_rows(matrix: Array, rows: np.ndarray, count: int, first: int, work: Array) -> None:
    """`COLUMN[first:] = WEIGHTS[:count] @ matrix[rows[:count], first:]`."""
    i, last = first, len(matrix)
    while i + 4 * LANES <= last:
        sum0 = sum1 = sum2 = sum3 = spread(0.0)
        for a in range(count):
            row, weight = rows[a], work[WEIGHTS, a]
            sum0 = multiply_add(weight, load(matrix, row, i), sum0)
            sum1 = multiply_add(weight, load(matrix, row, i + LANES), sum1)
            sum2 = multiply_add(weight, load(matrix, row, i + 2 * LANES), sum2)
            sum3 = multiply_add(weight, load(matrix, row, i + 3 * LANES), sum3)
        store(sum0, work, COLUMN, i)
        store(sum1, work, COLUMN, i + LANES)
        store(sum2, work, COLUMN, i + 2 * LANES)
        store(sum3, work, COLUMN, i + 3 * LANES)
        i += 4 * LANES
    while i < last:
        sum0 = spread(0.0)
        for a in range(count):
            sum0 = multiply_add(work[WEIGHTS, a], load(matrix, rows[a], i), sum0)
        store(sum0, work, COLUMN, i)
        i += LANES


@inlined
def append_lanes(bits: int, first: int, indices: np.ndarray, count: int) -> int:
    """Append `first + lane` for each lane set in `bits`; return the new count."""
    while bits:
        indices[count] = first + lowest_bit(bits)
        count += 1
        bits &= bits - 1
    return count


# Writing a column of a symmetric matrix touches a cache line per entry. So a band of LANES rows is
# rewritten first and mirrored afterwards; meanwhile only the rows about to be read are brought up to date.


@inlined
def catch_up_rows(matrix: Array, band: int, rows: np.ndarray, count: int) -> None:
    """Copy the band's entries to their mirror images in `rows[:count]`."""
    for a in range(count):
        store(load_down(matrix, band, rows[a]), matrix, rows[a], band)


@inlined
def mirror_within_band(matrix: Array, band: int, row: int) -> None:
    for i in range(band, band + LANES):
        matrix[i, row] = matrix[row, i]


@inlined
def mirror_band(matrix: Array, band: int, first: int, last: int) -> None:
    for i in range(first, last, LANES):
        transpose_tile(matrix, band, i, matrix)
