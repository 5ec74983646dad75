"""The lasso (4) by coordinate descent on W's own rows.

For a well-conditioned lasso over much of W, a few rounds of this cost less than gathering its Gram matrix.
"""

from __future__ import annotations

import math

from pcg_dask.solver import tuning
from pcg_dask.solver.kernels.jit import inner
from pcg_dask.solver.kernels.simd import LANES, load, multiply_add, spread, total
from pcg_dask.solver.kernels.work_arrays import PRODUCT, RESIDUAL, XI, State


@inner
def coordinate_descent(state: State, j: int, rho: float, k: int, tol: float) -> bool:
    """Improve `coef[j, active[:k]]`; return whether its steps fell quickly, or to `tol`."""
    s, offsets, w, coef, _, _, work, active = state
    for a in range(k, (k + 3) & -4):
        active[a] = j
    for round_ in range(tuning.CD_ROUNDS):
        worst = 0.0
        for first in range(0, k, 4):
            # Four rows at a time keep the arithmetic busy. Each is then corrected for the steps before it.
            sum0 = sum1 = sum2 = sum3 = spread(0.0)
            i0, i1, i2, i3 = active[first], active[first + 1], active[first + 2], active[first + 3]
            for b in range(0, len(w), LANES):
                beta = load(coef, j, b)
                sum0 = multiply_add(beta, load(w, i0, b), sum0)
                sum1 = multiply_add(beta, load(w, i1, b), sum1)
                sum2 = multiply_add(beta, load(w, i2, b), sum2)
                sum3 = multiply_add(beta, load(w, i3, b), sum3)
            work[PRODUCT, 0], work[PRODUCT, 1] = total(sum0), total(sum1)
            work[PRODUCT, 2], work[PRODUCT, 3] = total(sum2), total(sum3)
            for a in range(min(4, k - first)):
                i = active[first + a]
                scale, old, slope = work[XI, i] * work[XI, j], coef[j, i], s[j, i] - work[PRODUCT, a]
                for b in range(a):
                    slope -= w[i, active[first + b]] * work[RESIDUAL, b]
                penalty = (rho + offsets[j, i] if len(offsets) else rho) / scale
                pull = slope + w[i, i] * old
                coef[j, i] = math.copysign(max(abs(pull) - penalty, 0.0), pull) * (1 / w[i, i])
                work[RESIDUAL, a] = step = coef[j, i] - old
                worst = max(worst, abs(step) * w[i, i] * scale)
        if worst <= tol:
            return True
        if round_ == 0:
            tol = max(tol, tuning.CD_GOAL * worst)
    return False
