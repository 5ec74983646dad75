"""From a table of covariates to the levels and columns that are regressed out."""

import numpy as np
import pandas as pd
from scipy import linalg

from pcg_dask._errors import InputError
from pcg_dask._wording import quote
from pcg_dask.preprocessing.table import Design
from pcg_dask.preprocessing.table_options import TableOptions

# Only the covariate with the most levels is held as codes. The others need a column for each level.
_MOST_COLUMNS = 2000
_MOST_CELLS = 10**8


def categories(covariates: pd.DataFrame | None) -> list[np.ndarray]:
    """Return the codes of each categorical covariate."""
    columns = [] if covariates is None else [column for _, column in covariates.items()]
    return [pd.factorize(column)[0] for column in columns if column.dtype == object]


def with_past(
    covariates: pd.DataFrame, previous: np.ndarray, lags: int, options: TableOptions
) -> pd.DataFrame:
    """Add the covariates' earlier values, which enter a variable's changes and its residuals on its past.

    A covariate may be a level or already a change, so it is kept in both forms.
    """
    own, forms = np.arange(len(previous)), [covariates]
    earlier = np.where(previous < 0, own, previous)
    if options.transform == "log-returns":
        prices = covariates.select_dtypes(float)
        logs = np.log(prices.loc[:, ~(prices <= 0).any()])
        forms.append(logs - logs.to_numpy()[earlier])
        lags -= 1
    present = pd.concat(forms, axis=1)
    for _ in range(lags):
        own = earlier[own]
        past = present.iloc[own].set_axis(present.index)
        forms.append(
            past.loc[:, [not past.iloc[:, j].equals(present.iloc[:, j]) for j in range(past.shape[1])]]
        )
    return pd.concat(forms, axis=1)


def make_design(covariates: pd.DataFrame) -> Design:
    """Code complete covariates, and leave out what the others already span."""
    n, numbers = len(covariates), covariates.select_dtypes(float)
    if (infinite := np.isinf(numbers).any()).any():
        raise InputError(f"The covariate {quote(infinite.idxmax())} has infinite values. Correct them.")
    levels, *others = sorted(categories(covariates), key=lambda codes: -codes.max()) or [
        np.zeros(n, np.int64)
    ]
    # Sites add nothing to the subjects within them.
    others = [
        codes for codes in others if len(np.unique(levels * (codes.max() + 1) + codes)) > levels.max() + 1
    ]
    width = numbers.shape[1] + sum(codes.max() for codes in others)
    if width > _MOST_COLUMNS or n * width > _MOST_CELLS:
        raise InputError(
            f"The covariates come to {width:,} columns of {n:,} rows, too many to regress out. Only one of "
            "them can have thousands of levels: leave out the others, or merge their levels."
        )
    dummies = (codes[:, None] == np.arange(1, codes.max() + 1) for codes in others)
    columns = np.hstack([numbers.to_numpy(), *dummies], dtype=float)
    columns -= columns[0]
    columns /= np.maximum(abs(columns).max(axis=0), np.finfo(float).tiny)
    if not width:
        return Design(levels, columns)
    within = columns - pd.DataFrame(columns).groupby(levels).transform("mean").to_numpy()
    triangle, order = linalg.qr(within, mode="r", pivoting=True)
    rank = np.count_nonzero(abs(triangle.diagonal()) > 1e-9)
    return Design(levels, np.ascontiguousarray(columns[:, np.sort(order[:rank])]))
