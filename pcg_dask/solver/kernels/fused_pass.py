"""Block coordinate descent on W = Θ⁻¹, as in the graphical lasso, fused with the update of ξ.

Each column solves the lasso (4) on an active set, and then updates its row of W and its ξ by (5).
"""

from __future__ import annotations

import math

import numpy as np

from pcg_dask.solver import tuning
from pcg_dask.solver.array_types import Array
from pcg_dask.solver.kernels.column_lasso import solve_lasso
from pcg_dask.solver.kernels.coordinate_descent import coordinate_descent
from pcg_dask.solver.kernels.jit import inlined, inner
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
from pcg_dask.solver.kernels.work_arrays import (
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
    State,
    append_lanes,
    as_int,
    catch_up_rows,
    combine_rows,
    mirror_band,
    mirror_within_band,
)


@inlined
def _set_coefficient(coef: Array, support: np.ndarray, j: int, i: int, beta: float) -> None:
    coef[j, i] = beta
    support[j, i >> 3] = support[j, i >> 3] & ~(1 << (i & 7)) | as_int(beta != 0) << (i & 7)


@inlined
def _start_hub_from_leaves(coef: Array, support: np.ndarray, j: int, n: int, work: Array) -> None:
    """Start a hub's large, ill-conditioned lasso from its neighbours' regressions, which are newer."""
    neighbours = 0
    for byte in range(support.shape[1] if n > tuning.HUB_DEGREE else 0):
        neighbours += count_bits(as_int(support[j, byte]))
    for i in range(n if neighbours > tuning.HUB_DEGREE else 0):
        ratio = work[XI, i] / work[XI, j]
        if ratio < tuning.LEAF_XI:
            _set_coefficient(coef, support, j, i, coef[i, j] * ratio * ratio)


@inlined
def _measure_gaps(s: Array, offsets: Array, j: int, source: Array, row: int, work: Array) -> float:
    """Fill GAP with |s − w|·ξ − offsets/ξj for column j, whose w is `source[row]`; return the largest.

    A zero coefficient violates the KKT conditions if its GAP is above ρ/ξj.
    """
    worst, own = spread(0.0), source[row, j]
    source[row, j] = s[j, j]
    for i in range(0, len(s), LANES):
        gap = magnitude(load(s, j, i) - load(source, row, i)) * load(work, XI, i)
        if len(offsets):
            gap = gap - load(offsets, j, i) / work[XI, j]
        store(gap, work, GAP, i)
        worst = larger(worst, gap)
    source[row, j] = own
    return largest(worst)


@inlined
def _choose_active_set(
    support: np.ndarray, j: int, work: Array, m: int, bound: float, worst: float, active: np.ndarray
) -> int:
    """Put the support and the worst variables with GAP above `bound` in `active`; return their number."""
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
def _gather_lasso(state: State, j: int, rho: float, k: int) -> None:
    """Copy column j's lasso on `active[:k]` into `gram` and `work`."""
    s, offsets, w, coef, _, gram, work, active = state
    for a in range(k, (k + LANES - 1) & -LANES):
        active[a] = j
    for b in range(0, k, LANES):
        real = (1 << min(k - b, LANES)) - 1
        scale = gather(work, XI, active, b) * work[XI, j]
        store(gather(coef, j, active, b), work, BETA, b)
        store(where(real, scale, 0.0), work, SCALE, b)
        penalty = gather(offsets, j, active, b) + rho if len(offsets) else spread(rho)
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
def _keep_solution(state: State, j: int, k: int) -> tuple[int, float, float]:
    """Shrink `active` to β's non-zeros, and fill COLUMN with Wβ. Return their number, sᵀβ and βᵀWβ."""
    s, _, w, coef, support, _, work, active = state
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
def _gaps_off_support(state: State, j: int, count: int) -> float:
    """As `_measure_gaps`, for the new column and the variables whose coefficient is zero."""
    s, offsets, _, _, _, _, work, active = state
    for a in range(count):
        i = active[a]
        work[PRODUCT, a], work[COLUMN, i] = work[COLUMN, i], s[j, i]
    worst = _measure_gaps(s, offsets, j, work, COLUMN, work)
    for a in range(count):
        work[COLUMN, active[a]] = work[PRODUCT, a]
    return worst


