"""Block-diagonal screening, as for the graphical lasso: solve each connected component on its own.

For a given ξ, variables split wherever |Sij|·ξi·ξj ≤ ρij across the cut. Solving moves ξ, so the cut is
checked again afterwards, and blocks that turn out to be linked are merged and solved again.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from pcg_dask._status import Status
from pcg_dask.solver import tuning
from pcg_dask.solver.array_types import Array, plain_array
from pcg_dask.solver.block_solver import Request, Start, solve_block
from pcg_dask.solver.kernels.union_find import join_components
from pcg_dask.solver.solution import Solution, Sparse
from pcg_dask.solver.weights import Weights
from pcg_dask.solver.workspace import Workspace


class Blocks:
    """The problem for a dense correlation matrix, solved block by block with fused passes."""

    def __init__(self, correlation: Array, weights: Weights | None = None) -> None:
        self.correlation, self.weights = plain_array(correlation), weights
        everyone = np.arange(len(correlation))
        self._weights = None if weights is None else weights.block(everyone, everyone)

    @cached_property
    def strongest(self) -> float:
        """The largest |Sij| off the diagonal."""
        p = len(self.correlation)
        off_diagonal = self.correlation.reshape(-1)[1:].reshape(p - 1, p + 1)[:, :-1]
        return float(max(off_diagonal.max(initial=0), -off_diagonal.min(initial=0)))

    def solve(self, request: Request, start: Start) -> Solution:
        p, rho = len(self.correlation), request.rho
        from_empty = start.theta is None and not start.stages
        if from_empty and self.weights is None and rho >= request.c * self.strongest:
            return Solution.empty(p, request.c)
        if p <= tuning.SMALLEST_SPLIT:
            return self._solve_block(None, request, start)
        labels = np.arange(p)
        if start.known is not None:
            self._join(start.known, rho, labels)
        self._join(
            start.theta or Sparse.empty(p, request.c), tuning.SPLIT_MARGIN * min((rho, *start.stages)), labels
        )
        while True:
            blocks = _pack(labels)
            if blocks and len(blocks[0]) == p:
                return self._solve_block(None, request, start)
            parts = [self._solve_block(members, request, _restrict(start, members, p)) for members in blocks]
            whole = _assemble(parts, blocks, p, request.c)
            for members in blocks:
                labels[members] = members[0]
            if whole.status == Status.NO_OPTIMUM or not self._join(whole.theta, rho, labels):
                return whole
            self._join(whole.theta, tuning.SPLIT_MARGIN * rho, labels)
            start = Start(whole.theta, known=start.known)

    def _solve_block(self, members: np.ndarray | None, request: Request, start: Start) -> Solution:
        return solve_block(Workspace(self.correlation, members, request.c, self._weights), request, start)

    def _join(self, theta: Sparse, bound: float, labels: np.ndarray) -> int:
        weights = np.empty((0, 0)) if self._weights is None else self._weights
        xi = np.sqrt(theta.diagonal)
        return join_components(self.correlation, weights, (xi, *theta[1:]), bound, labels)


def _pack(labels: np.ndarray) -> list[np.ndarray]:
    """List the members of each block. Small components share one, and single variables need none."""
    p = len(labels)
    sizes = np.bincount(labels, minlength=p)
    if sizes.max() > tuning.NEARLY_WHOLE * p:
        return [np.arange(p)]
    small = (sizes > 1) & (sizes <= tuning.SMALLEST_SPLIT)
    block_of_label = np.where(small, p + np.cumsum(sizes * small) // tuning.SMALLEST_SPLIT, np.arange(p))
    block = np.where(sizes > 1, block_of_label, -1)[labels]
    return [np.flatnonzero(block == index) for index in sorted(set(block.tolist()) - {-1})]


def _restrict(start: Start, members: np.ndarray, p: int) -> Start:
    place = np.full(p, -1, np.int32)
    place[members] = np.arange(len(members))

    def part(theta: Sparse | None) -> Sparse | None:
        if theta is None:
            return None
        rows = place[theta.rows]
        inside = rows >= 0
        return Sparse(theta.diagonal[members], rows[inside], place[theta.cols[inside]], theta.values[inside])

    return Start(part(start.theta), start.stages, part(start.known))


def _assemble(parts: list[Solution], blocks: list[np.ndarray], p: int, c: float) -> Solution:
    """Return the solution for all p variables. Those in no block have no edges."""
    diagonal, *empty = Sparse.empty(p, c)
    edges = [tuple(empty)]
    for part, members in zip(parts, blocks, strict=True):
        diagonal[members] = part.diagonal
        edges.append((members[part.rows], members[part.cols], part.values))
    rows, cols, values = (np.concatenate(pieces) for pieces in zip(*edges, strict=True))
    order = np.argsort(rows, kind="stable")
    alone = p - sum(map(len, blocks))
    return Solution(
        diagonal,
        rows[order].astype(np.int32),
        cols[order].astype(np.int32),
        values[order],
        objective=sum(part.objective for part in parts) + alone * c * (1 - math.log(c)),
        residual=max((part.residual for part in parts), default=0.0),
        status=max((part.status for part in parts), default=Status.CONVERGED),
        log_det=sum(part.log_det for part in parts) + alone * math.log(c),
        passes=max((part.passes for part in parts), default=0),
    )
