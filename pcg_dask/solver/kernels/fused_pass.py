"""Block coordinate descent on W = Θ⁻¹, as in the graphical lasso, fused with the update of ξ.

Each column solves the lasso (4) on an active set, and then updates its row of W and its ξ by (5).

A hub is treated apart. Its leaves are the variables with a far smaller ξ. Its own lasso would be large and
ill-conditioned, but each leaf's small regression already gives their entry of Θ and of W.
"""

from __future__ import annotations

import math

import numpy as np

from pcg_dask.solver import tuning
from pcg_dask.solver.array_types import Array
from pcg_dask.solver.kernels.column_lasso import solve_lasso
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
def _count_leaves(support: np.ndarray, j: int, work: Array, m: int) -> int:
    leaves, bound = 0, tuning.LEAF_XI * work[XI, j]
    for i in range(0, m, LANES):
        leaves += count_bits(as_int(support[j, i >> 3]) & above(bound, load(work, XI, i)))
    return leaves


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
        for first in range(0, m, 64):  # One loop over 64 bits mispredicts fewer branches than eight over 8.
            held = violating = 0
            for i in range(first, min(first + 64, m), LANES):
                held |= as_int(support[j, i >> 3]) << (i - first)
                violating |= above(load(work, GAP, i), bound) << (i - first)
            known += count_bits(held)
            k = append_lanes(held | violating, first, active, k)
        room = 2 * known + tuning.SPARE_CANDIDATES
        if k <= room or worst < 1.001 * bound or not worst < np.inf:
            return k
        bound += (worst - bound) / 2


@inlined
def _gather_lasso(state: State, j: int, rho: float, k: int) -> None:
    """Copy column j's lasso on `active[:k]` into `gram` and `work`."""
    s, offsets, w, coef, _, gram, work, active = state
    catch_up_rows(w, j & -LANES, active, k)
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
def _keep_solution(state: State, j: int, k: int) -> int:
    """Store BETA, shrink `active` to its non-zeros, and fill COLUMN with Wβ. Return their number."""
    _, _, w, coef, support, _, work, active = state
    count = as_int(0)
    for a in range(k):
        i, beta = as_int(active[a]), work[BETA, a]
        _set_coefficient(coef, support, j, i, beta)
        active[count], work[WEIGHTS, count] = i, beta
        count += beta != 0
    combine_rows(w, active, count, as_int(0), work)
    return count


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
def _move_xi(work: Array, j: int, ratio: float, max_factor: float, adapt: bool) -> None:
    """Divide ξj² by about `ratio`. With `adapt`, damp the step more if it reverses the last, and else less."""
    step, last = math.log(min(max(ratio, 1 / max_factor), max_factor)), work[LAST_STEP, j]
    if adapt:
        factor = tuning.DAMP if step * last < -last * last / 2 else tuning.UNDAMP
        work[DAMPING, j] = min(max(factor * work[DAMPING, j], tuning.MIN_DAMPING), 1.0)
    work[LAST_STEP, j] = step
    work[XI, j] *= math.exp(-0.5 * work[DAMPING, j] * step)


@inlined
def _update_column(
    state: State, j: int, rho: float, c: float, max_factor: float, tol: float, forcing: float, adapt: bool
) -> None:
    """Update variable j's regression and ξ, and leave its new row of W in COLUMN."""
    s, offsets, w, _, support, gram, work, active = state
    xi, count = work[XI, j], as_int(0)
    worst = _measure_gaps(s, offsets, j, w, j, work)
    bound = max(rho - tuning.NEAR_TOLS * tol, 0.0) / xi
    for _ in range(tuning.ACTIVE_SET_ROUNDS):
        k = _choose_active_set(support, j, work, len(s), bound, worst, active)
        _gather_lasso(state, j, rho, k)
        solve_lasso(gram, work, k, tol, forcing)
        count = _keep_solution(state, j, k)
        worst = _gaps_off_support(state, j, count)
        if not worst * xi > rho + tuning.WIDEN_TOLS * tol or k > tuning.MAX_WIDENED:
            break
    explained = fitted = 0.0  # sᵀβ and βᵀWβ
    for a in range(count):
        explained += work[WEIGHTS, a] * s[j, active[a]]
        fitted += work[WEIGHTS, a] * work[COLUMN, active[a]]
    # The step to ξ² = c / (1 − sᵀβ) overshoots in proportion to the penalty on the edges, ρ Σ|Δij| / c.
    penalty = (explained - fitted) * xi * xi / c
    damping = tuning.DAMP_ABOVE_PENALTY / max(penalty, tuning.DAMP_ABOVE_PENALTY)
    _move_xi(work, j, 1 + damping * ((1 - explained) * xi * xi / c - 1), max_factor, adapt)
    # A positive Schur complement keeps W positive definite, whatever β is.
    work[COLUMN, j] = fitted + 1 / (work[XI, j] * work[XI, j])


