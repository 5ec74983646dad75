"""The safeguard: steps that never raise the objective."""

from __future__ import annotations

import numpy as np

from pcg_dask.solver.kernels.columns import descend_columns
from pcg_dask.solver.solution import Solution, Sparse
from pcg_dask.solver.workspace import Workspace


def descend(space: Workspace, best: Solution, rho: float, tol: float, steps: int) -> Solution:
    space.certify(best.theta, rho, tol)
    s, w, theta = space.correlation.copy(), space.inverse(), best.dense()
    for _ in range(steps):
        descend_columns(s, w, theta, *np.empty((4, space.n)), rho, space.c)
    found = space.certify(Sparse.from_dense(theta), rho, tol)
    return found if found is not None and found.objective <= best.objective else best
