"""The fused sweep: each column of W = Θ⁻¹ is updated together with its ξ.

`coef[j]` holds the regression of variable j on the others, so Θij = −coef[j, i]·ξj² at a fixed point.
`support[j]` has a bit for each of its non-zeros.
"""

from __future__ import annotations

import math

import numpy as np

from pcg_dask.solver.kernels.jit import inlined, inner
from pcg_dask.solver.kernels.lasso import solve_lasso
from pcg_dask.solver.kernels.rows import (
    BETA,
    COLUMN,
    DAMPING,
    DIRECTION,
    DRIFT,
    GAP,
    LAST_STEP,
    PENALTY,
    PRODUCT,
    SCALE,
    SLOPE,
    WEIGHTS,
    XI,
    append_lanes,
    as_int,
    catch_up_rows,
    combine_rows,
    mirror_band,
    mirror_within_band,
)
from pcg_dask.solver.kernels.simd import (
    LANES,
    above,
    count_bits,
    gather,
    larger,
    largest,
    load,
    magnitude,
    multiply_add,
    spread,
    store,
    total,
    where,
)
from pcg_dask.solver.solution import Array

# How often a column's lasso may be widened within one sweep.
_ATTEMPTS = 8
# A lasso larger than this is a hub's, and waits for the next sweep instead.
_HUB = 300
# A hub's leaves are the variables with less than this share of its ξ.
_LEAF = 0.5
_SAFE_INFLATION = 5.0
_SAFE_LOAD = 1.5
_BROKEN = 300.0


@inlined
def _set_coefficient(coef: Array, support: np.ndarray, j: int, i: int, beta: float) -> None:
    coef[j, i] = beta
    support[j, i >> 3] = support[j, i >> 3] & ~(1 << (i & 7)) | as_int(beta != 0) << (i & 7)


@inlined
def _follow_leaves(coef: Array, support: np.ndarray, j: int, n: int, work: Array) -> None:
    """Start a hub's large, ill-conditioned lasso from its neighbours' regressions, which are newer."""
    neighbours = 0
    for byte in range(support.shape[1] if n > _HUB else 0):
        neighbours += count_bits(as_int(support[j, byte]))
    for i in range(n if neighbours > _HUB else 0):
        ratio = work[XI, i] / work[XI, j]
        if ratio < _LEAF:
            _set_coefficient(coef, support, j, i, coef[i, j] * ratio * ratio)


@inlined
def _measure_gaps(s: Array, j: int, source: Array, row: int, work: Array) -> float:
    """Fill GAP with |s − w|·ξ for column j, whose w is `source[row]`; return the largest."""
    worst, own = spread(0.0), source[row, j]
    source[row, j] = s[j, j]
    for i in range(0, len(s), LANES):
        gap = magnitude(load(s, j, i) - load(source, row, i)) * load(work, XI, i)
        store(gap, work, GAP, i)
        worst = larger(worst, gap)
    source[row, j] = own
    return largest(worst)


@inlined
def _choose(
    support: np.ndarray, j: int, work: Array, m: int, bound: float, worst: float, active: np.ndarray
) -> int:
    """List the support, and a moderate number of the variables whose GAP is above `bound`."""
    while True:
        k = known = as_int(0)
        for i in range(0, m, LANES):
            bits = as_int(support[j, i >> 3])
            known += count_bits(bits)
            k = append_lanes(bits | above(load(work, GAP, i), bound), i, active, k)
        if k <= 2 * known + 16 or worst < 1.001 * bound or not worst < np.inf:
            return k
        bound += 0.3 * (worst - bound) if k < 8 * known + 64 else 0.6 * (worst - bound)


@inlined
def _gather_lasso(
    s: Array, w: Array, coef: Array, j: int, rho: float, active: np.ndarray, k: int, gram: Array, work: Array
) -> None:
    for a in range(k, (k + LANES - 1) & -LANES):
        active[a] = j
    for b in range(0, k, LANES):
        real = (1 << min(k - b, LANES)) - 1
        scale = gather(work, XI, active, b) * work[XI, j]
        store(gather(coef, j, active, b), work, BETA, b)
        store(where(real, scale, 0.0), work, SCALE, b)
        store(spread(rho) / scale, work, PENALTY, b)
        store(0.0, work, DIRECTION, b)
        store(0.0, work, SLOPE, b)
    for a in range((k + 3) & -4):
        fitted, i = spread(0.0), active[a]
        for b in range(0, k, LANES):
            entries = gather(w, i, active, b)
            store(entries, gram, a, b)
            fitted = multiply_add(load(work, BETA, b), entries, fitted)
        work[SLOPE, a] = s[j, i] - total(fitted)


@inlined
def _keep_solution(
    s: Array, coef: Array, support: np.ndarray, j: int, active: np.ndarray, k: int, work: Array
) -> tuple[int, float, float]:
    """Store β, and shrink `active` to its non-zeros. Return their number, sᵀβ and βᵀWβ."""
    count, explained, fitted = as_int(0), 0.0, 0.0
    for a in range(k):
        i, beta = as_int(active[a]), work[BETA, a]
        _set_coefficient(coef, support, j, i, beta)
        explained += beta * s[j, i]
        fitted += beta * (s[j, i] - work[SLOPE, a])
        active[count], work[WEIGHTS, count] = i, beta
        count += beta != 0
    return count, explained, fitted


