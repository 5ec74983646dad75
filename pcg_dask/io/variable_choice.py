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
from pcg_dask._messages import spell
from pcg_dask._wording import listing, plural, quote
from pcg_dask.io.input_options import InputOptions, matches
from pcg_dask.io.labels import (
    doubt,
    has_fractions,
    is_code_name,
    is_distinct,
    is_label_name,
    label_kind,
    warn_if_variables_in_rows,
)
from pcg_dask.io.raw_table import RawTable
from pcg_dask.io.survey_answers import describe_worded_items

# Fewer than for numbers, since "None" may be a treatment.
NO_LABEL = ("NA", "NaN", "#N/A", ".", "")
# A measurement with something attached: 12 kg, 1.5mm, <0.5, (3.2), 4.1-, or with the other decimal mark.
_DRESSED_NUMBER = re.compile(
    r"[<>≤≥~(']? ?[-+]?(\d+([.,]\d{3})*([.,]\d+)?[)-]?( [^\d\s]{1,6})?|\d+[.,]\d+[^\d\s]{1,6}"
    r"|\d+([kmµ]g|[kcmn]m|m[lLs]|min|yrs?|lbs?|°[CF]?)|\d*\.\d+[dD][-+]\d+)"
)


def choose_variables(
    raw: RawTable, names: list[str], options: InputOptions, gone: set[str]
) -> tuple[list[int], list[int]]:
    """Return the positions of the variables, and of the columns that describe the rows.

    `gone` are names in `drop` that have been dealt with.
    """
    dropped, _ = find_columns(options.drop or (), names, "drop", gone)
    chosen, forced = range(len(names)), set[int]()
    if options.columns is not None:
        chosen, forced = find_columns(options.columns, names, "columns")  # type: ignore[assignment]
    reasons = dict.fromkeys(dropped, "dropped")
    reasons |= options.design_among(names)

    has_numbers = ~np.isnan(np.fmax.reduce(raw.numbers, axis=0))
    filled = [j for j in range(len(names)) if raw.names[j] or has_numbers[j] or j in raw.words or raw.bare]
    first = filled[0] if filled else 0
    if raw.named and not (raw.bare or options.transpose):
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
        elif not raw.bare and options.row_names is None:
            _warn_if_doubtful(names[j], raw.numbers[:, j], j == first)
        variables.append(j)

    _report(raw, names, variables, reasons, guesses, options)
    worded = describe_worded_items(raw, names, (j for j, reason in reasons.items() if reason == "text"))
    if worded and variables:
        warn(worded)
    if not variables:
        cause = f"No column of numbers is left to use as a variable. Left out: {'; '.join(raw.left_out) or 'nothing'}."
        if raw.words and not has_numbers.any():
            cause = f"The table has no rows of numbers, only text, under {listing(names)}."
        raise InputError(f"{cause} {worded}" if worded else cause)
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


def _warn_if_doubtful(name: str, column: np.ndarray, first: bool) -> None:
    if suspicion := doubt(name, column, first):
        warn(
            f"Column {quote(name)} is used as a variable, but may hold {suspicion}. Leave it out with "
            f"{spell('drop', name)}, or confirm with {spell('row_names', False)}."
        )


def find_columns(
    entries: Iterable[str], names: list[str], option: str, gone: Container[str] = ()
) -> tuple[list[int], set[int]]:
    """Find columns by name or pattern; also return those that were named outright."""
    positions = {name: j for j, name in enumerate(names)}
    found, exact = [], set()
    for entry in entries:
        for name in [entry] if entry in positions or entry in gone else filter(None, entry.split(",")):
            name = name if name in positions else name.strip()
            if name in positions:
                found.append(positions[name])
                exact.add(positions[name])
            elif "*" in name and (hits := [j for j, each in enumerate(names) if matches(each, name)]):
                found += hits
            elif name not in gone:
                raise _unknown_column(name, names, option)
    return list(dict.fromkeys(found)), exact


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
    """Give the reason to leave a column out, and whether it is beyond doubt."""
    first = first and not options.transpose  # there, the row names have become the header
    if first and options.row_names:
        return "row labels", True
    if raw.bare:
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
        dressed = sum(bool(_DRESSED_NUMBER.fullmatch(word)) for word in sample) > len(sample) / 2
        count = np.count_nonzero(~np.isnan(column))
        # Many different words make a column text. One word, however frequent, may stand for "not detected".
        is_text = not dressed and len(set(words.values())) > count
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
    remedies = [f"give {spell('na_values', word.strip()[:60])} if it means a missing value"]
    if re.fullmatch(r"[-+]?\d[\d.,]*[.,]\d+", word.strip()):
        remedies = [f"state the decimal mark with {spell('decimal', '.')} or {spell('decimal', ',')}"]
    if any(note.endswith("coded by levels") for note in raw.notes):
        remedies[0] = f"add it to levels, {remedies[0]}"
    raise InputError(
        f"Column {quote(name)} has {quote(word)} in {raw.locate(row)}, which is not a number{others}. "
        f"Correct it, {remedies[0]}, or leave the column out with {spell('drop', name)}."
    )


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
        remedy = f" To keep such columns, give {spell('row_names', False)}."
        if reason == "repeated ids" and options.groups is None:
            remedy += f" To resample each one's rows together, give {spell('groups', columns[0])}."
        if reason == "categories":
            remedy = " If they are ratings, make the categories ordered or convert them to numbers."
        if reason == "labelled categories":
            remedy = f" If their codes are in order, name them in {spell('columns', 'NAME')}."
        warn(f"Left out {listing(columns)} ({reason}).{'' if reason == 'empty' else remedy}")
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
    """Number the groups or strata of the rows in use."""
    if given is None:
        return None
    if not isinstance(given, str):
        labels = np.asarray(given, dtype=object if isinstance(given, list | tuple) else None)
    elif given in names:
        labels = raw.cells(names.index(given))
    elif given in raw.extras:
        labels = raw.extras[given]
    else:
        raise _unknown_column(given, [*names, *raw.extras], option)
    if labels.shape != (len(raw.numbers),):
        raise InputError(
            f"{option} must be a column's name, or one label for each of the {len(raw.numbers):,} rows, "
            f"but it has shape {labels.shape}."
        )
    codes, levels = pd.factorize(labels[rows])
    absent = [code for code, level in enumerate(levels) if str(level) in NO_LABEL]
    if (unlabelled := np.flatnonzero(np.isin(codes, [-1, *absent]))).size:
        raise InputError(
            f"{option} has no label for {plural(len(unlabelled), 'row')}, first {raw.locate(rows[unlabelled[0]])}. "
            "Label every row, or remove those."
        )
    return codes
