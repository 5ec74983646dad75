"""Choose which columns of a raw table are variables, and account for all the others."""

from __future__ import annotations

import difflib
import re
from collections import defaultdict
from collections.abc import Container, Iterable
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from pcg_dask._errors import InputError, warn
from pcg_dask._messages import Message, Remedy
from pcg_dask._wording import listing, plural, quote
from pcg_dask.io.input_options import InputOptions, matches
from pcg_dask.io.labels import (
    has_fractions,
    is_code_name,
    is_distinct,
    is_label_name,
    label_kind,
    warn_if_not_a_variable,
    warn_if_variables_in_rows,
)
from pcg_dask.io.number_formats import AMBIGUOUS_MARK, ask_for_decimal_mark
from pcg_dask.io.raw_table import RawTable
from pcg_dask.io.survey_answers import describe_worded_items

# Fewer than for numbers, since "None" may be a treatment.
NO_LABEL = ("NA", "NaN", "#N/A", ".", "")
# A measurement with something attached: 12 kg, 1.5mm, <0.5, (3.2), 4.1-, or with the other decimal mark.
_NUMBER_WITH_UNIT = re.compile(
    r"[<>≤≥~(']? ?[-+]?(\d+([.,]\d{3})*([.,]\d+)?[)-]?( [^\d\s]{1,6})?|\d+[.,]\d+[^\d\s]{1,6}"
    r"|\d+([kmµ]g|[kcmn]m|m[lLs]|min|yrs?|lbs?|°[CF]?)|\d*\.\d+[dD][-+]\d+)"
)


def choose_variables(
    raw: RawTable, names: list[str], options: InputOptions, rows: np.ndarray | None
) -> tuple[list[int], list[int]]:
    """Return the positions of the variables, and of the columns that describe the rows.

    `rows` is a mask of the rows that will be kept, if not all are.
    """
    dropped, _ = find_columns(options.drop or (), names, "drop")
    chosen, forced = range(len(names)), set[int]()
    if options.columns is not None:
        chosen, forced = find_columns(options.columns, names, "columns")  # type: ignore[assignment]
    reasons = dict.fromkeys(dropped, "dropped")
    reasons |= {j: use for j, use in options.design_among(names).items() if use != "where" or j not in forced}

    in_use = True if rows is None else rows[:, None]
    has_numbers = ~np.isnan(np.fmax.reduce(raw.numbers, axis=0, where=in_use, initial=np.nan))
    filled = [
        j for j in range(len(names)) if raw.names[j] or has_numbers[j] or j in raw.words or raw.plain_array
    ]
    first = filled[0] if filled else 0
    if raw.named and not (raw.plain_array or options.transpose):
        warn_if_variables_in_rows(raw.names[first], options, raw.names[:8])

    variables, unused = [], set(range(len(names))) - set(filled)
    guesses: dict[str, list[str]] = defaultdict(list)
    for j in chosen:
        if j in reasons or j in unused:
            continue
        if j in forced:
            require_numbers(raw, j, names[j])
        elif verdict := _why_not_a_variable(raw, j, names[j], j == first, has_numbers[j], options):
            reasons[j], sure = verdict
            if not sure:
                guesses[reasons[j]].append(names[j])
            continue
        elif not raw.plain_array and options.row_names is None:
            warn_if_not_a_variable(names[j], raw.numbers[:, j], j == first)
        variables.append(j)

    _report(raw, names, variables, reasons, guesses, options)
    worded = describe_worded_items(raw, names, (j for j, reason in reasons.items() if reason == "text"))
    if worded and variables:
        warn(worded)
    if not variables:
        cause = f"No column of numbers is left to use as a variable. Left out: {'; '.join(raw.left_out) or 'nothing'}."
        if raw.words and not has_numbers.any():
            cause = f"The table has no rows of numbers, only text, under {listing(names)}."
        raise InputError(worded.after(cause) if worded else cause)
    side = [
        j
        for j in sorted(set(filled) - set(variables))
        if reasons.get(j, "dropped") not in ("dropped", "empty")
        or j in raw.words
        or j in raw.excluded
        or is_code_name(names[j])
        or (j == 0 and (is_label_name(names[j]) or (raw.named and not raw.names[j])))
    ]
    return variables, side


def find_columns(
    entries: Iterable[str], names: list[str], option: str, ignored: Container[str] = ()
) -> tuple[list[int], set[int]]:
    """Return the positions that names or patterns match, in order, and those that were named in full."""
    positions = {name: j for j, name in enumerate(names)}
    found, exact = [], set()
    for entry in entries:
        for name in [entry] if entry in positions or entry in ignored else filter(None, entry.split(",")):
            name = name if name in positions else name.strip()
            if name in positions:
                found.append(positions[name])
                exact.add(positions[name])
            elif "*" in name and (hits := [j for j, each in enumerate(names) if matches(each, name)]):
                found += hits
            elif name not in ignored:
                raise _unknown_column(name, names, option)
    return list(dict.fromkeys(found)), exact


def cells_named(raw: RawTable, names: list[str], name: str, option: str) -> np.ndarray:
    """Return the (n,) labels in the column or the row metadata that `option` names."""
    if name in names:
        return raw.cells(names.index(name))
    if name not in raw.row_metadata:
        raise _unknown_column(name, [*names, *raw.row_metadata], option)
    return raw.row_metadata[name]


def _unknown_column(name: str, names: list[str], option: str) -> InputError:
    lowered = {known.lower(): known for known in names[:50_000]}
    nearest = difflib.get_close_matches(name.lower(), lowered, n=1)
    hint = (
        f"Did you mean {quote(lowered[nearest[0]])}?" if nearest else f"The columns are {listing(names, 12)}."
    )
    return InputError(f"{option} names {quote(name)}, but there is no such column. {hint}")


