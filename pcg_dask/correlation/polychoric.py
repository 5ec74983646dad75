"""Ordinal items as normal variables cut into levels: polychoric and polyserial correlations."""

import numpy as np
from scipy import special

from pcg_dask._memory import row_blocks
from pcg_dask._messages import Message, Remedy
from pcg_dask.correlation.correlation_kind import CorrelationKind, Estimate
from pcg_dask.correlation.ordinal_scores import hermite_coefficients, level_scores, thresholds
from pcg_dask.preprocessing.block_sums import mean_and_scale, second_moments, tidy
from pcg_dask.preprocessing.resample_steps import Rows, prepare_rows
from pcg_dask.preprocessing.table import Table
from pcg_dask.preprocessing.table_options import TableOptions

MOST_LEVELS = 7
_LARGEST = 0.995
_MOST_STEPS = 40
_TOLERANCE = 1e-4  # Newton's next step would be about its square
_BATCH_PAIRS = 10_000
_TERMS = 40
_LEAST_VARIANCE = 0.02  # of a latent variable, given the covariates


class Polychoric(CorrelationKind):
    sentence = (
        "Ordinal variables had two-step polychoric correlations (Olsson, 1979), and polyserial ones with the "
        "others, computed within each resample."
    )
    scores_values = True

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

    def ordinal_columns(self, values: np.ndarray) -> np.ndarray:
        levels = (np.unique(column[~np.isnan(column)]) for column in values.T)
        return np.array([len(each) <= MOST_LEVELS and (each == np.rint(each)).all() for each in levels])

    def scores(self, table: Table, values: np.ndarray, n_fitted: int) -> np.ndarray:
        values[:, table.ordinal] = level_scores(values[:, table.ordinal], n_fitted)
        return values

    def reliability(self, table: Table, scale: np.ndarray) -> np.ndarray:
        scores = level_scores(table.values[:, table.ordinal], len(table.values))
        slopes = np.ones(len(table.names))
        slopes[table.ordinal] = mean_and_scale(scores, None)[1] ** 2
        # The latent variable's part of the scores' spread, after any covariates.
        spread = mean_and_scale(*prepare_rows(table, None).fitted)[1]
        return np.where(table.ordinal, (slopes * scale / spread.clip(1e-9)) ** 2, 1).clip(0.01, 1)

    def estimate(self, table: Table, prepared: Rows) -> Estimate:
        """The scores' covariance over their reliabilities is the latent correlation to first order.

        That is the polyserial correlation. Two ordinal items need their table's likelihood for the rest.
        With covariates, the latent covariance that they explain is taken from the whole.
        """
        assert table.ordinal is not None
        ordinal, values = table.ordinal, table.values[prepared.kept]
        items, scores = values[:, ordinal], prepared.fitted_values()
        if table.design is not None:
            scores = values
            scores[:, ordinal] = level_scores(items, len(items))
        mean, spread = mean_and_scale(scores, None)
        kept = np.where(spread > 0, np.where(ordinal, spread**2, spread), np.inf)
        first_order = second_moments(scores, None, mean, kept)
        if table.design is None:
            covariance, both, variance = first_order.copy(), np.ix_(ordinal, ordinal), np.ones(len(kept))
            covariance[both] = polychoric(items, first_order[both])
        else:
            left = second_moments(*prepared.fitted, np.zeros_like(mean), kept)
            series = np.zeros((_TERMS, len(kept)))
            series[0], series[:, ordinal] = 1, hermite_coefficients(items, _TERMS) / kept[ordinal]
            explained = _latent_covariance(first_order - left, series)
            covariance = _latent_covariance(first_order, series) - explained
            variance = np.maximum(1 - explained.diagonal().clip(0), _LEAST_VARIANCE)
        scale = np.where(mean_and_scale(*prepared.fitted)[1] > 0, np.sqrt(variance), 0)
        divisors = np.where(scale > 0, scale, np.inf)
        correlation = tidy(covariance / np.outer(divisors, divisors))
        varies = np.ix_(scale > 0, scale > 0)
        if scale.any():
            correlation[varies] = made_definite(correlation[varies], len(values))
        return tidy(correlation), scale * np.where(ordinal, 1.0, spread), mean


def _latent_covariance(observed: np.ndarray, series: np.ndarray) -> np.ndarray:
    """Solve Mehler's expansion, observed = Σ rᵏ aₖbₖ, for each pair's r. `series` is (terms, p)."""
    low, high, r = np.full(observed.shape, -1.0), np.ones(observed.shape), observed.clip(-0.9, 0.9)
    for _ in range(_MOST_STEPS):
        value, slope = np.zeros((2, *r.shape))
        for term in series[::-1]:  # Horner's rule
            value += np.outer(term, term)
            value, slope = value * r, value + slope * r
        low, high = np.where(value < observed, r, low), np.where(value < observed, high, r)
        step = r + (observed - value) / slope.clip(1e-9)
        before, r = r, np.where((low <= step) & (step <= high), step, (low + high) / 2)
        if abs(r - before).max() < _TOLERANCE:
            break
    return r


