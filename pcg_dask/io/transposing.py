"""Turn a table whose variables are in rows, keeping its annotations apart from the samples and variables."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pcg_dask._errors import InputError, warn
from pcg_dask._messages import Message, Remedy
from pcg_dask._wording import listing
from pcg_dask.io.input_options import InputOptions, matches
from pcg_dask.io.labels import (
    describes_samples,
    is_annotation_name,
    is_feature_name,
    is_label_name,
    numbers_are_names,
)
from pcg_dask.io.number_formats import typed_metadata
from pcg_dask.io.raw_table import RawTable, as_name

# Annotations stand among this many first or last rows.
_ANNOTATION_ROWS = 30


def transpose(raw: RawTable, options: InputOptions) -> tuple[RawTable, InputOptions]:
    """Make each row a column. Entries of `columns` and `drop` that name samples are applied, and removed."""
    p = len(raw.names)
    has_numbers = ~np.isnan(np.fmax.reduce(raw.numbers, axis=0))
    text = _text_columns(raw)
    asked = {name for entry in options.drop or () for name in (entry, *entry.split(","))}
    dropped = {j for j, name in enumerate(raw.names) if name in asked}
    blank = {j for j in range(p) if not has_numbers[j] and j not in raw.words}
    unused = {j for j in blank if not raw.names[j]}

    source = next((j for j in text if j not in dropped), None)
    first_labels = 0 not in {*text, *unused, *dropped} and _first_column_names(raw, options)
    if options.row_names or (first_labels and (source is None or _is_classification(raw, source))):
        source = raw.name_column
    labels = raw.index if source is None else raw.cells(source)
    names = [""] * len(raw.numbers) if labels is None else [as_name(label) for label in labels]
    by_pattern, drop = _samples_among(options.drop, raw, names)
    chosen, columns = _samples_among(options.columns, raw, names)
    dropped |= by_pattern

    others = set(range(p)) - chosen if chosen else raw.excluded
    aside = {*text, *dropped, *others, *blank, *([0] if first_labels else [])} - unused
    kept = [j for j in range(p) if j != source and j not in aside and j not in unused]
    guessing = options.row_names is not False and not raw.plain_array and not raw.implied.get("row_names")
    if guessing and not chosen and (notes := _annotation_columns(raw, kept, text)):
        aside.update(notes)
        kept = [j for j in kept if j not in aside]
        problem = f"Left out {listing(raw.names[j] for j in notes)}, which seem to describe the variables."
        warn(Message("annotation_columns", problem, "If they are samples, give {}.", Remedy(row_names=False)))
    aside -= {source}
    if aside:
        raw.left_out.append(f"{listing(raw.names[j] for j in sorted(aside))} (not samples)")
    words: dict[int, dict[int, str]] = {}
    for row, j in enumerate(kept):
        for column, word in raw.words.get(j, {}).items():
            words.setdefault(column, {})[row] = word
    row_metadata = {name: typed_metadata(cells[kept], options) for name, cells in raw.column_metadata.items()}
    if row_metadata:
        raw.left_out.append(f"{listing(row_metadata)} (annotations of the samples)")
    turned = RawTable(
        names,
        raw.numbers.T if len(kept) == p else raw.numbers.T[kept],
        named=labels is not None,
        words=words,
        index=np.array(raw.names, dtype=object)[kept] if raw.named else None,
        row_metadata=raw.row_metadata if raw.plain_array else row_metadata,
        lines=np.array(kept) + 1,
        line_word="the input's column",
        plain_array=raw.plain_array,
        notes=[*raw.notes, "transposed"],
        left_out=raw.left_out,
    )
    if guessing:
        _warn_of_odd_names([raw.names[j] for j in kept if j not in chosen])
        described = aside - dropped - blank if not chosen else set(text) - {source}
        turned.annotations = _annotation_rows(raw, names, sorted(described), source)
    return turned, replace(options, drop=drop, columns=columns)


def _samples_among(
    entries: Iterable[str] | None, raw: RawTable, variables: list[str]
) -> tuple[set[int], tuple[str, ...] | None]:
    """Return the input's columns that names or patterns match, and the entries that are about variables."""
    known, samples, rest = set(variables), set[int](), []
    for entry in entries or ():
        for name in [entry] if entry in known or entry in raw.names else map(str.strip, entry.split(",")):
            is_variable = name in known or ("*" in name and any(matches(each, name) for each in variables))
            hits = (
                set()
                if is_variable
                else {j for j, each in enumerate(raw.names) if name and matches(each, name)}
            )
            samples |= hits
            if is_variable or not (hits or name in raw.column_metadata):
                rest.append(name)
    return samples, tuple(rest) or None


