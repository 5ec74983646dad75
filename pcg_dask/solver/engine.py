"""One penalty from one start: fused sweeps, then exact column descent if they stall."""

from __future__ import annotations

import numba
import numpy as np
from scipy.linalg import lapack

from pcg_dask.solver.solution import Array, Solution, Status

kernel = numba.njit(cache=True, nogil=True, error_model="numpy")


@kernel
def _lasso(gram: Array, beta: Array, slope: Array, penalty: Array, tol: float) -> None:
    for _ in range(300):
        largest = 0.0
        for a in range(len(beta)):
            pull = slope[a] + gram[a, a] * beta[a]
            step = (pull - min(max(pull, -penalty[a]), penalty[a])) / gram[a, a] - beta[a]
            if step != 0:
                beta[a] += step
                largest = max(largest, abs(step))
                for b in range(len(beta)):
                    slope[b] -= step * gram[a, b]
        if largest < tol:
            return


@kernel
def _sweep(
    s: Array, w: Array, coef: Array, xi: Array, damping: Array, rho: float, c: float, tol: float
) -> float:
    p, change = len(s), 0.0
    active = np.empty(p, np.int64)
    for j in range(p):
        k = 0
        for i in range(p):
            if i != j and (coef[j, i] != 0 or abs(s[j, i] - w[j, i]) * xi[i] * xi[j] > rho):
                active[k] = i
                k += 1
        gram, beta, slope, penalty = np.empty((k, k)), np.empty(k), np.empty(k), np.empty(k)
        for a in range(k):
            beta[a], penalty[a] = coef[j, active[a]], rho / (xi[j] * xi[active[a]])
        for a in range(k):
            slope[a] = s[j, active[a]]
            for b in range(k):
                gram[a, b] = w[active[a], active[b]]
                slope[a] -= gram[a, b] * beta[b]
        _lasso(gram, beta, slope, penalty, tol)
        column, left, fitted = np.zeros(p), 1.0, 0.0
        for a in range(k):
            i, value = active[a], beta[a]
            coef[j, i] = value
            left -= s[j, i] * value
            for m in range(p):
                column[m] += value * w[i, m]
        for a in range(k):
            fitted += column[active[a]] * beta[a]
        step = np.log(min(max(left / c * xi[j] ** 2, 0.5), 2.0))
        swings = step * damping[1, j] < -0.5 * damping[1, j] ** 2
        damping[0, j], damping[1, j] = damping[0, j] / 2 if swings else min(1.0, 1.15 * damping[0, j]), step
        xi[j] *= np.exp(-0.5 * damping[0, j] * step)
        column[j] = fitted + 1 / xi[j] ** 2
        change = max(change, abs(step))
        for i in range(p):
            change = max(change, abs(column[i] - w[j, i]) * xi[i] * xi[j])
            w[i, j] = w[j, i] = column[i]
    return change


@kernel
def _descend(s: Array, w: Array, theta: Array, rho: float, c: float) -> None:
    """Minimise over each column of Δ and its ξ in turn, keeping `w` the inverse of `theta`."""
    p = len(s)
    u, qu, xi, old = np.empty(p), np.empty(p), np.empty(p), np.empty(p)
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


def _certify(s: Array, theta: Array, rho: float, c: float, tol: float) -> tuple[Solution, Array] | None:
    factor, failed = lapack.dpotrf(theta, lower=True)
    if failed or not np.isfinite(theta).all():
        return None
    log_det = 2 * np.log(factor.diagonal()).sum()
    w = lapack.dpotri(factor, lower=True)[0]
    w = np.ascontiguousarray(w + np.tril(w, -1).T)
    diagonal = theta.diagonal().copy()
    scale = np.sqrt(np.outer(diagonal, diagonal))
    gradient = (s - w) * scale
    violation = np.where(theta != 0, np.abs(gradient + rho * np.sign(theta)), np.abs(gradient) - rho)
    np.fill_diagonal(violation, 0)
    sums = (s * theta).sum(axis=1)
    residual = float(max(violation.max(), np.abs(sums - c).max()))
    rows, cols = (part.astype(np.int32) for part in np.nonzero(np.triu(theta, 1)))
    values = theta[rows, cols]
    penalty = 2 * rho * np.abs(values / scale[rows, cols]).sum()
    objective = float(-log_det + (1 - c) * np.log(diagonal).sum() + sums.sum() + penalty)
    status = Status.CONVERGED if residual <= tol else Status.NOT_CONVERGED
    if diagonal.max() > 1e10 * c:
        status = Status.NO_OPTIMUM
    return Solution(diagonal, rows, cols, values, objective, residual, status, float(log_det)), w


def refine(
    s: Array, rho: float, c: float, start: Array | None, tol: float, solver: str, max_iter: int | None
) -> Solution:
    p = len(s)
    empty = _certify(s, c * np.eye(p), rho, c, tol)
    assert empty is not None
    best, inverse = (start is not None and _certify(s, start, rho, c, tol)) or empty
    if best.status == Status.CONVERGED:
        return best
    if solver == "splitting":
        from pcg_dask.solver.splitting import iterate_splitting

        xi = np.sqrt(best.diagonal)
        first = None if start is None else (start / np.outer(xi, xi), xi)
        for delta, xi in iterate_splitting(s, rho, c, first, max_iter):
            best = (_certify(s, delta * np.outer(xi, xi), rho, c, tol) or (best,))[0]
            if best.status != Status.NOT_CONVERGED:
                break
        return best
    budget = max_iter or 3000
    xi = np.sqrt(best.diagonal)
    coef = np.eye(p) - best.dense() / best.diagonal[:, None]
    gap = np.abs((inverse - s) * np.outer(xi, xi) * (1 - np.eye(p))).max()
    w = s + (inverse - s) * min(1.0, rho / max(gap, 1e-300))
    damping, change, target = np.stack([np.ones(p), np.zeros(p)]), 0.1, tol
    for _ in range(min(budget, 600)):
        budget -= 1
        change = _sweep(s, w, coef, xi, damping, rho, c, 0.01 * min(change, 0.1))
        if change < target or not budget:
            target = change / 3
            theta = -coef * (xi**2)[:, None]
            theta = np.where(theta * theta.T > 0, (theta + theta.T) / 2, 0) + np.diag(xi**2)
            found = _certify(s, theta, rho, c, tol)
            if found is None:
                break
            if found[0].objective <= best.objective + 1e-9:
                best, inverse = found
            if best.status != Status.NOT_CONVERGED:
                return best
    theta = best.dense()
    for _ in range(0, budget, 10):
        for _ in range(min(10, budget)):
            _descend(s, inverse, theta, rho, c)
        found = _certify(s, theta, rho, c, tol)
        if found is None:
            break
        best, inverse = found
        if best.status != Status.NOT_CONVERGED:
            break
    return best