def _why_not_a_variable(
    raw: RawTable, j: int, name: str, first: bool, has_numbers: bool, options: InputOptions
) -> tuple[str, bool] | None:
    """Return the reason to leave a column out and whether it is certain, or None for a variable."""
    first = first and not options.transpose  # there, the row names have become the header
    if first and options.row_names:
        return "row labels", True
    if raw.plain_array:
        return None
    if j in raw.excluded:
        return raw.excluded[j], not raw.excluded[j].endswith("categories")
    column = raw.numbers[:, j]
    detect = options.row_names is not False
    if detect and first and raw.named and not raw.names[j] and any(raw.names[j + 1 : j + 2]):
        return "row labels", j in raw.words or (is_distinct(column) and not has_fractions(column))
    # pandas leaves each level of an index without a name.
    if detect and j < 4 and not any(raw.names[: j + 1]) and any(raw.names[:5]) and not options.transpose:
        return "row labels", j in raw.words
    if words := raw.words.get(j):
        sample = [word.strip() for word in islice(words.values(), 200)]
        have_units = sum(bool(_NUMBER_WITH_UNIT.fullmatch(word)) for word in sample) > len(sample) / 2
        count = np.count_nonzero(~np.isnan(column))
        # Many different words make a column text. One word, however frequent, may stand for "not detected".
        is_text = not have_units and len(set(words.values())) > count
        if is_text or (is_label_name(name) and (first or len(words) > count)):
            return "text", True
        require_numbers(raw, j, name)
    if j in raw.annotations:
        return "annotations of the samples", False
    if not has_numbers:
        return "empty", False
    return label_kind(name, column, first) if detect and not options.transpose else None


def require_numbers(raw: RawTable, j: int, name: str) -> None:
    if j in raw.excluded:
        raise InputError(
            f"Column {quote(name)} holds {raw.excluded[j]}. Convert it to numbers, or leave it out."
        )
    if not (words := raw.words.get(j)):
        return
    row, word = next(iter(words.items()))
    others = f" ({plural(len(words), 'such cell')} in this column)" if len(words) > 1 else ""
    problem = f"Column {quote(name)} has {quote(word)} in {raw.locate(row)}, which is not a number{others}."
    if AMBIGUOUS_MARK.fullmatch(word.strip()):
        raise InputError(ask_for_decimal_mark(problem))
    in_levels = "add it to levels, " if j in raw.coded else ""
    advice = "Correct it, {}give {} if it means a missing value, or leave the column out with {}."
    remedies = Remedy(na_values=word.strip()[:60]), Remedy(drop=name)
    raise InputError(Message("not_a_number", problem, advice, in_levels, *remedies))


def _report(
    raw: RawTable,
    names: list[str],
    variables: list[int],
    reasons: dict[int, str],
    guesses: dict[str, list[str]],
    options: InputOptions,
) -> None:
    by_reason = defaultdict(list)
    for j, reason in sorted(reasons.items()):
        by_reason[reason].append(names[j] if raw.names[j] or not raw.named else f"unnamed column {j + 1}")
    raw.left_out += [f"{listing(columns)} ({reason})" for reason, columns in by_reason.items()]
    if options.columns is not None and (others := len(names) - len(variables) - len(reasons)):
        raw.left_out.append(f"{plural(others, 'column')} not chosen")

    for reason, columns in guesses.items():
        advice, remedies = "To keep such columns, give {}.", [Remedy(row_names=False)]
        if reason == "repeated ids" and options.groups is None:
            advice += " To resample each one's rows together, give {}."
            remedies.append(Remedy(groups=columns[0]))
        elif reason in ("labelled categories", "numbered categories"):
            advice, remedies = "If their codes are in order, name them in {}.", [Remedy(columns="NAME")]
        elif reason == "categories":
            advice, remedies = "If they are ratings, make them ordered categories or numbers.", []
        elif reason == "empty":
            advice, remedies = "", []
        warn(Message("columns_left_out", f"Left out {listing(columns)} ({reason}).", advice, *remedies))
    if renamed := [names[j] for j in variables if raw.names[j] and names[j] != raw.names[j]]:
        raw.notes.append(f"repeated names numbered ({listing(renamed, 3)})")
    if raw.named and (unnamed := [names[j] for j in variables if not raw.names[j]]):
        warn(
            f"The header has no name for {plural(len(unnamed), 'variable')}, now called {listing(unnamed)}. "
            "Check that the other names are above the right columns."
        )


def design_codes(
    raw: RawTable, names: list[str], option: str, given: Any, rows: np.ndarray
) -> np.ndarray | None:
    """Return an integer code for the group or stratum of each of `rows`, or None if none is given."""
    if given is None:
        return None
    if isinstance(given, str):
        labels = cells_named(raw, names, given, option)
    else:
        labels = np.asarray(given, dtype=object if isinstance(given, list | tuple) else None)
    if labels.ndim != 1 or (positions := raw.aligned(len(labels))) is None:
        raise InputError(
            f"{option} must be a column's name, or one label for each of the {len(raw.numbers):,} rows, "
            f"but it has shape {labels.shape}."
        )
    codes, levels = pd.factorize(labels[positions[rows]])
    absent = [code for code, level in enumerate(levels) if str(level) in NO_LABEL]
    if (unlabelled := np.flatnonzero(np.isin(codes, [-1, *absent]))).size:
        raise InputError(
            f"{option} has no label for {plural(len(unlabelled), 'row')}, first {raw.locate(rows[unlabelled[0]])}. "
            "Label every row, or remove those."
        )
    return codes
