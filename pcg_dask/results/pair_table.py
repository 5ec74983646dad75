"""The tests of any pairs of variables, selected or not, as a table."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pcg_dask._errors import InputError, unknown_choice, warn
from pcg_dask.inference.edge_probabilities import verdicts
from pcg_dask.inference.neighbours import Pairs
from pcg_dask.selection.grid import Grid, check_one_group
from pcg_dask.solver.correlation_matrix import Dense
from pcg_dask.store.location import StoreLike
from pcg_dask.store.opening import open_sweep

# A table of all their pairs takes about 1 GB.
_MOST_VARIABLES = 5000
_VERDICTS = ["absent", "undecided", "present"]


def edge_tests(
    sweep: xr.Dataset | StoreLike, pairs: Iterable[tuple[str, str]] | pd.DataFrame | None = None
) -> pd.DataFrame:
    """Estimate and test the partial correlations of pairs of variables, whether or not a rule selects them.

    Parameters
    ----------
    sweep : xarray.Dataset or path
        What `sweep` or `open_sweep` returned, or the store.
    pairs : list of (name, name), or DataFrame with the columns source and target, optional
        By default every pair, for up to 5,000 variables.

    Returns
    -------
    pandas.DataFrame
        A row for each pair, in the order given: `source` and `target`; the unshrunk partial correlation
        `estimate`, with its 95% confidence interval from `ci_lower` to `ci_upper`; the `p_value` for no
        direct link; the `q_value`, which is adjusted for all pairs, however few were asked for; the
        `probability` of a direct link; and the `verdict`: "present", "absent", or "undecided" if the rows
        cannot tell. The last two are missing for a store without probabilities.

    References
    ----------
    Benjamini and Hochberg (1995). Controlling the false discovery rate: a practical and powerful approach
    to multiple testing. Journal of the Royal Statistical Society B.

    Examples
    --------
    >>> data, _ = pcg.simulate("star", p=6, n=300)
    >>> sweep = pcg.sweep(data, resamples=1, workers=0)
    >>> (pcg.edge_tests(sweep, [("X1", "X2"), ("X2", "X3")])["q_value"] < 0.05).tolist()
    [True, False]
    """
    sweep = open_sweep(sweep) if isinstance(sweep, str | os.PathLike) else sweep
    check_one_group(sweep)
    grid, names = Grid(sweep), pd.Index(sweep["row"].values.tolist()).astype(str)
    if pairs is None and grid.p > _MOST_VARIABLES:
        raise InputError(
            f"{grid.p} variables have too many pairs to list. Give the pairs to test, or select the "
            "significant ones with the rule 'fdr'."
        )
    rows, cols = np.triu_indices(grid.p, 1) if pairs is None else _positions(pairs, names)
    tests = grid.required_evidence().tests
    if pairs is None:
        # So many small blocks are cut from the matrix faster than they are multiplied from its factor.
        tests.graph.correlation = Dense(tests.graph.correlation.block(np.arange(grid.p), np.arange(grid.p)))
    for message in grid.test_warnings():
        warn(message)
    found = tests.columns(rows, cols)
    probability, verdict = (
        np.full(len(rows), np.nan),
        pd.Categorical.from_codes(np.full(len(rows), -1), _VERDICTS),
    )
    if grid.probabilities is not None:
        probability = grid.probabilities.at(rows, cols)
        verdict = pd.Categorical(verdicts(probability, found["ci_lower"], found["ci_upper"]), _VERDICTS)
    ends = {"source": names[rows], "target": names[cols]}
    return pd.DataFrame({**ends, **found, "probability": probability, "verdict": verdict}, copy=False)


def _positions(pairs: Any, names: pd.Index) -> Pairs:
    if isinstance(pairs, pd.DataFrame):
        pairs = (pairs[["source", "target"]] if {"source", "target"} <= set(pairs) else pairs).to_numpy()
    listed = list(pairs) if isinstance(pairs, Iterable) and not isinstance(pairs, str) else [pairs]
    if len(listed) == 2 and all(isinstance(name, str) for name in listed):
        listed = [listed]
    listed = [
        list(pair) if isinstance(pair, Iterable) and not isinstance(pair, str) else [] for pair in listed
    ]
    if any(len(pair) != 2 for pair in listed):
        raise InputError(
            f"pairs must be a list of pairs of names, such as [{(names[0], names[1])}], or a table with the "
            "columns source and target."
        )
    given = [str(name) for pair in listed for name in pair]
    positions = names.get_indexer(given)
    if (positions < 0).any():
        raise unknown_choice("variable", given[positions.argmin()], list(names))
    rows, cols = positions[0::2], positions[1::2]
    if (rows == cols).any():
        raise InputError(f"A pair needs two variables, not {names[rows[rows == cols][0]]!r} twice.")
    return rows, cols
