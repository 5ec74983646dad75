"""Long tables, which have a row for each sample and variable: noticing them, and the option `pivot`."""

from __future__ import annotations

import re
from contextlib import suppress
from itertools import combinations

import numpy as np
import pandas as pd

from pcg_dask._errors import InputError, warn
from pcg_dask._messages import Message, Remedy
from pcg_dask._wording import listing, plural, quote
from pcg_dask.io import size_limits
from pcg_dask.io.input_options import InputOptions
from pcg_dask.io.labels import is_id_name, is_label_name, names_variables
from pcg_dask.io.raw_table import RawTable, factorize
from pcg_dask.io.side_columns import column_values
from pcg_dask.io.variable_choice import cells_named, require_numbers

_VALUE_NAME = re.compile(r"(adj.* )?close|values?|counts?|response|score|abundance|expression", re.IGNORECASE)


def pivot(raw: RawTable, names: list[str], options: InputOptions) -> RawTable:
    """Return the wide table. Columns that are constant within each sample stay, as its metadata."""
    *keys, across, measured = options.pivot_columns
    cells_named(raw, names, measured, "pivot")
    if measured not in names:
        raise InputError(
            f"The last name in pivot must be the column of values, and {quote(measured)} is not."
        )
    require_numbers(raw, names.index(measured), measured)
    labelled = {name: factorize(cells_named(raw, names, name, "pivot")) for name in (*keys, across)}
    for name, (codes, _) in labelled.items():
        if (codes < 0).any():
            where = raw.locate(int(codes.argmin()))
            raise InputError(f"pivot needs a label in {quote(name)} for every row, and {where} has none.")
    column, variables = labelled[across]
    # The longest series goes first, so that one that starts late does not put its dates before the others.
    order = np.argsort(-np.bincount(column)[column], kind="stable")
    ranks = np.column_stack([_ranks(*labelled[name], order) for name in keys])
    _, first, row = np.unique(ranks, axis=0, return_index=True, return_inverse=True)
    row = row.ravel()
    size_limits.check_shape(len(first), len(variables))
    if (repeated := pd.Index(row * len(variables) + column).duplicated()).any():
        at = int(repeated.argmax())
        labels = listing(labels[codes[at]] for codes, labels in labelled.values())
        raise InputError(
            f"pivot needs one row for each combination of {listing(labelled)}, but {raw.locate(at)} repeats "
            f"{labels}. Put a further column first in pivot, keep fewer rows with where, or remove the repeats."
        )
    numbers = np.full((len(first), len(variables)), np.nan)
    numbers[row, column] = raw.numbers[:, names.index(measured)]

    others = {name: column_values(raw, j, options) for j, name in enumerate(names)} | raw.row_metadata
    metadata = {}
    for name, cells in others.items():
        codes = pd.factorize(cells)[0]
        if name not in (across, measured) and (codes == codes[first][row]).all():
            metadata[name] = cells[first]
    if unused := [name for name in others if name not in {*metadata, across, measured}]:
        raw.left_out.append(f"{listing(unused)} (not pivoted)")
    index = [" ".join(labelled[name][1][labelled[name][0][i]] for name in keys) for i in first]
    note = (
        f"{quote(measured)} pivoted to a row for each {listing(keys)} and a column for each {quote(across)}"
    )
    wide = RawTable(variables, numbers, index=np.array(index, dtype=object), row_metadata=metadata)
    wide.plain_array, wide.notes, wide.left_out = True, [*raw.notes, note], raw.left_out
    wide.coded = set(range(len(variables))) if names.index(measured) in raw.coded else set()
    return wide


def _ranks(codes: np.ndarray, labels: list[str], order: np.ndarray) -> np.ndarray:
    """Rank each row's label: numbers and ISO dates by value, and others as they first appear in `order`."""
    for convert in pd.to_numeric, lambda texts: pd.to_datetime(texts, format="ISO8601", utc=True):
        with suppress(ValueError):
            return np.argsort(np.argsort(convert(labels), kind="stable"))[codes]
    return np.argsort(pd.unique(codes[order]))[codes]


def warn_if_long(
    raw: RawTable, names: list[str], variables: list[int], side: list[int], options: InputOptions
) -> None:
    """Warn if two columns of labels identify the rows, and one of them seems to name the variables."""
    if raw.plain_array or options.transpose or len(variables) > 10:
        return
    candidates = {names[j]: raw.cells(j) for j in [*side[:6], *variables[:-1][:2]]} | raw.row_metadata
    n, coded = len(raw.numbers), {name: pd.factorize(cells) for name, cells in candidates.items()}
    coded = {name: each for name, each in coded.items() if 3 <= len(each[1]) <= n / 2 and each[0].min() >= 0}
    for pair in combinations(coded, 2):
        key, across = sorted(
            pair, key=lambda name: (names_variables(name), not is_label_name(name), -len(coded[name][1]))
        )
        (rows, samples), (columns, labels) = coded[key], coded[across]
        values = [names[j] for j in variables if names[j] not in pair]
        is_crossed = 2 * n > len(samples) * len(labels) and pd.Index(rows * len(labels) + columns).is_unique
        is_planned = any(name in options.design_columns for name in pair)
        if is_crossed and values and not is_planned and (len(values) <= 2 or names_variables(across)):
            measured = next(filter(_VALUE_NAME.fullmatch, values), values[0])
            problem = (
                f"Each {quote(key)} and {quote(across)} has one row, so the table seems to be long, but "
                f"{listing(values)} {'are' if len(values) > 1 else 'is'} taken as {plural(len(values), 'variable')}."
            )
            advice = "For a variable of each {}, give {}. If the rows are repeated measures, give {}."
            remedies = (
                Remedy(pivot=f"{key},{across},{measured}"),
                Remedy(groups=key if is_id_name(key) else across),
            )
            warn(Message("long_table", problem, advice, quote(across), *remedies))
            return
