"""Exact descent, one column of Δ and its ξ at a time.

With Q the inverse of Θ without variable j, and u = Θ[:, j] / ξj, the objective's terms in u and ξj are (7),

    −log(1 − uᵀQu) + 2 ξj sᵀu + 2 Σ ρij |ui| / ξi + ξj² − 2c log ξj,

whose minimum in any one of them has a closed form.
"""

from __future__ import annotations

import math

from pcg_dask.solver import tuning
from pcg_dask.solver.array_types import Array
from pcg_dask.solver.kernels.jit import inlined, kernel


@inlined
def _best_entry(q: float, rest: float, room: float, linear: float, penalty: float) -> float:
    """Minimise −log(room − 2·rest·u − q·u²) + 2·linear·u + 2·penalty·|u|."""
    # Without room, u = 0 is not positive definite, and only one sign is possible.
    gradient = rest / room + linear if room > 0 else math.copysign(math.inf, rest)
    if abs(gradient) <= penalty:
        return 0.0
    slope, width = linear - math.copysign(penalty, gradient), room + rest * rest / q
    return (-2 * slope * width / (1 + math.sqrt(1 + 4 * slope * slope * width / q)) - rest) / q


@kernel
def descend_columns(
    s: Array, w: Array, theta: Array, u: Array, qu: Array, removed: Array, penalty: Array, c: float
) -> None:
    """Improve each column of `theta` in turn, keeping `w` its inverse. The three vectors are scratch."""
    p = len(s)
    for j in range(p):
        xi = math.sqrt(theta[j, j])
        for i in range(p):
            removed[i] = w[j, i] / math.sqrt(w[j, j])  # Q is W less the outer product of this.
            u[i], qu[i] = theta[j, i] / xi, -w[j, i] / (w[j, j] * xi)
        slack = 1 / (w[j, j] * theta[j, j])
        for _ in range(tuning.EXACT_ROUNDS):
            s_dot_u = 0.0
            for i in range(p):
                if i == j:
                    continue
                q = w[i, i] - removed[i] * removed[i]
                rest = qu[i] - q * u[i]
                room = slack + u[i] * (2 * rest + q * u[i])
                new = _best_entry(q, rest, room, xi * s[j, i], penalty[j, i] / math.sqrt(theta[i, i]))
                step, along = new - u[i], removed[i]
                if step != 0:
                    slack -= step * (2 * qu[i] + q * step)
                    for k in range(p):
                        qu[k] += step * (w[i, k] - along * removed[k])
                u[i] = new
                s_dot_u += s[j, i] * new
            root = math.sqrt(s_dot_u * s_dot_u + 4 * c)
            xi = (root - s_dot_u) / 2 if s_dot_u < 0 else 2 * c / (root + s_dot_u)
        for i in range(p):
            gained, lost = qu[i] / slack, removed[i]
            for k in range(p):
                w[i, k] += gained * qu[k] - lost * removed[k]
        for i in range(p):
            theta[i, j] = theta[j, i] = u[i] * xi
            w[i, j] = w[j, i] = -qu[i] / (slack * xi)
        theta[j, j], w[j, j] = xi * xi, 1 / (slack * xi * xi)
