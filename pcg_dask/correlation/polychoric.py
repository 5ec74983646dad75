"""Ordinal items as normal variables cut into levels: polychoric and polyserial correlations."""

import numpy as np

from pcg_dask._messages import Message, Remedy
from pcg_dask._wording import listing
from pcg_dask.correlation.conditional_items import conditional_series, solve_series
from pcg_dask.correlation.contingency_likelihood import polychoric
from pcg_dask.correlation.correlation_kind import CorrelationKind, Estimate
from pcg_dask.correlation.ordinal_scores import level_scores
from pcg_dask.preprocessing.block_sums import mean_and_scale, second_moments, tidy
from pcg_dask.preprocessing.resample_steps import Rows, prepare_rows
from pcg_dask.preprocessing.table import Table
from pcg_dask.preprocessing.table_options import TableOptions

MOST_LEVELS = 7
_POOR = 0.18  # the reliability of a binary item with 3% of one answer


class Polychoric(CorrelationKind):
    sentence = (
        "Ordinal variables had two-step polychoric correlations (Olsson, 1979), and polyserial ones with the "
        "others, computed within each resample."
    )
    is_latent = scores_values = True

    def conflict(self, options: TableOptions) -> Message | None:
        if conflict := super().conflict(options):
            return conflict
        if options.transform != "none" or options.prewhiten:
            problem = "Polychoric correlations need the levels as they were recorded, without transform or prewhiten."
            return Message(
                "needs_levels", problem, "Remove those, or use {}.", Remedy(correlation="spearman")
            )
        if options.missing == "em":
            problem = "Polychoric correlations are estimated a pair at a time, so EM does not apply."
            advice = "Use {}: here it always gives a valid matrix."
            return Message("polychoric_em", problem, advice, Remedy(missing="pairwise"))
        return None

    def refusal(self, table: Table) -> Message | None:
        if np.any(table.ordinal):
            return None
        problem = (
            f"Polychoric correlations need ordinal columns, of at most {MOST_LEVELS} distinct whole numbers"
        )
        remedies = Remedy("Remove correlation", correlation=None), Remedy(correlation="spearman")
        return Message("no_ordinal", f"{problem}, and there is none.", "{}, or use {}.", *remedies)

    def warning(self, table: Table) -> Message | None:
        scores, poor = (
            level_scores(table.values[:, table.ordinal], len(table.values)),
            np.zeros(len(table.names), bool),
        )
        poor[table.ordinal] = mean_and_scale(scores, None)[1] ** 2 < _POOR
        if not (names := np.compress(poor, table.names).tolist()):
            return None
        counts = np.unique((first := table.values[:, poor.argmax()])[~np.isnan(first)], return_counts=True)[1]
        problem = (
            f"Nearly all rows give one answer to {listing(names)} (the first has {counts.sum() - counts.max():,} "
            f"other answers in {counts.sum():,}), so little is known of these items' own edges."
        )
        remedy = Remedy(drop=",".join(names) if len(names) <= 6 else "NAME")
        return Message(
            "rare_answers", problem, "Read their wide intervals so, or leave them out with {}.", remedy
        )

    def ordinal_columns(self, values: np.ndarray) -> np.ndarray:
        levels = (np.unique(column[~np.isnan(column)]) for column in values.T)
        return np.array([len(each) <= MOST_LEVELS and (each == np.rint(each)).all() for each in levels])

    def scores(self, table: Table, values: np.ndarray, n_fitted: int) -> np.ndarray:
        values[:, table.ordinal] = level_scores(values[:, table.ordinal], n_fitted)
        return values

    def reliability(self, table: Table) -> np.ndarray:
        assert table.ordinal is not None
        scores, kept = (prepared := prepare_rows(table, None)).fitted_values(), prepared.kept
        if table.design is None:
            return np.where(table.ordinal, mean_and_scale(scores, None)[1] ** 2, 1).clip(0.01)
        slopes = conditional_series(table.values[kept], scores, table.ordinal)[0][0]
        own = slopes.diagonal().clip(1e-9)
        # Two skewed items inform on each other only in the rows where both are off the floor.
        return (own * np.median(slopes / np.sqrt(np.outer(own, own)), axis=1)).clip(0.01, 1)

    def estimate(self, table: Table, prepared: Rows) -> Estimate:
        """The scores' covariance, over the shares of variance that they keep, is the polyserial correlation.

        Two ordinal items need their table's likelihood, and with covariates `conditional_items.py`.
        """
        assert table.ordinal is not None
        ordinal, values, scores = table.ordinal, table.values[prepared.kept], prepared.fitted_values()
        mean, spread = mean_and_scale(scores, None)
        varies = spread > 0
        if table.design is None:
            slopes = np.where(varies, np.where(ordinal, spread**2, spread), np.inf)
            correlation, both = second_moments(scores, None, mean, slopes), np.ix_(ordinal, ordinal)
            correlation[both], latent = polychoric(values[:, ordinal], correlation[both]), np.ones(len(mean))
        else:
            series, latent = conditional_series(values, scores, ordinal)
            observed = second_moments(scores, None, mean, np.where(varies, spread, np.inf))
            correlation = solve_series(series, observed)
        correlation = tidy(correlation * np.outer(varies, varies))
        if varies.any():
            correlation[np.ix_(varies, varies)] = made_definite(
                correlation[np.ix_(varies, varies)], len(values)
            )
        return tidy(correlation), np.where(ordinal & varies, latent, spread), mean


def made_definite(correlation: np.ndarray, n: int) -> np.ndarray:
    """Raise the eigenvalues that noise has pushed to zero or below, as pairwise estimates allow it to."""
    least = 0.1 / np.sqrt(n)
    values, vectors = np.linalg.eigh(correlation)
    if values[0] >= least:
        return correlation
    root = vectors * np.sqrt(np.maximum(values, least))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return root @ root.T
