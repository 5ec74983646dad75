"""The lasso (4) in each column's update, min ½βᵀGβ − sᵀβ + Σ penalty·|β|, by an active-set method.

Coordinate steps add variables. Conjugate gradients minimise over the non-zeros, and stop at zero rather than
change a sign: they vectorise better than coordinate descent, and cope with a strong common factor. They are
preconditioned by ξ², the diagonal of W's inverse.
"""

from __future__ import annotations

import math

import numpy as np

from pcg_dask.solver import tuning
from pcg_dask.solver.array_types import Array
from pcg_dask.solver.kernels.jit import inlined, inner
from pcg_dask.solver.kernels.simd import (
    LANES,
    above,
    larger,
    largest,
    load,
    lowest_bit,
    magnitude,
    multiply_add,
    nonzero,
    spread,
    store,
    total,
    where,
    with_sign,
)
from pcg_dask.solver.kernels.work_arrays import (
    BETA,
    DIRECTION,
    PENALTY,
    PRODUCT,
    RESIDUAL,
    SCALE,
    SLOPE,
)


@inlined
def _add_row(gram: Array, a: int, weight: float, work: Array, row: int, k: int) -> None:
    for b in range(0, k, LANES):
        store(multiply_add(weight, load(gram, a, b), load(work, row, b)), work, row, b)


@inlined
def _prune(gram: Array, work: Array, k: int) -> None:
    """Zero each coefficient that a coordinate step would take to zero or beyond."""
    for a in range(k):
        beta = work[BETA, a]
        if beta != 0 and (work[SLOPE, a] + gram[a, a] * beta) * math.copysign(1.0, beta) <= work[PENALTY, a]:
            work[BETA, a] = 0.0
            _add_row(gram, a, beta, work, SLOPE, k)


@inlined
def _measure_violations(work: Array, k: int) -> tuple[float, float, float]:
    """Fill RESIDUAL; return its scaled squared norm, and the worst violations on and off the support."""
    squares = inside = outside = spread(0.0)
    for a in range(0, k, LANES):
        beta, slope, penalty = load(work, BETA, a), load(work, SLOPE, a), load(work, PENALTY, a)
        support, scale = nonzero(beta), load(work, SCALE, a)
        descent = where(support, slope - with_sign(penalty, beta), 0.0)
        store(descent, work, RESIDUAL, a)
        scaled = magnitude(descent) * scale
        squares, inside = multiply_add(scaled, scaled, squares), larger(inside, scaled)
        outside = larger(outside, where(support, 0.0, (magnitude(slope) - penalty) * scale))
    return total(squares), largest(inside), largest(outside)


@inlined
def _admit(gram: Array, work: Array, k: int, threshold: float) -> None:
    """Take a coordinate step in each zero whose violation is above `threshold`."""
    for first in range(0, k, LANES):
        excess = magnitude(load(work, SLOPE, first)) - load(work, PENALTY, first)
        bits = above(excess * load(work, SCALE, first), threshold) & ~nonzero(load(work, BETA, first))
        while bits:
            a = first + lowest_bit(bits)
            bits &= bits - 1
            pull = abs(work[SLOPE, a]) - work[PENALTY, a]
            if pull * work[SCALE, a] > threshold:
                step = math.copysign(pull, work[SLOPE, a]) / gram[a, a]
                work[BETA, a] = step
                _add_row(gram, a, -step, work, SLOPE, k)


