"""Spearman's correlation: Pearson's, of ranks."""

import numpy as np
from scipy.special import ndtr

from pcg_dask._messages import Message, Remedy
from pcg_dask.correlation.pearson import Pearson
from pcg_dask.preprocessing.table import Table
from pcg_dask.preprocessing.transforms import normal_scores


class Spearman(Pearson):
    sentence = "Spearman's rank correlations were computed within each resample."
    test_warning = Message(
        "spearman_tests",
        "Spearman's correlations leave slight partial correlations between variables that are not linked, "
        "so with many rows the p-values are too small.",
        "For tests use {}.",
        Remedy("transform='rank' in its place", transform="rank", correlation=None),
    )
    is_linear = False
    scores_values = uses_ranks = True

    def scores(self, table: Table, values: np.ndarray, n_fitted: int) -> np.ndarray:
        return values if table.options.transform == "rank" else normal_scores(values, n_fitted)

    def residual_scores(self, table: Table, values: np.ndarray, n_fitted: int) -> np.ndarray:
        """Return ranks, scaled to a variance of about 1."""
        return (ndtr(normal_scores(values, n_fitted) if table.is_regressed else values) - 0.5) * np.sqrt(12)
