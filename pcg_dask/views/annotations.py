"""Reading the user's annotations of the variables: their groups, labels and positions."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from pcg_dask._errors import InputError, unknown_choice, warn
from pcg_dask._messages import Message
from pcg_dask._wording import listing
from pcg_dask.results.export import csv_name

Annotations: TypeAlias = Mapping[Any, Any] | pd.Series | pd.DataFrame | str | os.PathLike[str]


def by_variable(name: str, given: Annotations, variables: pd.Index) -> pd.DataFrame:
    """Return the argument `name` as a table with one row for each variable that it covers.

    A table names the variables in its index or in a column. Rows for other variables are ignored, so that
    one table serves several networks.
    """
    table = _as_table(name, given).rename(columns=lambda column: str(column).strip().lower())
    # Our own CSV files escape the names that a spreadsheet would run.
    known = {csv_name(each): each for each in variables} | {each: each for each in variables}
    candidates = [] if isinstance(table.index, pd.RangeIndex) and table.shape[1] > 1 else [table.index]
    if not isinstance(given, Mapping | pd.Series):
        candidates += [table.iloc[:, column] for column in range(table.shape[1])]
    found = [pd.Index([known.get(str(each)) for each in names], dtype=object) for names in candidates]
    counts = [names.dropna().nunique() for names in found]
    if not any(counts):
        raise InputError(
            f"{name} names none of the variables ({listing(variables, 3)}). Its keys, its index or one of its "
            "columns must hold their names."
        )
    best = counts.index(max(counts))
    if isinstance(candidates[best], pd.Series):
        table = table.drop(columns=candidates[best].name)
    table = table.set_axis(found[best])[found[best].notna()]
    if table.index.has_duplicates:
        twice = table.index[table.index.duplicated()][0]
        raise InputError(f"{name} lists the variable {twice!r} twice. Keep one row for each variable.")
    return table


def _as_table(name: str, given: Annotations) -> pd.DataFrame:
    if isinstance(given, pd.DataFrame):
        return given
    if isinstance(given, Mapping | pd.Series):
        return pd.Series(given, dtype=object).to_frame(name)
    if not isinstance(given, str | os.PathLike):
        raise InputError(
            f"{name} must be a mapping from the variables' names, a table or a CSV file, "
            f"not a {type(given).__name__}."
        )
    path = Path(given).expanduser()
    if not path.is_file():
        also = ", or 'community'" if name == "groups" else ""
        raise InputError(f"There is no file {path}. For {name}, give a mapping, a table or a CSV file{also}.")
    try:
        with path.open(encoding="utf-8-sig") as file:
            separator = max(",;\t", key=file.readline().count)
        return pd.read_csv(path, sep=separator, dtype=str, keep_default_na=False, na_values=[""])
    except ValueError as error:
        raise InputError(f"Cannot read {path} ({str(error).strip()}). Save it as CSV, in UTF-8.") from error


def groups_and_labels(given: Annotations | None, variables: pd.Index) -> tuple[pd.Series, dict[str, str]]:
    """Return each variable's group as ordered categories of text, and the labels that a table also holds."""
    if given is None:
        return pd.Series(pd.Categorical([None] * len(variables)), variables), {}
    table = by_variable("groups", given, variables)
    labels = as_text(table.pop("label")) if "label" in table else {}
    if "group" not in table and table.shape[1] != 1:
        if not labels:
            raise InputError(
                f"The table of groups needs a column 'group' or 'label', and has {listing(table.columns) or 'none'}. "
                "Rename one, or pass one column."
            )
        return groups_and_labels(None, variables)[0], labels
    column = (table["group"] if "group" in table else table.iloc[:, 0]).dropna()
    if not all(map(pd.api.types.is_scalar, column)):
        raise InputError("groups must give each variable one group, as in {'x1': 'mood', 'x2': 'sleep'}.")
    if isinstance(given, Mapping) and 0 < len(table) < min(len(given), len(variables)):
        # An unknown key together with a variable that has no key suggests a misspelling.
        unknown = next(key for key in given if str(key) not in variables)
        error = unknown_choice("variable", unknown, variables.difference(table.index)[:20])
        warn(Message("unknown_annotation", f"groups: {error}"))
    column = column.infer_objects()
    if pd.api.types.is_numeric_dtype(column) or isinstance(column.dtype, pd.CategoricalDtype):
        column = column.sort_values(kind="stable")
    names = pd.Series(as_text(column), dtype=object)
    return pd.Series(pd.Categorical(names.reindex(variables), names.unique()), variables), labels


def as_text(column: pd.Series) -> dict[str, str]:
    return {name: str(value) for name, value in column.dropna().items()}


def coordinates(given: Annotations, variables: pd.Index) -> pd.DataFrame:
    """Return the columns x and y, for the variables that have a position."""
    table = by_variable("pos", given, variables)
    try:
        if table.shape[1] == 1:
            table = pd.DataFrame([tuple(point) for point in table.iloc[:, 0]], table.index)
        table = (table[["x", "y"]] if {"x", "y"} <= set(table) else table).set_axis(["x", "y"], axis=1)
        table = table.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError("pos must give each variable two numbers, x and y, as layout() does.") from error
    return table[table.abs().lt(float("inf")).all(axis=1)]