@inlined
def _gaps_off_support(s: Array, j: int, active: np.ndarray, count: int, work: Array) -> float:
    for a in range(count):
        i = active[a]
        work[PRODUCT, a], work[COLUMN, i] = work[COLUMN, i], s[j, i]
    worst = _measure_gaps(s, j, work, COLUMN, work)
    for a in range(count):
        work[COLUMN, active[a]] = work[PRODUCT, a]
    return worst


@inlined
def _move_xi(
    work: Array, j: int, explained: float, fitted: float, c: float, stride: float, adapt: bool
) -> float:
    """Move ξj towards ξ² = c / (1 − sᵀβ). Return the step in −log ξ² before damping."""
    theta = work[XI, j] * work[XI, j] / c
    # A hub overshoots in proportion to the penalty that its edges carry, ρ Σ|Δij| / c.
    carried = (explained - fitted) * theta
    ratio = 1 + ((1 - explained) * theta - 1) * _SAFE_LOAD / max(carried, _SAFE_LOAD)
    step = math.log(min(max(ratio, 1 / stride), stride))
    if adapt:
        last, damping = work[LAST_STEP, j], work[DAMPING, j]
        swings = step * last < -0.5 * last * last
        work[DAMPING, j] = max(0.5 * damping, 0.05) if swings else min(1.5 * damping, 1.0)
    work[LAST_STEP, j] = step
    work[XI, j] *= math.exp(-0.5 * work[DAMPING, j] * step)
    return step


@inner
def _move_hub(
    s: Array,
    coef: Array,
    work: Array,
    j: int,
    n: int,
    rho: float,
    c: float,
    stride: float,
    explained: float,
    fitted: float,
) -> tuple[float, float]:
    """Move a hub's ξ by its leaves' regressions, as its own 1 − sᵀβ is too small to be accurate.

    Return the step, and the Schur complement that makes Wjj stationary.
    """
    xi, own, leaves, penalty = work[XI, j], 1.0, c, 0.0
    for i in range(n):
        penalty += abs(coef[j, i]) * rho / (xi * work[XI, i])
        if work[XI, i] < _LEAF * xi:
            leaves += coef[i, j] * s[j, i] * work[XI, i] * work[XI, i]
        else:
            own -= coef[j, i] * s[j, i]
    step = math.log(min(max(xi * xi * own / max(leaves, 1e-3 * c), 1 / stride), stride))
    work[XI, j], work[LAST_STEP, j], work[DAMPING, j] = xi * math.exp(-0.5 * step), step, 1.0
    variance = 1 / (work[XI, j] * work[XI, j])
    schur = 1 - 2 * explained + fitted + penalty + (1 - c) * variance
    return step, min(max(schur, 0.3 * variance), 5 * variance)


@inlined
def _replace_row(w: Array, j: int, work: Array) -> float:
    """Write COLUMN to row j, note its total movement in DRIFT, and return its largest."""
    moved = drift = spread(0.0)
    for i in range(0, len(w), LANES):
        new = load(work, COLUMN, i)
        difference = (new - load(w, j, i)) * load(work, XI, i)
        moved, drift = larger(moved, magnitude(difference)), drift + difference
        store(new, w, j, i)
    work[DRIFT, j] = total(drift) * work[XI, j]
    return largest(moved) * work[XI, j]


@inner
def sweep(
    s: Array,
    w: Array,
    coef: Array,
    support: np.ndarray,
    gram: Array,
    work: Array,
    active: np.ndarray,
    n: int,
    rho: float,
    c: float,
    last_change: float,
    forcing: float,
    stride: float,
    adapt: bool,
) -> float:
    """Update the first n columns. Return the largest change, which is infinite after a breakdown."""
    m, change, zero = len(s), 0.0, as_int(0)
    for j in range(n):
        band, xi = j & -LANES, work[XI, j]
        # An error in the slope moves β the more, the better the other variables predict this one.
        strictness = forcing * min(1.0, _SAFE_INFLATION / (xi * xi * w[j, j]))
        tol = max(0.03 * strictness * min(last_change, 0.1), 1e-15 * xi * xi * w[j, j])
        _follow_leaves(coef, support, j, n, work)
        worst = _measure_gaps(s, j, w, j, work)
        for _ in range(_ATTEMPTS):
            k = _choose(support, j, work, m, max(rho - 10 * tol, 0.9 * rho) / xi, worst, active)
            catch_up_rows(w, band, active, k)
            _gather_lasso(s, w, coef, j, rho, active, k, gram, work)
            solve_lasso(gram, work, k, tol, forcing if k > _HUB else strictness)
            count, explained, fitted = _keep_solution(s, coef, support, j, active, k, work)
            combine_rows(w, active, count, zero, work)
            worst = _gaps_off_support(s, j, active, count, work)
            if not worst * xi > rho + 100 * tol or k > _HUB:
                break
        if not (math.isfinite(explained + fitted) and change < _BROKEN):
            return np.inf
        if count > _HUB:
            step, schur = _move_hub(s, coef, work, j, n, rho, c, stride, explained, fitted)
        else:
            step = _move_xi(work, j, explained, fitted, c, stride, adapt)
            schur = 1 / (work[XI, j] * work[XI, j])
        # A positive Schur complement keeps W positive definite, whatever β is.
        work[COLUMN, j] = fitted + schur
        change = max(change, abs(step), _replace_row(w, j, work))
        mirror_within_band(w, band, j)
        if j == band + LANES - 1 or j == n - 1:
            mirror_band(w, band, zero, m)
    return change