@inner
def _update_hub(state: State, j: int, n: int, rho: float, c: float, max_factor: float, tol: float) -> None:
    """As `_update_column`, but take the leaves' coefficients from their own regressions, and hold them."""
    s, offsets, w, coef, support, gram, work, active = state
    xi, k, from_leaves, unexplained, penalty = work[XI, j], as_int(0), c, 1.0, 0.0
    for i in range(0, len(s), LANES):
        store(load(w, j, i), work, COLUMN, i)
    for i in range(n):
        ratio = work[XI, i] / xi
        if ratio < tuning.LEAF_XI:
            _set_coefficient(coef, support, j, i, coef[i, j] * ratio * ratio)
            from_leaves += coef[j, i] * s[j, i] * xi * xi
        elif i != j:
            active[k] = i
            k += 1
    _gather_lasso(state, j, rho, k)
    for a in range(k):  # The slope must allow for the leaves too.
        fitted = spread(0.0)
        for b in range(0, len(s), LANES):
            fitted = multiply_add(load(coef, j, b), load(w, active[a], b), fitted)
        work[SLOPE, a] = s[j, active[a]] - total(fitted)
    solve_lasso(gram, work, k, tol, 0.0)
    for a in range(k):
        i = as_int(active[a])
        _set_coefficient(coef, support, j, i, work[BETA, a])
        work[COLUMN, i] = s[j, i] - work[SLOPE, a]
        unexplained -= coef[j, i] * s[j, i]
    for i in range(n):
        if coef[j, i] != 0:
            penalty += abs(coef[j, i]) * (rho + offsets[j, i] if len(offsets) else rho) / work[XI, i]
    # Solve Σ Sij Θij = c for ξ², with the leaves' Θij held.
    target = max(from_leaves, 1e-3 * c) / max(unexplained, 1e-3)
    work[DAMPING, j] = 1.0
    _move_xi(work, j, xi * xi / target, max_factor, False)
    # At a stationary point Wjj = 1 + (1 − c − Σ ρij |Δij|) / ξ². A fall by the Schur complement, about 1 / ξ²,
    # would make W indefinite.
    larger_xi = max(math.sqrt(target), xi)
    stationary = 1 + (1 - c - penalty * xi * xi / larger_xi) / (larger_xi * larger_xi)
    work[COLUMN, j] = max(stationary, w[j, j] - 0.5 / (xi * xi))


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
    _, _, w, _, support, _, work, _ = state
    forcing, max_factor, _, hub_leaves = control
    m, change = len(w), 0.0
    for j in range(n):
        band, inflation = j & -LANES, work[XI, j] * work[XI, j] * w[j, j]  # the variance inflation factor
        # An error in the slope moves β the more, the better the other variables predict this one.
        strictness = forcing * min(1.0, tuning.SAFE_INFLATION / inflation)
        tol = max(tuning.LASSO_TOL * strictness * min(last_change, tuning.LASSO_CHANGE), 1e-15 * inflation)
        if _count_leaves(support, j, work, m) > hub_leaves:
            _update_hub(state, j, n, rho, c, max_factor, tol)
        else:
            _update_column(state, j, rho, c, max_factor, tol, strictness, adapt)
        if not (math.isfinite(work[COLUMN, j]) and change < tuning.BREAKDOWN_CHANGE):
            return np.inf
        change = max(change, abs(work[LAST_STEP, j]), _replace_row(w, j, work))
        mirror_within_band(w, band, j)
        if j == band + LANES - 1 or j == n - 1:
            mirror_band(w, band, as_int(0), m)
    return change
