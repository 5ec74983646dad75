"""Logarithms and ranks."""

from collections.abc import Sequence

import numpy as np

from pcg_dask._errors import InputError
from pcg_dask._messages import Message, Remedy, spell
from pcg_dask._wording import listing
from pcg_dask.preprocessing.table_options import TableOptions


def take_logs(
    values: np.ndarray, names: Sequence[str], options: TableOptions, overwrite: bool = False
) -> np.ndarray:
    lowest = np.fmin.reduce(values, axis=0)
    pseudocount = options.pseudocount or 0.0
    if (bad := lowest + pseudocount <= 0).any():
        kind = "negative values" if (lowest < 0).any() else "zeros"
        other = "difference" if options.transform == "log-returns" else "rank"
        where = f"there are {kind} in {listing(np.compress(bad, names))}"
        problem = f"The {options.transform} transform needs positive values, but {where}."
        advice = "Add a constant that suits their scale, such as {} for counts, or use {}."
        instead = Remedy(spell("transform", other), transform=other, pseudocount=None, totals=None)
        raise InputError(Message("not_positive", problem, advice, Remedy(pseudocount=1), instead))
    logs = np.add(values, pseudocount, out=values if overwrite else None)
    return np.log(logs, out=logs)


def describe_transform(options: TableOptions) -> str:
    if options.transform == "log-ratios":
        return "taken as centred log-ratios"
    name = {"clr": "centred log-ratio", "rank": "rank-Gaussian"}.get(options.transform, options.transform)
    return f"{name} transform" + (f" after adding {options.pseudocount:g}" if options.pseudocount else "")


def normal_scores(values: np.ndarray, n_fitted: int | None = None) -> np.ndarray:
    """Replace each value by Φ⁻¹(rank / (n + 1)), ranking it among the first `n_fitted` rows, or among all.

    Ties share their mean rank, and NaN stays.
    """
    from scipy.special import ndtri

    scores, n = values.copy(), len(values) if n_fitted is None else n_fitted
    for fitted, later in zip(scores[:n].T, scores[n:].T, strict=True):
        if len(later):
            known = np.sort(fitted[~np.isnan(fitted)])
            ranks = (known.searchsorted(later, "left") + known.searchsorted(later, "right") + 1) / 2
            later[:] = np.where(np.isnan(later), np.nan, ndtri(ranks / (len(known) + 1)))
        levels, level_of, counts = np.unique(fitted, return_inverse=True, return_counts=True)
        ranks = np.where(np.isnan(levels), np.nan, counts.cumsum() - (counts - 1) / 2)
        fitted[:] = ndtri(ranks / (counts[~np.isnan(levels)].sum() + 1))[level_of]
    return scores
