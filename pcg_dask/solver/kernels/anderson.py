"""Repeated fused passes, with Anderson acceleration of the fixed-point iteration on (W, log ξ).

The mixing weights are fitted to two numbers for each column, its step in ξ and the total movement of its
row of W. That costs little, and does as well as fitting them to all of W.
"""

from __future__ import annotations

import math

import numpy as np

from pcg_dask.solver import tuning
from pcg_dask.solver.array_types import Array
from pcg_dask.solver.kernels.fused_pass import fused_pass
from pcg_dask.solver.kernels.jit import inlined, inner, kernel
from pcg_dask.solver.kernels.simd import LANES, load, multiply_add, spread, store, total
from pcg_dask.solver.kernels.work_arrays import DAMPING, DRIFT, LAST_STEP, XI, State, as_int, mirror_band

DEPTH = tuning.ANDERSON_DEPTH
# A row of `iterates` is (steps, drifts, log ξ). DEPTH rows of differences come first, then the latest values.
# The last row holds the weights, and the normal equations behind them.
_LATEST, _WEIGHTS = DEPTH, DEPTH + 1
ITERATE_ROWS = DEPTH + 2
ITERATE_SPARE = (DEPTH + 1) * DEPTH


@inlined
def _dot(iterates: Array, first: int, second: int, m: int) -> float:
    product = spread(0.0)
    for i in range(0, 2 * m, LANES):
        product = multiply_add(load(iterates, first, i), load(iterates, second, i), product)
    return total(product)


@inner
def _record(iterates: Array, work: Array, n: int, m: int, slot: int) -> bool:
    """Store the last pass's outcome; return whether its steps are at most twice those of the pass before."""
    before = _dot(iterates, _LATEST, _LATEST, m)
    for j in range(n):
        step, drift = work[LAST_STEP, j] * work[DAMPING, j], tuning.DRIFT_WEIGHT * work[DRIFT, j]
        for i, value in ((j, step), (m + j, drift), (2 * m + j, math.log(work[XI, j]))):
            iterates[slot, i], iterates[_LATEST, i] = value - iterates[_LATEST, i], value
    return _dot(iterates, _LATEST, _LATEST, m) <= 4 * before


@inner
def _fit_weights(iterates: Array, m: int, used: int) -> None:
    """Least squares, by Gauss–Jordan elimination on the normal equations."""
    system = iterates[_WEIGHTS]
    for a in range(used):
        system[a] = -_dot(iterates, a, _LATEST, m)
        for b in range(a + 1):
            system[DEPTH * (a + 1) + b] = system[DEPTH * (b + 1) + a] = _dot(iterates, a, b, m)
        system[DEPTH * (a + 1) + a] *= 1 + 1e-8
    for a in range(used):
        for b in range(used):
            if b != a:
                factor = system[DEPTH * (b + 1) + a] / system[DEPTH * (a + 1) + a]
                system[b] -= factor * system[a]
                for i in range(used):
                    system[DEPTH * (b + 1) + i] -= factor * system[DEPTH * (a + 1) + i]
    for a in range(used):
        system[a] /= system[DEPTH * (a + 1) + a]


@inner
def _mix_xi(iterates: Array, work: Array, n: int, m: int, used: int) -> bool:
    """Apply the weights to ξ, unless they lead far away.

    Weights that lead backwards point to a saddle, which passes leave only slowly. They are reversed.
    """
    forwards = longest = 0.0
    for j in range(n):
        move = 0.0
        for a in range(used):
            move += iterates[_WEIGHTS, a] * iterates[a, 2 * m + j]
        if not abs(move) < 1:
            return False
        work[DRIFT, j], longest = move, max(longest, abs(move))
        forwards += (0.5 * iterates[_LATEST, j] - move) * iterates[_LATEST, j]
    if forwards < 0 and used < tuning.ESCAPE_AFTER:
        return False
    factor = -min(1.0, tuning.ESCAPE / longest) if forwards < 0 else 1.0
    for a in range(used):
        iterates[_WEIGHTS, a] *= factor
    for j in range(n):
        work[XI, j] *= math.exp(factor * work[DRIFT, j])
    return True


@inner
def _mix_w(w: Array, previous: Array, history: np.ndarray, slot: int, iterates: Array, used: int) -> None:
    """Note how the lower triangle of W has moved, and apply the weights to it."""
    at = 0
    for band in range(0, len(w), LANES):
        for j in range(band, band + LANES):
            for i in range(0, band + LANES, LANES):
                value = load(w, j, i)
                store(value - load(previous, at), history, slot, at)
                store(value, previous, at)
                for a in range(used):
                    value = multiply_add(iterates[_WEIGHTS, a], load(history, a, at), value)
                store(value, w, j, i)
                at += LANES
        if used:
            mirror_band(w, band, as_int(0), band)


@kernel
def run_passes(
    state: State,
    memory: tuple[Array, np.ndarray, Array],
    n: int,
    rho: float,
    c: float,
    control: tuple[float, ...],
    target: float,
    limit: int,
    change: float,
    remembered: int,
) -> tuple[int, float, int]:
    """Make passes until the change is under `target`, at most `limit` times.

    Return their number, and the `change` and `remembered` (passes in `memory`) to resume with.
    """
    previous, history, iterates = memory
    w, work, m, mix_below = state.w, state.work, len(state.w), control[2]
    for done in range(limit):
        if change < mix_below:
            slot = max(remembered - 1, 0) % DEPTH
            if not _record(iterates, work, n, m, slot):
                remembered = 0
            used = min(remembered, DEPTH)
            _fit_weights(iterates, m, used)
            _mix_w(w, previous, history, slot, iterates, used if _mix_xi(iterates, work, n, m, used) else 0)
            remembered += 1
        else:
            remembered = 0
        # Acceleration needs the same map each time, so meanwhile the damping stays as it is.
        change = fused_pass(state, n, rho, c, change, control, remembered == 0)
        if not target <= change < np.inf:
            return done + 1, change, remembered
    return limit, change, remembered
