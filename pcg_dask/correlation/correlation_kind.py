"""The interface of a kind of correlation. `KINDS` in `preprocessing/table_options.py` lists the kinds."""

from abc import ABC, abstractmethod

import numpy as np

from pcg_dask._messages import Message, Remedy
from pcg_dask.preprocessing.block_sums import second_moments
from pcg_dask.preprocessing.resample_steps import Rows
from pcg_dask.preprocessing.table import Table
from pcg_dask.preprocessing.table_options import TableOptions
from pcg_dask.solver.correlation_matrix import Correlation

Estimate = tuple[Correlation | np.ndarray, np.ndarray, np.ndarray]
"""Correlations (p, p), standard deviations (p,), which are 0 for a constant column, and means (p,)."""


class CorrelationKind(ABC):
    """A kind must give `sentence` and `estimate`. Other code asks it what it supports, never its name."""

    sentence: str  # for the methods paragraph
    test_warning: str | None = None  # shown with p-values
    is_product = False  # of rows: then a wide table's matrix is held as a factor
    is_linear = False  # in the values: then dependent columns make it singular, and totals can be taken out
    is_latent = False  # of the normal variables behind ordinal answers, and not of the answers themselves
    scores_values = False  # whether `scores` or `residual_scores` changes anything
    uses_ranks = False  # then neither skew nor outliers matter

    @abstractmethod
    def estimate(self, table: Table, prepared: Rows) -> Estimate:
        """Estimate a positive semidefinite correlation matrix from `prepared.fitted`."""

    def held_out(self, table: Table, prepared: Rows, mean: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """Return the held-out rows' (p, p) covariance, in units of the fitted rows' `scale`.

        A fresh estimate from a few rows would be biased, so the fitted one is moved as the products move.
        """
        held, fitted = (second_moments(*rows, mean, scale) for rows in (prepared.held_out, prepared.fitted))
        slopes = np.ones(len(scale)) if table.ordinal is None else np.where(table.ordinal, scale, 1.0)
        return self.estimate(table, prepared)[0] + (held - fitted) / np.outer(slopes, slopes)

    def efficiency(self, table: Table) -> float:
        """Return the variance of Pearson's estimate of a correlation of 0, over this one's, for normal rows."""
        return 1.0

    def reliability(self, table: Table) -> np.ndarray:
        """Return the (p,) shares of each variable's information that a value keeps."""
        return np.ones(len(table.names))

    def conflict(self, options: TableOptions) -> Message | None:
        """Say which of the other options this kind cannot be combined with."""
        if not options.is_compositional or self.is_linear:
            return None
        problem = "The totals of a composition can be taken out of Pearson correlations only."
        return Message("clr_correlation", problem, "{}.", Remedy("Remove correlation", correlation=None))

    def refusal(self, table: Table) -> Message | None:
        """Say why this kind cannot be estimated from the table."""
        return None

    def warning(self, table: Table) -> Message | None:
        """Say which columns this kind estimates poorly."""
        return None

    def ordinal_columns(self, values: np.ndarray) -> np.ndarray | None:
        """Mark the columns that are treated as ordinal. Decided once, from all rows."""
        return None

    def scores(self, table: Table, values: np.ndarray, n_fitted: int) -> np.ndarray:
        """Score a copy of some rows before the regressions. The first `n_fitted` rows define the scores."""
        return values

    def residual_scores(self, table: Table, values: np.ndarray, n_fitted: int) -> np.ndarray:
        """Score the rows again after the regressions, or in their place if there are none."""
        return values
