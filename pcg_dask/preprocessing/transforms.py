"""Logarithms and ranks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pcg_dask._errors import InputError
from pcg_dask._messages import spell
from pcg_dask._wording import listing
from pcg_dask.preprocessing.table_options import TableOptions


def take_logs(values: np.ndarray, names: Sequence[str], options: TableOptions) -> np.ndarray:
    lowest = np.fmin.reduce(values, axis=0)
    pseudocount = options.pseudocount or 0.0
    if (bad := lowest + pseudocount <= 0).any():
        kind = "negative values" if (lowest < 0).any() else "zeros"
        other = "difference" if options.transform == "log-returns" else "rank"
        raise InputError(
            f"The {options.transform} transform needs positive values, but there are {kind} in "
            f"{listing(np.compress(bad, names))}. Add a constant that suits their scale, such as "
            f"{spell('pseudocount', 1)} for counts, or use {spell('transform', other)}."
        )
    logs = values + pseudocount
    return np.log(logs, out=logs)


def describe_transform(options: TableOptions) -> str:
    name = {"clr": "centred log-ratio", "rank": "rank-Gaussian"}.get(options.transform, options.transform)
    return f"{name} transform" + (f" after adding {options.pseudocount:g}" if options.pseudocount else "")


def normal_scores(values: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
    """Replace each column of these rows by Φ⁻¹(rank / (n + 1)). Ties share their mean rank; NaN stays."""
    from scipy.special import ndtri

    scores = values.copy() if rows is None else values[rows]
    for column in scores.T:
        levels, level_of, counts = np.unique(column, return_inverse=True, return_counts=True)
        ranks = np.where(np.isnan(levels), np.nan, counts.cumsum() - (counts - 1) / 2)
        column[:] = ndtri(ranks / (counts[~np.isnan(levels)].sum() + 1))[level_of]
    return scores


def scores_among(values: np.ndarray, rows: np.ndarray, reference_rows: np.ndarray) -> np.ndarray:
    """Give `rows` the normal scores of their places among `reference_rows`."""
    from scipy.special import ndtri

    scores = values[rows]
    for column, source in zip(scores.T, values.T, strict=True):
        reference = np.sort(source[reference_rows])
        reference = reference[~np.isnan(reference)]
        ranks = (reference.searchsorted(column, "left") + reference.searchsorted(column, "right") + 1) / 2
        column[:] = np.where(np.isnan(column), np.nan, ndtri(ranks / (len(reference) + 1)))
    return scores


def uniform_scores(scores: np.ndarray) -> np.ndarray:
    """Turn normal scores into ranks, scaled to a variance of about 1."""
    from scipy.special import ndtr

    return (ndtr(scores) - 0.5) * np.sqrt(12)
