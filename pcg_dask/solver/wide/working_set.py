"""A working-set method: solve on a few pairs, check the KKT conditions on all, add the violators, and repeat."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from pcg_dask._status import Status
from pcg_dask.solver import tuning
from pcg_dask.solver.block_screening import Blocks
from pcg_dask.solver.block_solver import Request, Start, is_near
from pcg_dask.solver.correlation_matrix import Correlation, Dense
from pcg_dask.solver.solution import Solution, Sparse
from pcg_dask.solver.solvability import proves_divergence
from pcg_dask.solver.weights import Weights, penalties
from pcg_dask.solver.wide.kkt_scan import Violations, scan
from pcg_dask.solver.wide.orthant_lbfgs import Point, Restricted

# Up to this rank, computing a correlation from the factor costs about as much as reading it from memory.
_QUICK_RANK = 64


class Wide:
    """The problem for thousands of variables, solved with sparse factorisations."""

    def __init__(self, correlation: Correlation, weights: Weights | None = None) -> None:
        self.correlation, self.weights, self.p = correlation, weights, len(correlation)
        self._may_hold_whole = correlation.root is None or self.p <= tuning.MAX_DENSE
        # Scans are slow, and a search usually starts where the last one ended.
        self._scanned: tuple[Sparse, Violations] | None = None
        self._converged: list[Solution] = []

    @cached_property
    def _correlations(self) -> Violations:
        """The violations of the identity, which are the correlations themselves."""
        identity = Sparse.empty(self.p, 1.0)
        space = self._restrict(identity, None, 0.0, 1.0)
        self._evaluate_at(space, identity)
        return scan(self._scanned_matrix, None, 0.0, identity, space.factor)

    @cached_property
    def _scanned_matrix(self) -> Correlation:
        """Multiply out a factor once, if there is room, and not again in every scan."""
        root = self.correlation.root
        is_slow = root is not None and root.shape[1] > _QUICK_RANK
        return Dense(self.correlation.whole()) if is_slow and self._may_hold_whole else self.correlation

    @cached_property
    def _blocks(self) -> Blocks:
        return Blocks(self._scanned_matrix.whole(), self.weights)

    @property
    def strongest(self) -> float:
        """The largest |Sij| off the diagonal."""
        return max(self._correlations.largest, 0.0)

    def penalty_admitting(self, count: int, theta: Sparse) -> float:
        """Return about the penalty at which `count` more pairs violate the KKT conditions; 0 if unknown."""
        violations = self._cached_violations(theta)
        return 0.0 if violations is None else violations.penalty_admitting(count)

    def solve(self, request: Request, start: Start) -> Solution:
        """Return a stationary point if one is reached, else the last point. Neither is above the start."""
        theta = start.theta or Sparse.empty(self.p, request.c)
        for stage in start.stages:
            theta = self._grow_hubs(theta, stage, request.c)
        found = self._search(request, theta, start.known)
        if found.status == Status.CONVERGED:
            self._converged.append(found)
        elif proves_divergence(self.correlation, found.diagonal, request.c, self._forbids):
            return replace(found, status=Status.NO_OPTIMUM)
        return found

    def _grow_hubs(self, theta: Sparse, rho: float, c: float) -> Sparse:
        """Solve one stage of a continuation while some ξ moves. Add few pairs but hubs', to limit fill-in."""
        for _ in range(tuning.STAGE_ROUNDS):
            violations = self._cached_violations(theta) or self._scan(theta, rho, c)
            space = self._restrict(
                theta, violations.entering(rho, int(tuning.STAGE_ADMITTED * self.p)), rho, c
            )
            goal = tuning.LOOSE_TOL * min(rho, c)
            point, _ = space.minimise(self._evaluate_at(space, theta), goal, tuning.STAGE_STEPS)
            before, theta = theta, space.theta(point)
            if not len(theta.values):
                # The violations of the exact empty graph are known, so the later stages need no scan.
                return Sparse.empty(self.p, c)
            if np.abs(np.log(theta.diagonal / before.diagonal)).max() < tuning.STAGE_MOVE:
                break
        return theta

    def _search(self, request: Request, theta: Sparse, known: Sparse | None) -> Solution:
        rho, c, tol, _, max_iter = request
        budget = max_iter * tuning.STEPS_A_PASS if max_iter else tuning.DEFAULT_ITERATIONS
        violations = self._cached_violations(theta)
        while True:
            most = tuning.ADMITTED_EACH * self.p + len(theta.values) // 2
            entering = None if violations is None else violations.entering(tuning.ADMIT_MARGIN * rho, most)
            space = self._restrict(theta, entering, rho, c)
            if self._may_hold_whole and space.factor.core_size > tuning.MAX_CORE_SHARE * self.p:
                return self._blocks.solve(request, Start(theta, known=known))
            point = self._evaluate_at(space, theta)
            unfinished = (
                violations is not None
                and np.count_nonzero(violations.levels > rho) > tuning.FEW_ENTERING * self.p
            )
            limit = min(budget, tuning.ROUND_STEPS) if unfinished else budget
            point, steps = space.minimise(point, tol, limit)
            theta, budget = space.theta(point), budget - max(steps, 1)
            if known is not None and is_near(np.sqrt(theta.diagonal), known):
                for solution in self._converged:
                    if solution.values is known.values:
                        return solution
            if len(theta.values) < tuning.REFACTOR_BELOW * len(space.rows):
                theta = theta if len(theta.values) else Sparse.empty(self.p, c)
                space = self._restrict(theta, None, rho, c)
                point = self._evaluate_at(space, theta)
            violations = self._scan(theta, rho, c, space)
            residual = max(point.residual, violations.largest - rho)
            stalled = steps < limit and point.residual > tol and residual <= 2 * point.residual
            del space  # Its core is the largest array.
            if residual <= tol or budget <= 0 or stalled:
                break
        if residual > tol and self._may_hold_whole and max_iter is None:
            return self._blocks.solve(request, Start(theta, known=known))
        status = Status.CONVERGED if residual <= tol else Status.NOT_CONVERGED
        return Solution(*theta, point.objective, residual, status, point.log_det)

    def _cached_violations(self, theta: Sparse) -> Violations | None:
        if self.weights is None and not len(theta.values) and np.ptp(theta.diagonal) == 0:
            return self._correlations.times(float(theta.diagonal[0]))
        return self._scanned[1] if self._scanned and self._scanned[0].values is theta.values else None

    def _scan(self, theta: Sparse, rho: float, c: float, space: Restricted | None = None) -> Violations:
        """Check the KKT conditions on Θ's zeros. `space`, if given, has just evaluated Θ."""
        if (violations := self._cached_violations(theta)) is None:
            if space is None:
                space = self._restrict(theta, None, rho, c)
                self._evaluate_at(space, theta)
            violations = scan(self._scanned_matrix, self.weights, rho, theta, space.factor)
            self._scanned = theta, violations
        return violations

    def _restrict(self, theta: Sparse, entering: np.ndarray | None, rho: float, c: float) -> Restricted:
        """Allow Θ's edges and the pairs `entering`, each given as row·p + col."""
        keys = theta.rows.astype(np.int64) * self.p + theta.cols
        keys = keys if entering is None else np.union1d(keys, entering)
        rows, cols = (part.astype(np.int32) for part in np.divmod(keys, self.p))
        weights = np.ones(len(keys)) if self.weights is None else self.weights.at(rows, cols)
        return Restricted(
            self.p, rows, cols, self.correlation.entries(rows, cols), penalties(rho, weights), c
        )

    def _evaluate_at(self, space: Restricted, theta: Sparse) -> Point:
        xi, delta = np.sqrt(theta.diagonal), np.zeros(len(space.rows))
        keys, edges = (pairs.rows.astype(np.int64) * self.p + pairs.cols for pairs in (space, theta))
        delta[np.searchsorted(keys, edges)] = theta.values / (xi[theta.rows] * xi[theta.cols])
        # Rounding can leave a barely definite Δ indefinite in another order of elimination.
        while (point := space.evaluate(np.concatenate([np.log(xi), delta]))) is None:
            delta *= 0.99
        return point

    def _forbids(self, variables: np.ndarray) -> bool:
        return self.weights is not None and self.weights.forbids_among(variables)