@inlined
def _update_xi(
    work: Array, j: int, explained: float, fitted: float, c: float, max_factor: float, adapt: bool
) -> float:
    """Move ξj towards ξ² = c / (1 − sᵀβ). Return the step in −log ξ² before damping."""
    theta = work[XI, j] * work[XI, j] / c
    # The step overshoots in proportion to the penalty on the variable's edges, ρ Σ|Δij| / c.
    penalty = (explained - fitted) * theta
    ratio = 1 + ((1 - explained) * theta - 1) * tuning.DAMP_ABOVE_PENALTY / max(
        penalty, tuning.DAMP_ABOVE_PENALTY
    )
    step = math.log(min(max(ratio, 1 / max_factor), max_factor))
    if adapt:
        last, damping = work[LAST_STEP, j], work[DAMPING, j]
        oscillates = step * last < -tuning.OSCILLATION * last * last
        work[DAMPING, j] = min(
            max((tuning.DAMP if oscillates else tuning.UNDAMP) * damping, tuning.MIN_DAMPING), 1.0
        )
    work[LAST_STEP, j] = step
    work[XI, j] *= math.exp(-0.5 * work[DAMPING, j] * step)
    return step


@inner
def _update_hub_xi(
    state: State, j: int, n: int, rho: float, c: float, max_factor: float, explained: float, fitted: float
) -> tuple[float, float]:
    """Move a hub's ξ by its leaves' regressions, as its own 1 − sᵀβ is too small to be accurate.

    Return the step, and the Schur complement that makes Wjj stationary.
    """
    s, offsets, _, coef, _, _, work, _ = state
    xi, own, leaves, penalty = work[XI, j], 1.0, c, 0.0
    for i in range(n):
        if coef[j, i] != 0:
            penalty += abs(coef[j, i]) * (rho + offsets[j, i] if len(offsets) else rho) / (xi * work[XI, i])
        if work[XI, i] < tuning.LEAF_XI * xi:
            leaves += coef[i, j] * s[j, i] * work[XI, i] * work[XI, i]
        else:
            own -= coef[j, i] * s[j, i]
    step = math.log(min(max(xi * xi * own / max(leaves, 1e-3 * c), 1 / max_factor), max_factor))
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
    state: State, n: int, rho: float, c: float, last_change: float, control: tuple[float, ...], adapt: bool
) -> float:
    """Update the first n columns. Return the largest change, which is infinite after a breakdown."""
    s, offsets, w, coef, support, gram, work, active = state
    forcing, max_factor, _ = control
    m, change, zero = len(s), 0.0, as_int(0)
    for j in range(n):
        band, xi = j & -LANES, work[XI, j]
        inflation = xi * xi * w[j, j]  # the variance inflation factor
        # An error in the slope moves β the more, the better the other variables predict this one.
        strictness = forcing * min(1.0, tuning.SAFE_INFLATION / inflation)
        tol = max(tuning.LASSO_TOL * strictness * min(last_change, tuning.LASSO_CHANGE), 1e-15 * inflation)
        _start_hub_from_leaves(coef, support, j, n, work)
        worst = _measure_gaps(s, offsets, j, w, j, work)
        bound = max(rho - tuning.NEAR_TOLS * tol, tuning.NEAR_BOUND * rho) / xi
        for _ in range(tuning.ACTIVE_SET_ROUNDS):
            k = _choose_active_set(support, j, work, m, bound, worst, active)
            catch_up_rows(w, band, active, k)
            easy = (
                k > max(tuning.CD_MIN_SIZE, tuning.CD_MIN_SHARE * n) and inflation < tuning.CD_MAX_INFLATION
            )
            if not (easy and coordinate_descent(state, j, rho, k, tol)):
                _gather_lasso(state, j, rho, k)
                solve_lasso(gram, work, k, tol, forcing if k > tuning.HUB_DEGREE else strictness)
                for a in range(k):
                    coef[j, active[a]] = work[BETA, a]
            count, explained, fitted = _keep_solution(state, j, k)
            worst = _gaps_off_support(state, j, count)
            if not worst * xi > rho + tuning.WIDEN_TOLS * tol or k > tuning.HUB_DEGREE:
                break
        if not (math.isfinite(explained + fitted) and change < tuning.BREAKDOWN_CHANGE):
            return np.inf
        if count > tuning.HUB_DEGREE:
            step, schur = _update_hub_xi(state, j, n, rho, c, max_factor, explained, fitted)
        else:
            step = _update_xi(work, j, explained, fitted, c, max_factor, adapt)
            schur = 1 / (work[XI, j] * work[XI, j])
        # A positive Schur complement keeps W positive definite, whatever β is.
        work[COLUMN, j] = fitted + schur
        change = max(change, abs(step), _replace_row(w, j, work))
        mirror_within_band(w, band, j)
        if j == band + LANES - 1 or j == n - 1:
            mirror_band(w, band, zero, m)
    return change
