"""A sweep's penalty weights: read from what the user gave, and put in words for the store."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from typing import Any

from pcg_dask._errors import InputError
from pcg_dask._messages import message_of
from pcg_dask.solver import Weights, check_weights


def load_weights(given: Any, names: Sequence[str]) -> Weights | None:
    try:
        return check_weights(_read(given) if isinstance(given, str | os.PathLike) else given, names)
    except InputError as error:
        if message_of(error).code != "unknown_choice":
            raise
        advice = "If a column was left out, remove its pairs, or give a labelled matrix."
        raise InputError(f"{error} {advice}") from None


def _read(path: str | os.PathLike[str]) -> Any:
    """Read an edge list, or a matrix with or without row names. Names stay text, even NA."""
    import pandas as pd

    try:
        table = pd.read_csv(
            path, sep=None, engine="python", dtype=str, keep_default_na=False, encoding="utf-8-sig"
        )
    except Exception as error:  # pandas, csv and the codecs each have their own
        raise InputError(f"Cannot read the penalty weights in {path} ({error}). Give a CSV file.") from error
    if {"source", "target", "weight"} <= set(table) or len(table) == table.shape[1]:
        return table
    return table.set_index(table.columns[0])


def describe_weights(weights: Weights) -> str:
    """Count the kinds of pairs. The digest makes a resumed run notice any change."""
    n_pairs = weights.p * (weights.p - 1) // 2
    free, forbidden = weights.count(0), weights.count(math.inf)
    return f"{free} of {n_pairs} pairs unpenalised, {forbidden} forbidden; digest {weights.digest[:12]}"
