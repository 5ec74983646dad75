"""Taking unmeasured causes out of a covariance matrix: common factors, and the totals of compositions.

The model is y = x + Bf, where x has a sparse precision matrix. The data say nothing of x along B, and
cutting those directions out would tie all the variables together. So they are filled in with what a
sparse working model expects there, and the working model is refitted to the result, as in EM.

A matrix is passed as a root: an array R with a row for each variable, which stands for RRᵀ.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from pcg_dask._blas import one_blas_thread
from pcg_dask.correlation.working_model import sparse_precision
from pcg_dask.preprocessing.table_options import MOST_MODELLED

# The working model grows by stages, lest it take a factor for edges: the most neighbours that a variable
# may choose, and the weakest partial correlation.
_STAGES = ((0, 1.0), (1, 0.3), (2, 0.2), (4, 0.12), (8, 0.0))
_ROUNDS_PER_STAGE = 12
_TOLERANCE = 0.1  # of a correlation's standard error
_WIDE_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class Causes:
    """What is to be taken out."""

    factors: int = 0  # the number of causes whose loadings are estimated
    known: np.ndarray | None = None  # (p, b) loadings of further causes
    hubs: tuple[int, ...] = ()  # variables that no factor is correlated with, so that they keep their edges


@dataclass(frozen=True, eq=False)
class Projection:
    """Subtracts `loadings` times the scores that `weights` give, and adds the columns `expected`."""

    weights: np.ndarray
    loadings: np.ndarray
    expected: np.ndarray

    def __call__(self, root: np.ndarray) -> np.ndarray:
        return np.hstack([root - self.loadings @ (self.weights.T @ root), self.expected])


@dataclass(frozen=True, eq=False)
class Removal:
    """Takes the causes out of a root.

    A factor's strength is the variance along it, over what the working model expects. The strongest is
    first, as in the columns of `loadings`, whose outer products are what the covariance loses.
    """

    steps: tuple[Projection, ...]
    strengths: np.ndarray
    loadings: np.ndarray

    def __call__(self, root: np.ndarray) -> np.ndarray:
        for step in self.steps:
            root = step(root)
        return root

    def of_covariance(self, covariance: np.ndarray) -> np.ndarray:
        """Do the same to a matrix, which need not be definite."""
        for step in self.steps:
            half = covariance - step.loadings @ (step.weights.T @ covariance)
            covariance = half - (half @ step.weights) @ step.loadings.T + step.expected @ step.expected.T
        return covariance


def root_of(covariance: np.ndarray) -> np.ndarray:
    """Return a root of a positive semidefinite matrix whose diagonal is of the order of 1."""
    factor, pivots, rank, _ = linalg.lapack.dpstrf(covariance, tol=1e-12, lower=True)
    return np.tril(factor[:, : max(rank, 1)])[np.argsort(pivots)]


@one_blas_thread()
def fit_removal(root: np.ndarray, n: float, causes: Causes) -> Removal:
    """Alternate between the causes and the working model, for a root that rests on n rows."""
    removal = Removal((), np.empty(0), root[:, :0])
    if len(root) > MOST_MODELLED:
        for _ in range(_WIDE_ROUNDS):
            variance = np.square(removal(root)).sum(axis=1)
            precision = sparse.diags_array(1 / np.where(variance > 0, variance, np.inf))
            removal = _removal_under(precision, root, causes) or removal
        return removal
    covariance = root @ root.T
    for neighbours, weakest in _STAGES:
        for _ in range(_ROUNDS_PER_STAGE):
            precision = sparse_precision(covariance, n, neighbours, weakest)
            removal = _removal_under(precision, root, causes) or removal
            rest = removal(root)
            before, covariance = covariance, rest @ rest.T
            scale = np.sqrt(covariance.diagonal())
            if (abs(covariance - before) <= _TOLERANCE / np.sqrt(n) * np.outer(scale, scale)).all():
                break
    return removal


def slopes_on(root: np.ndarray, hubs: list[int]) -> np.ndarray:
    """Regress every variable on the hubs."""
    return np.linalg.lstsq(root[hubs].T, root.T)[0].T


def _removal_under(
    precision: np.ndarray | sparse.dia_array, root: np.ndarray, causes: Causes
) -> Removal | None:
    """Give the causes of highest likelihood under this precision of x, unless it is too far from definite."""
    steps, hubs = [], list(causes.hubs)
    if causes.known is not None:
        pull = precision @ causes.known
        information, axes = np.linalg.eigh(causes.known.T @ pull)
        if information[0] <= 0:
            return None
        spread = axes / np.sqrt(information)
        steps.append(Projection(pull @ spread, causes.known @ spread, causes.known @ spread))
        root = steps[0](root)
    if not causes.factors:
        return Removal(tuple(steps), np.empty(0), root[:, :0])
    if hubs:
        slopes = slopes_on(root, hubs)
        root = root - slopes @ root[hubs]
    pulled, rank = precision @ root, root.shape[1]
    strengths, axes = linalg.eigh(root.T @ pulled, subset_by_index=(max(rank - causes.factors, 0), rank - 1))
    kept = np.flatnonzero(strengths > 1)[::-1]
    strengths, axes = strengths[kept], axes[:, kept]
    # Along a factor, the variance shrinks to what the model expects.
    weights, loadings = pulled @ axes * ((1 - strengths**-0.5) / strengths), root @ axes
    if hubs:
        weights[hubs] -= slopes.T @ weights
    steps.append(Projection(weights, loadings, root[:, :0]))
    return Removal(tuple(steps), strengths, loadings * np.sqrt(1 - 1 / strengths))
