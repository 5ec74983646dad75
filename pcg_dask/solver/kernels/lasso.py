"""The small lasso inside each column's update: min ½βᵀGβ − sᵀβ + Σ penalty·|β|.

Coordinate steps bring variables in; conjugate gradients do the rest, stopping at zero rather than
changing a sign. An iteration of those is several times cheaper than a pass of coordinate descent, whose
steps wait for each other, and copes better with a strong common factor.
"""

from __future__ import annotations

import math

import numpy as np

from pcg_dask.solver.kernels.jit import inlined, inner
from pcg_dask.solver.kernels.rows import BETA, DESCENT, DIRECTION, PENALTY, PRODUCT, SCALE, SLOPE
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
from pcg_dask.solver.solution import Array

# A Gram matrix larger than this leaves the cache, and must be read along its rows.
_CACHED = 160
# Conjugate gradients remove one variable a step. In a lasso this large, coordinate steps remove more.
_CROWDED = 32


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
def _measure(work: Array, k: int) -> tuple[float, float, float]:
    """Fill DESCENT; return its squared norm, and the worst violations on and off the support."""
    squares = inside = outside = spread(0.0)
    for a in range(0, k, LANES):
        beta, slope, penalty = load(work, BETA, a), load(work, SLOPE, a), load(work, PENALTY, a)
        support, scale = nonzero(beta), load(work, SCALE, a)
        descent = where(support, slope - with_sign(penalty, beta), 0.0)
        store(descent, work, DESCENT, a)
        squares = multiply_add(descent, descent, squares)
        inside = larger(inside, magnitude(descent) * scale)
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


@inlined
def _multiply(gram: Array, work: Array, k: int) -> float:
    """Fill PRODUCT with G times DIRECTION, and return the curvature along it."""
    curvature = spread(0.0)
    if k > _CACHED:
        for b in range(0, k, LANES):
            store(0.0, work, PRODUCT, b)
        for a in range(k):
            if work[DIRECTION, a] != 0:
                _add_row(gram, a, work[DIRECTION, a], work, PRODUCT, k)
        for b in range(0, k, LANES):
            curvature = multiply_add(load(work, PRODUCT, b), load(work, DIRECTION, b), curvature)
        return total(curvature)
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
        beta, descent = load(work, BETA, a), load(work, DESCENT, a)
        direction = where(nonzero(beta), multiply_add(momentum, load(work, DIRECTION, a), descent), 0.0)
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
    # A hub's lasso is cut short: its steps are dear, and the next sweep resumes it.
    for iteration in range(min(30 + 6 * k, 12 + 50_000_000 // (k * k + 1))):
        squares, inside, outside = _measure(work, k)
        if iteration == 0:
            tol = max(tol, forcing * max(inside, outside))
        if outside > max(inside, tol):
            _admit(gram, work, k, max(tol, 0.5 * outside))
            previous = np.inf
        elif inside > tol:
            blocked = _conjugate_step(gram, work, k, squares / previous)
            previous = np.inf if blocked else squares
            if blocked and k > _CROWDED:
                _prune(gram, work, k)
        else:
            break
