"""Log, centred log-ratio and rank-Gaussian transforms."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pcg_dask._errors import InputError
from pcg_dask.tables.options import TableOptions, spell
from pcg_dask.tables.wording import listing


def take_logs(values: np.ndarray, names: Sequence[str], options: TableOptions) -> tuple[np.ndarray, str]:
    """Apply the log or clr transform to a copy, and say what was done."""
    lowest = np.fmin.reduce(values, axis=0)
    pseudocount = options.pseudocount
    if pseudocount is None:
        # Adding 1 suits counts alone: it would flatten proportions.
        counts = options.transform == "clr" and (lowest == 0).any() and not (values % 1 > 0).any()
        pseudocount = 1.0 if counts else 0.0
    if (bad := lowest + pseudocount <= 0).any():
        kind = "negative values" if (lowest < 0).any() else "zeros"
        raise InputError(
            f"The {options.transform} transform needs positive values, but there are {kind} in "
            f"{listing(np.compress(bad, names))}. Add a constant that suits their scale, such as "
            f"{spell('pseudocount', 1)} for counts, or use {spell('transform', 'rank')}."
        )
    logs = values + pseudocount
    np.log(logs, out=logs)
    if options.transform == "clr":
        logs -= logs.mean(axis=1, keepdims=True)
    name = "centred log-ratio" if options.transform == "clr" else "log"
    return logs, f"{name} transform" + (f" after adding {pseudocount:g}" if pseudocount else "")


def normal_scores(values: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
    """Replace each column of these rows by Φ⁻¹(rank / (n + 1)). Ties share their mean rank; NaN stays."""
    from scipy.special import ndtri

    scores = values.copy() if rows is None else values.take(rows, axis=0)
    for column in scores.T:
        levels, level_of, counts = np.unique(column, return_inverse=True, return_counts=True)
        ranks = np.where(np.isnan(levels), np.nan, counts.cumsum() - (counts - 1) / 2)
        column[:] = ndtri(ranks / (counts[~np.isnan(levels)].sum() + 1))[level_of]
    return scores


def scores_among(values: np.ndarray, rows: np.ndarray, reference_rows: np.ndarray) -> np.ndarray:
    """Give `rows` the normal scores of their places among `reference_rows`."""
    from scipy.special import ndtri

    scores = values.take(rows, axis=0)
    for column, source in zip(scores.T, values.T, strict=True):
        reference = np.sort(source[reference_rows])
        reference = reference[~np.isnan(reference)]
        ranks = (reference.searchsorted(column, "left") + reference.searchsorted(column, "right") + 1) / 2
        column[:] = np.where(np.isnan(column), np.nan, ndtri(ranks / (len(reference) + 1)))
    return scores
