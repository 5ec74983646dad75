"""A correlation or covariance matrix with its n, checked and turned into rows that can be resampled.

For Gaussian rows the matrix is a sufficient statistic: given it, the rows are a uniformly random rotation,
whatever the true network. Rows drawn that way are therefore distributed as the real ones were.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from pcg_dask._errors import InputError, warn
from pcg_dask._messages import Message, Remedy
from pcg_dask._wording import listing, plural, quote
from pcg_dask.io import size_limits
from pcg_dask.io.input_options import InputOptions
from pcg_dask.io.raw_table import RawTable
from pcg_dask.io.variable_choice import find_columns

# On the scale of correlations, differences below this come from saving the numbers.
_ROUNDING = 1e-4
# Rows are rounded to this step, so that a machine's last bits do not reach the fingerprint.
_STEP = 2.0**-20


def complete_matrix(matrix: pd.DataFrame, raw: RawTable, options: InputOptions) -> pd.DataFrame:
    """Keep the chosen variables, mirror a triangle, and fill in a diagonal that holds no variances."""
    cells, names = matrix.to_numpy(copy=True), list(matrix)
    if unplaced := matrix.attrs["unplaced"]:
        warn(f"Left out {listing(unplaced)} beside the matrix: a variable needs both a row and a column.")
    lower = np.tri(len(cells), k=-1, dtype=bool)
    for side, other in (lower, lower.T), (lower.T, lower):
        if not np.nan_to_num(cells[side]).any() and np.nan_to_num(cells[other]).any():
            cells[side] = np.nan
            raw.notes.append("one triangle")
    cells = np.where(np.isnan(cells), cells.T, cells)
    diagonal = np.diag(cells)
    # A reliability in brackets has been read as a negative number.
    if (np.isnan(diagonal) | (diagonal < 0)).any() and not (abs(diagonal) > 1).any():
        np.fill_diagonal(cells, 1)
        raw.notes.append("1 put on the diagonal")

    chosen = (
        range(len(names)) if options.columns is None else find_columns(options.columns, names, "columns")[0]
    )
    dropped = set(find_columns(options.drop or (), names, "drop", raw.names)[0])
    kept = [j for j in chosen if j not in dropped]
    if len(kept) < len(names):
        raw.left_out.append(f"{plural(len(names) - len(kept), 'variable')} not chosen")
    return pd.DataFrame(cells, names, names, copy=False).iloc[kept, kept]


def describe_need_of_n(matrix: pd.DataFrame, raw: RawTable) -> Message:
    problem = (
        f"The table looks like a covariance matrix, or one of correlations, of {len(matrix):,} variables."
    )
    advice = "Give the number of samples behind it: {}{}. {}"
    stated = ", if the file is right" if raw.stated_n else ""
    remedy = Remedy(n=raw.stated_n or "N")
    return Message("matrix_needs_n", problem, advice, remedy, stated, _invalid_cell(matrix) or "")


def _invalid_cell(matrix: pd.DataFrame) -> Message | None:
    """Describe a cell that no correlation or covariance matrix could hold."""
    cells, names = matrix.to_numpy(), list(matrix)

    def first(wrong: np.ndarray) -> tuple[str, str, float, float, str]:
        i, j = np.argwhere(np.triu(wrong))[0]
        more = f" ({plural(count, 'such pair')})" if (count := int(np.triu(wrong).sum())) > 1 else ""
        return quote(names[i]), quote(names[j]), cells[i, j], cells[j, i], more

    if (unusable := ~(np.diag(cells) > 0) | np.isinf(np.diag(cells))).any():
        problem = f"The diagonal holds no positive variance for {listing(matrix.columns[unusable])}."
        advice = "Correlations have 1 there; distances and partial correlations cannot be fitted."
        return Message("matrix_diagonal", problem, advice)
    if (absent := ~np.isfinite(cells + cells.T)).any():
        a, b, *_, more = first(absent)
        problem = f"There is no number for {a} with {b}{more}."
        return Message("matrix_cell_missing", problem, "Fill it in, or give {}.", Remedy(drop="NAME"))
    scale = np.sqrt(np.diag(cells))
    scaled = cells / scale / scale[:, None]
    if (unequal := abs(scaled - scaled.T) > 10 * _ROUNDING).any():
        a, b, one, other, more = first(unequal)
        pair = f"row {a}, column {b} has {one:g}, but row {b}, column {a} has {other:g}"
        advice = "Correct one or, if the triangles hold different things, empty one triangle."
        return Message("matrix_asymmetric", f"Two cells disagree: {pair}{more}.", advice)
    if (beyond := abs(scaled) > 1 + _ROUNDING).any():
        a, b, value, _, more = first(beyond)
        problem = f"The cell for {a} with {b} has {value:g}, which means a correlation beyond ±1{more}."
        return Message("matrix_out_of_range", problem, "Correct it.")
    return None


def synthetic_rows(matrix: pd.DataFrame, n: int, raw: RawTable, options: InputOptions) -> np.ndarray:
    """Return (n, p) Gaussian rows whose covariance (with divisor n) is the matrix; always the same ones."""
    from scipy import linalg, special

    if needing := options.needing_samples():
        raise InputError(
            f"{needing[0]} needs the samples, and a matrix with n has none. Remove it, or give them."
        )
    if len(matrix) < 2:
        raise InputError("A network needs at least 2 variables. Choose more of the matrix.")
    size_limits.refuse_over(len(matrix), size_limits.MAX_VARIABLES, "variables")
    size_limits.check_shape(n, len(matrix))
    if fault := _invalid_cell(matrix):
        raise InputError(fault.after("The matrix cannot be used."))
    cells = matrix.to_numpy()
    scale = np.sqrt(np.diag(cells))
    correlation = (cells + cells.T) / 2 / scale / scale[:, None]
    spectrum, axes = _spectrum(correlation, list(matrix), n)
    _warn_if_implausible(cells, correlation, n, raw)

    # NumPy promises to keep PCG64's raw stream, but not its normal deviates.
    bits = np.random.PCG64(0).random_raw((n, len(cells))) >> np.uint64(12)
    noise = special.ndtri((bits + 0.5) / 2**52) @ axes
    # The polar factor, unlike QR, does not depend on the signs that LAPACK gives the axes.
    rows = linalg.polar(noise - noise.mean(axis=0))[0] * np.sqrt(n * spectrum) @ axes.T
    raw.notes.append(f"a {'correlation' if np.allclose(scale, 1) else 'covariance'} matrix")
    raw.notes.append("for which Gaussian rows with exactly these correlations stand in")
    return (np.round(rows / _STEP) * _STEP + 0.0) * scale


def _spectrum(correlation: np.ndarray, names: list[str], n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the positive eigenvalues and their vectors, if n rows could have given them."""
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < -_ROUNDING:
        involved = [names[j] for j in np.argsort(-abs(vectors[:, 0]), kind="stable")[:3]]
        cause = f"the matrix has an eigenvalue of {values[0]:.2g}, mostly through {listing(involved)}"
        problem = f"No data have these correlations: {cause}. Look for a wrong digit or sign there."
        advice = "If rounding or pairwise deletion is the cause, give more digits, or leave one out with {}."
        raise InputError(Message("matrix_not_definite", problem, advice, Remedy(drop=involved[0])))
    if (rank := int((values > _ROUNDING).sum())) >= n:
        raise InputError(
            f"n = {n} cannot be right: a matrix of rank {rank} comes from at least {rank + 1} samples. "
            "Give the number of samples, not of variables."
        )
    kept = np.flatnonzero(values > max(1e-10 * len(values), -2 * values[0]))[-(n - 1) :]
    return values[kept], vectors[:, kept]


def _warn_if_implausible(cells: np.ndarray, correlation: np.ndarray, n: int, raw: RawTable) -> None:
    from scipy import special

    if raw.stated_n not in (None, n):
        warn(f"n is {n:,}, but the file says N = {raw.stated_n:,}. Check which is right.")
    diagonal = np.diag(cells)
    if 0.5 <= diagonal.min() < 0.999 and diagonal.max() <= 1 and np.allclose(cells, cells.round(3), 0, 1e-9):
        warn(
            f"The diagonal ({', '.join(f'{value:g}' for value in diagonal[:3])}, ...) was taken as variances. "
            "If it holds reliabilities, put 1 there."
        )
    pairs = abs(correlation[np.tri(len(cells), k=-1, dtype=bool)])
    if pairs.max() < np.tanh(-special.ndtri(0.025 / len(pairs)) / np.sqrt(max(n - 3, 1))):
        warn(
            f"With n = {n:,}, even the largest correlation ({pairs.max():.2f}) could be chance, so expect few "
            "edges or none. Check that n is the number of samples."
        )
