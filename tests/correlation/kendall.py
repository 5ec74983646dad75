"""A kind of correlation that the package lacks, as docs/architecture.md shows it."""

import numpy as np

from pcg_dask.correlation.correlation_kind import CorrelationKind
from pcg_dask.preprocessing.block_sums import mean_and_scale, tidy


class Kendall(CorrelationKind):
    sentence = "Kendall's rank correlations were computed within each resample."
    uses_ranks = True

    def estimate(self, table, prepared):
        values = prepared.fitted_values()
        signs = np.nan_to_num(np.sign(values[:, None] - values)).reshape(-1, values.shape[1])
        signs /= np.maximum(np.linalg.norm(signs, axis=0), 1)
        mean, scale = mean_and_scale(values, None)
        return tidy(signs.T @ signs), scale, mean