@inner
def _multiply_large(gram: Array, work: Array, k: int) -> float:
    """As `_multiply`, but reading only the lower triangle of G, four rows at a time."""
    for b in range(0, k, LANES):
        store(0.0, work, PRODUCT, b)
    for a in range(0, k, 4):
        band = a & -LANES
        weight0, weight1 = work[DIRECTION, a], work[DIRECTION, a + 1]
        weight2, weight3 = work[DIRECTION, a + 2], work[DIRECTION, a + 3]
        sum0 = sum1 = sum2 = sum3 = spread(0.0)
        for b in range(0, band + LANES, LANES):
            row0, row1 = load(gram, a, b), load(gram, a + 1, b)
            row2, row3 = load(gram, a + 2, b), load(gram, a + 3, b)
            direction = load(work, DIRECTION, b)
            sum0, sum1 = multiply_add(row0, direction, sum0), multiply_add(row1, direction, sum1)
            sum2, sum3 = multiply_add(row2, direction, sum2), multiply_add(row3, direction, sum3)
            if b < band:
                product = multiply_add(weight1, row1, multiply_add(weight0, row0, load(work, PRODUCT, b)))
                store(multiply_add(weight3, row3, multiply_add(weight2, row2, product)), work, PRODUCT, b)
        work[PRODUCT, a] += total(sum0)
        work[PRODUCT, a + 1] += total(sum1)
        work[PRODUCT, a + 2] += total(sum2)
        work[PRODUCT, a + 3] += total(sum3)
    curvature = spread(0.0)
    for b in range(0, k, LANES):
        curvature = multiply_add(load(work, PRODUCT, b), load(work, DIRECTION, b), curvature)
    return total(curvature)


@inlined
def _multiply(gram: Array, work: Array, k: int) -> float:
    """Fill PRODUCT with G times DIRECTION, and return the curvature along it."""
    if k > tuning.LARGE_LASSO:
        return _multiply_large(gram, work, k)
    curvature = spread(0.0)
    for b in range(0, k, LANES):
        sum0 = sum1 = sum2 = sum3 = spread(0.0)
        for a in range(0, k, 4):
            sum0 = multiply_add(work[DIRECTION, a], load(gram, a, b), sum0)
            sum1 = multiply_add(work[DIRECTION, a + 1], load(gram, a + 1, b), sum1)
            sum2 = multiply_add(work[DIRECTION, a + 2], load(gram, a + 2, b), sum2)
            sum3 = multiply_add(work[DIRECTION, a + 3], load(gram, a + 3, b), sum3)
        product = (sum0 + sum1) + (sum2 + sum3)
        store(product, work, PRODUCT, b)
        curvature = multiply_add(product, load(work, DIRECTION, b), curvature)
    return total(curvature)


@inlined
def _conjugate_step(gram: Array, work: Array, k: int, momentum: float) -> bool:
    """Minimise along the next direction; return whether a coefficient reached zero first."""
    shrinkage = gain = spread(0.0)
    for a in range(0, k, LANES):
        beta, descent = load(work, BETA, a), load(work, RESIDUAL, a)
        preconditioned = descent * load(work, SCALE, a) * load(work, SCALE, a)
        direction = where(
            nonzero(beta), multiply_add(momentum, load(work, DIRECTION, a), preconditioned), 0.0
        )
        store(direction, work, DIRECTION, a)
        gain = multiply_add(direction, descent, gain)
        shrinkage = larger(shrinkage, direction / beta * -1.0)
    length, fastest = total(gain) / _multiply(gram, work, k), largest(shrinkage)
    blocked = length * fastest > 1
    if blocked:
        length = 1 / fastest
    for a in range(0, k, LANES):
        beta = load(work, BETA, a)
        moved = multiply_add(length, load(work, DIRECTION, a), beta)
        store(where(above(moved * beta, beta * beta * 1e-12), moved, 0.0), work, BETA, a)
        store(multiply_add(-length, load(work, PRODUCT, a), load(work, SLOPE, a)), work, SLOPE, a)
    return blocked


@inner
def solve_lasso(gram: Array, work: Array, k: int, tol: float, forcing: float) -> None:
    """Improve BETA and SLOPE in place, until the worst violation is `tol` or `forcing` times what it was."""
    previous = np.inf
    for iteration in range(tuning.STEPS_EACH * min(k + 5, 1 + tuning.MAX_LASSO_FLOPS // (k * k + 1))):
        squares, inside, outside = _measure_violations(work, k)
        if iteration == 0:
            tol = max(tol, forcing * max(inside, outside))
        if outside > max(inside, tol):
            _admit(gram, work, k, max(tol, tuning.ADMITTED * outside))
            previous = np.inf
        elif inside > tol:
            blocked = _conjugate_step(gram, work, k, squares / previous)
            previous = np.inf if blocked else squares
            if blocked and k > tuning.PRUNE_ABOVE:
                _prune(gram, work, k)
        else:
            break
