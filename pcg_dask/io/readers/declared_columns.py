"""Columns whose type and value labels a statistics program has declared, turned into a raw table."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from pcg_dask._errors import warn
from pcg_dask._messages import Message, Remedy
from pcg_dask._wording import listing, quote
from pcg_dask.io.input_options import InputOptions
from pcg_dask.io.labels import has_fractions
from pcg_dask.io.number_formats import is_number
from pcg_dask.io.raw_table import DATES, RawTable, as_name, unique_names
from pcg_dask.io.readers.in_memory import read_frame
from pcg_dask.io.survey_answers import plain_answer, usual_order

_NON_ANSWER = re.compile(
    r"\b((do ?n.?t|do not|does ?n.?t) know|dk|refus(ed|al)\b.*|declined to .*|no (answer|response)|n/?a|missing"
    r"|not (applicable|answered|asked|ascertained|stated)|inapplicable|unknown|prefer not.*|skipped"
    r"|can.?t (say|choose))\b"
)


@dataclass(frozen=True)
class DeclaredColumn:
    """With the kind "ordered", as for R's ordered factors, the values count the labels from 1."""

    name: str
    values: Any  # (n,) array
    kind: Literal["number", "rating", "ordered", "text", "factor", "date"] = "number"
    labels: Mapping[float, str] = field(default_factory=dict)


def read_declared(columns: list[DeclaredColumn], index: Any, options: InputOptions) -> RawTable:
    """Keep ratings as their codes, give unordered categories their labels, and set text and dates aside."""
    names = unique_names(column.name for column in columns)
    chosen = {part for entry in options.columns or () for part in (entry, *str(entry).split(","))}
    uses = Counter(frozenset(column.labels.items()) for column in columns)
    cells, nominal, non_answers = [column.values for column in columns], [], {}
    for j, column in enumerate(columns):
        if not column.labels:
            continue
        cells[j] = _without_na_values(column, options)
        held = {code: column.labels.get(code) for code in pd.unique(cells[j][~np.isnan(cells[j])])}
        answers = set(filter(None, held.values()))
        # SPSS calls most items nominal, so a scale is also known by its words, or by being shared.
        is_rating = column.kind != "number" or uses[frozenset(column.labels.items())] > 2
        if len(answers) == len(held) > 2 and not (is_rating or usual_order(answers) or names[j] in chosen):
            cells[j] = pd.Series(cells[j]).map(held).to_numpy(object)
            nominal.append(j)
        elif found := sorted(filter(_is_non_answer, answers)):
            non_answers[j] = found
    frame = pd.DataFrame(dict(enumerate(cells))).set_axis([column.name for column in columns], axis=1)
    raw = read_frame(frame if index is None else frame.set_axis(index), options)

    design = options.design_among(names)
    for j, column in enumerate(columns):
        if column.kind == "date":
            raw.excluded[j] = DATES
        elif column.kind == "ordered" and any(map(is_number, column.labels.values())):
            raw.coded.add(j)  # na_values means the labels here, and must not hit their positions
        elif j in nominal and not options.levels:
            raw.excluded[j] = "labelled categories"
        elif column.kind in ("text", "factor") and _has_codes(raw, j, column) and names[j] not in chosen:
            if j in raw.words and not options.levels:
                raw.excluded[j], raw.labels[j] = "text", np.asarray(column.values)
            elif j not in raw.words and (column.kind == "factor" or j not in design):
                raw.excluded[j], raw.labels[j] = "numbered categories", np.asarray(column.values)
        if column.labels and names[j] in dict(options.conditions):
            raw.labels[j] = pd.Series(column.values).map(column.labels).to_numpy(object)
    _warn_of_non_answers({j: each for j, each in non_answers.items() if j not in design}, columns, options)
    return raw


def _without_na_values(column: DeclaredColumn, options: InputOptions) -> np.ndarray:
    """Return the codes as floats, with NaN where `na_values` gives the code or its label."""
    missing = {plain_answer(str(entry)) for entry in options.na_values or ()}
    missing |= {as_name(float(entry)) for entry in missing if re.fullmatch(r"-?\d+(\.\d*)?", entry)}
    codes = [code for code, label in column.labels.items() if plain_answer(label) in missing]
    if column.kind != "ordered" or not any(map(is_number, column.labels.values())):
        codes += [code for code in column.labels if as_name(code) in missing]
    values = np.asarray(column.values, dtype=float)
    return np.where(np.isin(values, [code for code in codes if not isinstance(code, str)]), np.nan, values)


def _has_codes(raw: RawTable, j: int, column: DeclaredColumn) -> bool:
    """Whether declared text holds whole numbers. With fractions, it is measurements that were saved as text."""
    numeric = np.flatnonzero(~np.isnan(raw.numbers[:, j]))
    has_digits = numeric.size and any(map(str.isdigit, str(column.values[numeric[0]])))
    return bool(has_digits) and not has_fractions(raw.numbers[:, j])


def _is_non_answer(label: str) -> bool:
    """Whether a label, or a part of one such as "8. Don't know/Not sure", means that no answer was given."""
    text = re.sub(r"^\W*\d*\W*", "", plain_answer(label))
    parts = [text, *re.split(r"[/,;()]| or | - ", text)]
    return any(_NON_ANSWER.fullmatch(part.strip(" .")) for part in parts)


def _warn_of_non_answers(
    found: dict[int, list[str]], columns: list[DeclaredColumn], options: InputOptions
) -> None:
    if not found:
        return
    first, (label, *_) = next(iter(found.items()))
    code = next(code for code, each in columns[first].labels.items() if each == label)
    example = f"{code:g} is {quote(label)} in {quote(columns[first].name)}"
    names = listing(columns[j].name for j in found)
    problem = f"In {names}, a code that is no answer is not declared missing: {example}."
    labels = dict.fromkeys(
        [*(options.na_values or ()), *(each for labels in found.values() for each in labels)]
    )
    warn(Message("non_answer", problem, "To treat it as missing, give {}.", Remedy(na_values=list(labels))))