def polychoric(values: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Take thresholds from each column, then maximise the likelihood of each pair's table (Olsson, 1979)."""
    p = values.shape[1]
    codes = np.full(values.shape, -1, np.int8)
    for coded, column in zip(codes.T, values.T, strict=True):
        coded[:] = np.where(np.isnan(column), -1, np.unique(column).searchsorted(column))
    size = max(int(codes.max()) + 1, 2)
    margins = np.array([np.bincount(coded[coded >= 0], minlength=size) for coded in codes.T])
    cuts, n_levels = thresholds(margins), np.count_nonzero(margins, axis=1)

    correlation, step = np.eye(p), max(_BATCH_PAIRS // p, 1)
    for first in range(0, p, step):
        tables = _tables(codes[:, first:], step, size)
        i, j = np.nonzero(np.triu(np.outer(n_levels[first : first + step] > 1, n_levels[first:] > 1), 1))
        counts, i, j = tables[i, :, j], i + first, j + first
        seen = counts.sum(axis=(1, 2)) > 2
        # An empty cell would put two binary items at ±1, so it gets half a row.
        are_binary = (n_levels[i] + n_levels[j] == 4)[:, None, None]
        counts[:, :2, :2] += 0.5 * (are_binary & (counts[:, :2, :2] == 0))
        correlation[i, j] = correlation[j, i] = seen * _maximum_likelihood(
            counts, cuts[i], cuts[j], start[i, j]
        )
    return correlation


def _tables(codes: np.ndarray, leading: int, size: int) -> np.ndarray:
    """Cross the leading columns with all of them. The axes are column, level, column, level."""
    n, p = codes.shape
    tables = np.zeros((min(leading, p) * size, p * size))
    for part in row_blocks(n, p):
        marks = codes[part, :, None] == np.arange(size, dtype=np.int8)
        marks = marks.reshape(len(marks), -1).astype(np.float32)
        tables += marks[:, : len(tables)].T @ marks
    return tables.reshape(-1, size, p, size)


def _maximum_likelihood(
    counts: np.ndarray, first: np.ndarray, second: np.ndarray, start: np.ndarray
) -> np.ndarray:
    """Find a zero of each table's score by Newton's method, within a bracket."""
    found, active = start.clip(-0.9, 0.9), np.arange(len(start))
    low, high = np.full(len(start), -_LARGEST), np.full(len(start), _LARGEST)
    for _ in range(_MOST_STEPS):
        r = found[active]
        probability, slope, bend = _cells(first[active], second[active], r)
        weight = counts[active] / np.maximum(probability, 1e-14)
        score = (weight * slope).sum(axis=(1, 2))
        curvature = (weight * (slope**2 / np.maximum(probability, 1e-14) - bend)).sum(axis=(1, 2))
        # Where a filled cell is all but impossible its slope is rounding, and r is too far out.
        is_lost = ((probability < 1e-14) & (counts[active] > 0)).any(axis=(1, 2))
        rises = np.where(is_lost, r < 0, score > 0)
        low[active], high[active] = np.where(rises, r, low[active]), np.where(rises, high[active], r)
        step = r + score / np.where(curvature > 0, curvature, np.nan)
        is_inside = (low[active] <= step) & (step <= high[active]) & ~is_lost
        found[active] = np.where(is_inside, step, (low[active] + high[active]) / 2)
        active = active[abs(found[active] - r) > _TOLERANCE]
        if not len(active):
            break
    return found


def _cells(first: np.ndarray, second: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """Return each cell's probability, and its first two derivatives in the correlation."""
    # Owen's formula divides by the thresholds.
    h, k = (np.where(cuts == 0, 1e-12, cuts) for cuts in (first[:, :, None], second[:, None, :]))
    r = correlation[:, None, None]
    rest = 1 - r**2
    below = special.ndtr(h) * special.ndtr(k)
    x, y = h[:, 1:-1], k[:, :, 1:-1]
    below[:, 1:-1, 1:-1] = (
        (special.ndtr(x) + special.ndtr(y) - (x * y < 0)) / 2
        - special.owens_t(x, (y / x - r) / np.sqrt(rest))
        - special.owens_t(y, (x / y - r) / np.sqrt(rest))
    )
    distance = (h**2 - 2 * r * h * k + k**2) / rest
    density = np.exp(-distance / 2) / (2 * np.pi * np.sqrt(rest))
    corners = np.array([below, density, density * (r + h * k - r * distance) / rest])
    return np.diff(np.diff(corners, axis=2), axis=3)


def made_definite(correlation: np.ndarray, n: int) -> np.ndarray:
    """Raise the eigenvalues that noise has pushed to zero or below, as pairwise estimates allow it to."""
    least = 0.1 / np.sqrt(n)
    values, vectors = np.linalg.eigh(correlation)
    if values[0] >= least:
        return correlation
    root = vectors * np.sqrt(np.maximum(values, least))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return root @ root.T