def _is_classification(raw: RawTable, j: int) -> bool:
    """Whether a column of text after the samples classifies the variables, and does not identify them."""
    repeats = len(set(raw.words[j].values())) < len(raw.numbers)
    return j > len(raw.names) / 2 and (
        repeats or bool(re.search("taxonomy|lineage", raw.names[j], re.IGNORECASE))
    )


def _text_columns(raw: RawTable) -> list[int]:
    """Find the columns of text, passing over rows that are text throughout, such as each sample's group."""
    n, p = raw.numbers.shape
    counts = Counter(row for words in raw.words.values() for row in words)
    worded = {row for row, count in counts.items() if count > p / 2 and np.isnan(raw.numbers[row]).all()}
    worded = worded if len(worded) < n else set()
    return [j for j in sorted(raw.words) if len(raw.words[j].keys() - worded) > (n - len(worded)) / 2]


def _annotation_columns(raw: RawTable, columns: list[int], text: list[int]) -> list[int]:
    """Find numbers that describe the variables: by their name, or by standing amid the leading text."""
    last = max((j for j in text if 2 * sum(k < j for k in columns) < len(columns)), default=0)
    return [j for j in columns if j < last or is_annotation_name(raw.names[j])]


def _warn_of_odd_names(samples: list[str]) -> None:
    shapes = [re.sub(r"\d+", "0", name) for name in samples]
    usual, count = Counter(shapes).most_common(1)[0] if shapes else ("", 0)
    odd = [name for name, shape in zip(samples, shapes, strict=True) if "0" not in shape]
    if odd and "0" in usual and count >= max(5, 0.6 * len(samples)) and samples[: len(odd)] == odd:
        problem = f"{listing(odd)} are used as samples, but are not named like the others."
        advice = "If they describe the variables, give {}; or confirm with {}."
        warn(Message("odd_samples", problem, advice, Remedy(drop=",".join(odd)), Remedy(row_names=False)))


def _annotation_rows(raw: RawTable, names: list[str], described: list[int], source: int | None) -> set[int]:
    """Find rows that describe the samples: by their name, or by coming first without a gene's annotations."""
    n = len(names)
    among_features = bool(described) or (source is not None and is_feature_name(raw.names[source]))
    edges = {*range(min(n, _ANNOTATION_ROWS)), *range(max(n - _ANNOTATION_ROWS, 0), n)}
    found = {i for i in edges if describes_samples(names[i], among_features)}
    if described:
        blank = np.isnan(raw.numbers[:, described]).all(axis=1)
        blank[[i for j in described for i in raw.words.get(j, ())]] = False
        if 0 < (leading := int(blank.argmin())) == blank.sum() < n / 2:
            found.update(range(leading))
    return found


def _first_column_names(raw: RawTable, options: InputOptions) -> bool:
    """Whether a first column of numbers names the variables, as gene ids do."""
    if options.row_names is not None or raw.plain_array:
        return bool(options.row_names)
    if raw.named and (not raw.names[0] or is_label_name(raw.names[0])):
        return True
    if raw.index is not None:
        return False
    verdict = numbers_are_names(raw.numbers[:, 0], raw.numbers[:, 1:200].T)
    if verdict is None:
        cells = listing(map(as_name, raw.cells(0)[:4]))
        problem = f"The first column, {cells}..., could be the variables' names or a sample."
        remedies = Remedy(row_names=True), Remedy(row_names=False)
        raise InputError(Message("first_column_unclear", problem, "Say which with {} or {}.", *remedies))
    return verdict
