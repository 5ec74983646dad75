"""The Gaussian maximum likelihood precision matrix for a given graph (covariance selection).

It works on the precision's free entries, by Newton's method with conjugate gradients, and needs only the
correlations of the edges, which is all that a store of format 1 holds.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, cg

from pcg_dask._errors import InputError
from pcg_dask.solver.correlation_matrix import Correlation

_MAX_STEPS = 150
# Half the squared Newton decrement estimates the distance from the maximum, in log-likelihood.
_FINAL_DECREMENT = 1e-7
# Beyond this, a variable is a linear function of its neighbours up to rounding.
_LARGEST_PRECISION = 1e8


def refit_precision(correlation: Correlation, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """Return the precision matrix, zero off the edges, whose inverse matches `correlation` on them."""
    p, targets = len(correlation), correlation.entries(rows, cols)
    if np.isnan(targets).any():
        raise InputError("The store lacks the correlations of these edges. Finish the sweep, then refit.")
    graph = sparse.coo_array((np.ones(len(rows)), (rows, cols)), shape=(p, p))
    labels = connected_components(graph, directed=False)[1]
    precision = np.eye(p)
    for label in np.unique(labels[rows]):
        members, inside = np.flatnonzero(labels == label), labels[rows] == label
        ends = np.searchsorted(members, [rows[inside], cols[inside]])
        component = len(members), ends[0], ends[1], targets[inside]
        is_tree = inside.sum() == len(members) - 1
        if is_tree and (1 - targets[inside] ** 2).min() * _LARGEST_PRECISION > 1:
            precision[np.ix_(members, members)] = _tree_precision(*component)
        else:
            precision[np.ix_(members, members)] = _Likelihood(*component).maximise()
    return precision


def _tree_precision(p: int, rows: np.ndarray, cols: np.ndarray, correlations: np.ndarray) -> np.ndarray:
    """Use the closed form: a large sparse network has thousands of small trees."""
    weights = correlations / (1 - correlations**2)
    precision = np.diag(1 + np.bincount(np.r_[rows, cols], np.tile(weights * correlations, 2), p))
    precision[rows, cols] = precision[cols, rows] = -weights
    return precision


class _Likelihood:
    """log det K − tr(SK) as a function of K's diagonal, then its edges."""

    def __init__(self, p: int, rows: np.ndarray, cols: np.ndarray, correlations: np.ndarray) -> None:
        self.p = p
        self.rows, self.cols = np.r_[np.arange(p), rows], np.r_[np.arange(p), cols]
        self.targets = np.r_[np.ones(p), correlations]
        # An edge stands for two entries of the matrix.
        self.counts = np.where(self.rows == self.cols, 1.0, 2.0)

    def maximise(self) -> np.ndarray:
        entries = 2 - self.counts
        value, factor = self._evaluate(entries)
        for _ in range(_MAX_STEPS):
            step, decrement = self._newton_step(entries, factor)
            if decrement < _FINAL_DECREMENT:
                return self._matrix(entries + step).toarray()
            for length in 0.5 ** np.arange(30):
                trial, factor = self._evaluate(entries + length * step)
                # Near the maximum the gain drowns in rounding, and a whole step is known to be safe.
                if trial >= value + 0.1 * length * decrement**2 or (decrement < 0.1 and trial > -np.inf):
                    break
            else:
                break
            entries, value = entries + length * step, trial
            if entries.max() > _LARGEST_PRECISION:
                break
        raise InputError(
            "This network has no maximum likelihood precision matrix: there are too few samples for its "
            "densest part, or connected variables are (nearly) collinear. Select a sparser network, or use "
            "the penalised estimate, the sweep's full_precision."
        )

    def _matrix(self, entries: np.ndarray) -> sparse.csr_array:
        half = sparse.csr_array((entries * self.counts / 2, (self.rows, self.cols)), shape=(self.p, self.p))
        return half + half.T

    def _evaluate(self, entries: np.ndarray) -> tuple[float, np.ndarray]:
        factor, failed = lapack.dpotrf(self._matrix(entries).toarray().T, overwrite_a=True)
        if failed:
            return -np.inf, factor
        return 2 * np.log(factor.diagonal()).sum() - (self.counts * self.targets) @ entries, factor

    def _newton_step(self, entries: np.ndarray, factor: np.ndarray) -> tuple[np.ndarray, float]:
        covariance = lapack.dpotri(factor)[0].T
        covariance += np.tril(covariance, -1).T
        precision = self._matrix(entries)
        gradient = self.counts * (covariance[self.rows, self.cols] - self.targets)

        def hessian(direction: np.ndarray) -> np.ndarray:
            right = np.ascontiguousarray((self._matrix(direction) @ covariance).T)
            parts = np.array_split(np.arange(len(direction)), 1 + len(direction) * self.p // 2**17)
            products = [np.vecdot(covariance[self.rows[part]], right[self.cols[part]]) for part in parts]
            return self.counts * np.concatenate(products)

        def inverse_if_complete(residual: np.ndarray) -> np.ndarray:
            return (precision @ self._matrix(residual / self.counts) @ precision)[self.rows, self.cols]

        shape = (len(entries), len(entries))
        step, _ = cg(
            LinearOperator(shape, hessian, dtype=float),
            gradient,
            rtol=1e-3,
            maxiter=500,
            M=LinearOperator(shape, inverse_if_complete, dtype=float),
        )
        return step, float(np.sqrt(abs(step @ gradient)))
