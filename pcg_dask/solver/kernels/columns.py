"""Exact descent, one column of Θ at a time."""

from __future__ import annotations

import numpy as np

from pcg_dask.solver.kernels.jit import kernel
from pcg_dask.solver.solution import Array


@kernel
def descend_columns(
    s: Array, w: Array, theta: Array, u: Array, qu: Array, xi: Array, old: Array, rho: float, c: float
) -> None:
    """Minimise over each column of Δ and its ξ in turn, keeping `w` the inverse of `theta`."""
    p = len(s)
    for j in range(p):
        for i in range(p):
            xi[i], old[i] = np.sqrt(theta[i, i]), w[j, i] / np.sqrt(w[j, j])
        for i in range(p):
            u[i], qu[i] = theta[j, i] / xi[j], -w[j, i] / (w[j, j] * xi[j])
        u[j], slack = 0.0, 1 / (w[j, j] * theta[j, j])
        for _ in range(3):
            pull = 0.0
            for i in range(p):
                if i == j:
                    continue
                q = w[i, i] - old[i] ** 2
                rest = qu[i] - q * u[i]
                room = slack + u[i] * (2 * rest + q * u[i])
                force = rest / room + xi[j] * s[j, i]
                new = 0.0
                if abs(force) > rho / xi[i]:
                    linear, width = xi[j] * s[j, i] - np.sign(force) * rho / xi[i], room + rest**2 / q
                    new = (-2 * linear * width / (1 + np.sqrt(1 + 4 * linear**2 * width / q)) - rest) / q
                if new != u[i]:
                    for m in range(p):
                        qu[m] += (new - u[i]) * (w[i, m] - old[i] * old[m])
                    u[i], slack = new, room - new * (2 * rest + q * new)
                pull += s[j, i] * u[i]
            xi[j] = (np.sqrt(pull**2 + 4 * c) - pull) / 2
        for i in range(p):
            for m in range(p):
                w[i, m] += qu[i] * qu[m] / slack - old[i] * old[m]
        for i in range(p):
            theta[i, j] = theta[j, i] = u[i] * xi[j]
            w[i, j] = w[j, i] = -qu[i] / (slack * xi[j])
        theta[j, j], w[j, j] = xi[j] ** 2, 1 / (slack * xi[j] ** 2)
