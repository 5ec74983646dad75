"""The fused pass: each column of W = Θ⁻¹ is updated together with its ξ, by (4) and (5).

`coef[j]` holds the regression of variable j on the others, so Θij = −coef[j, i]·ξj² at a fixed point.
`support[j]` has a bit for each of its non-zeros. A pair's penalty is ρ plus its `surcharge`, which has no
rows if the weights are all 1.
"""

from __future__ import annotations

import math

import numpy as np

from pcg_dask.solver import tuning
from pcg_dask.solver.arrays import Array
from pcg_dask.solver.kernels.jit import inlined, inner
from pcg_dask.solver.kernels.lasso import solve_lasso
from pcg_dask.solver.kernels.padded_rows import (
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
from pcg_dask.solver.kernels.relaxation import relax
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
    nonzero,
    spread,
    store,
    total,
    where,
)


@inlined
def _set_coefficient(coef: Array, support: np.ndarray, j: int, i: int, beta: float) -> None:
    coef[j, i] = beta
    support[j, i >> 3] = support[j, i >> 3] & ~(1 << (i & 7)) | as_int(beta != 0) << (i & 7)


@inlined
def _follow_leaves(coef: Array, support: np.ndarray, j: int, n: int, work: Array) -> None:
    """Start a hub's large, ill-conditioned lasso from its neighbours' regressions, which are newer."""
    neighbours = 0
    for byte in range(support.shape[1] if n > tuning.HUB else 0):
        neighbours += count_bits(as_int(support[j, byte]))
    for i in range(n if neighbours > tuning.HUB else 0):
        ratio = work[XI, i] / work[XI, j]
        if ratio < tuning.LEAF:
            _set_coefficient(coef, support, j, i, coef[i, j] * ratio * ratio)


@inlined
def _measure_gaps(s: Array, surcharge: Array, j: int, source: Array, row: int, work: Array) -> float:
    """Fill GAP with |s − w|·ξ − surcharge/ξj for column j, whose w is `source[row]`; return the largest."""
    worst, own = spread(0.0), source[row, j]
    source[row, j] = s[j, j]
    for i in range(0, len(s), LANES):
        gap = magnitude(load(s, j, i) - load(source, row, i)) * load(work, XI, i)
        if len(surcharge):
            gap = gap - load(surcharge, j, i) / work[XI, j]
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
        room = 2 * known + tuning.SPARE_CANDIDATES
        if k <= room or worst < 1.001 * bound or not worst < np.inf:
            return k
        bound += (tuning.GENTLE_CUT if k < tuning.CROWD * room else tuning.SHARP_CUT) * (worst - bound)


@inlined
def _gather_lasso(
    s: Array,
    surcharge: Array,
    w: Array,
    coef: Array,
    j: int,
    rho: float,
    active: np.ndarray,
    k: int,
    gram: Array,
    work: Array,
) -> None:
    for a in range(k, (k + LANES - 1) & -LANES):
        active[a] = j
    for b in range(0, k, LANES):
        real = (1 << min(k - b, LANES)) - 1
        scale = gather(work, XI, active, b) * work[XI, j]
        store(gather(coef, j, active, b), work, BETA, b)
        store(where(real, scale, 0.0), work, SCALE, b)
        penalty = gather(surcharge, j, active, b) + rho if len(surcharge) else spread(rho)
        store(penalty / scale, work, PENALTY, b)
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
    s: Array, w: Array, coef: Array, support: np.ndarray, j: int, active: np.ndarray, k: int, work: Array
) -> tuple[int, float, float]:
    """Shrink `active` to β's non-zeros, and fill COLUMN with Wβ. Return their number, sᵀβ and βᵀWβ."""
    count, explained, fitted = as_int(0), 0.0, 0.0
    for i in range(0, len(s), LANES):
        support[j, i >> 3] = nonzero(load(coef, j, i))
    for a in range(k):
        i = active[a]
        active[count], work[WEIGHTS, count] = i, coef[j, i]
        count += coef[j, i] != 0
    combine_rows(w, active, count, as_int(0), work)
    for a in range(count):
        explained += work[WEIGHTS, a] * s[j, active[a]]
        fitted += work[WEIGHTS, a] * work[COLUMN, active[a]]
    return count, explained, fitted


@inlined
def _gaps_off_support(
    s: Array, surcharge: Array, j: int, active: np.ndarray, count: int, work: Array
) -> float:
    for a in range(count):
        i = active[a]
        work[PRODUCT, a], work[COLUMN, i] = work[COLUMN, i], s[j, i]
    worst = _measure_gaps(s, surcharge, j, work, COLUMN, work)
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
    ratio = 1 + ((1 - explained) * theta - 1) * tuning.SAFE_LOAD / max(carried, tuning.SAFE_LOAD)
    step = math.log(min(max(ratio, 1 / stride), stride))
    if adapt:
        last, damping = work[LAST_STEP, j], work[DAMPING, j]
        swings = step * last < -tuning.SWING * last * last
        work[DAMPING, j] = min(
            max((tuning.DAMP if swings else tuning.UNDAMP) * damping, tuning.MOST_DAMPED), 1.0
        )
    work[LAST_STEP, j] = step
    work[XI, j] *= math.exp(-0.5 * work[DAMPING, j] * step)
    return step


@inner
def _move_hub(
    s: Array,
    surcharge: Array,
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
        if coef[j, i] != 0:
            penalty += (
                abs(coef[j, i]) * (rho + surcharge[j, i] if len(surcharge) else rho) / (xi * work[XI, i])
            )
        if work[XI, i] < tuning.LEAF * xi:
            leaves += coef[i, j] * s[j, i] * work[XI, i] * work[XI, i]
        else:
            own -= coef[j, i] * s[j, i]
    step = math.log(min(max(xi * xi * own / max(leaves, 1e-3 * c), 1 / stride), stride))
    work[XI, j], work[LAST_STEP, j], work[DAMPING, j] = xi * math.exp(-0.5 * step), step, 1.0
    variance = 1 / (work[XI, j] * work[XI, j])
    schur = 1 - 2 * explained + fitted + penalty + (1 - c) * variance
    return step, min(max(schur, tuning.SCHUR_LOW * variance), tuning.SCHUR_HIGH * variance)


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
def fused_pass(
    s: Array,
    surcharge: Array,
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
        inflation = xi * xi * w[j, j]
        # An error in the slope moves β the more, the better the other variables predict this one.
        strictness = forcing * min(1.0, tuning.SAFE_INFLATION / inflation)
        tol = max(tuning.LASSO_TOL * strictness * min(last_change, tuning.LASSO_CHANGE), 1e-15 * inflation)
        _follow_leaves(coef, support, j, n, work)
        worst = _measure_gaps(s, surcharge, j, w, j, work)
        bound = max(rho - tuning.NEAR_TOLS * tol, tuning.NEAR_BOUND * rho) / xi
        for _ in range(tuning.ATTEMPTS):
            k = _choose(support, j, work, m, bound, worst, active)
            catch_up_rows(w, band, active, k)
            easy = k > max(tuning.RELAX_LEAST, tuning.RELAX_SHARE * n) and inflation < tuning.RELAX_INFLATION
            if not (easy and relax(s, surcharge, w, coef, j, rho, active, k, work, tol)):
                _gather_lasso(s, surcharge, w, coef, j, rho, active, k, gram, work)
                solve_lasso(gram, work, k, tol, forcing if k > tuning.HUB else strictness)
                for a in range(k):
                    coef[j, active[a]] = work[BETA, a]
            count, explained, fitted = _keep_solution(s, w, coef, support, j, active, k, work)
            worst = _gaps_off_support(s, surcharge, j, active, count, work)
            if not worst * xi > rho + tuning.WIDEN_TOLS * tol or k > tuning.HUB:
                break
        if not (math.isfinite(explained + fitted) and change < tuning.BROKEN):
            return np.inf
        if count > tuning.HUB:
            step, schur = _move_hub(s, surcharge, coef, work, j, n, rho, c, stride, explained, fitted)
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
