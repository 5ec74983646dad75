"""Tell numbers that label things (counters, ids, dates, numeric names) from numbers that measure them."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from pcg_dask._errors import warn
from pcg_dask._messages import Message, Remedy
from pcg_dask._wording import quote
from pcg_dask.io.input_options import InputOptions

# Patterns for a name's lower-case words, joined by single spaces.
_UNIT = "subject|subj|participant|patient|respondent|person|student|user|sample|case|record|row"
_ID = re.compile(
    rf"(.+ )?(id|identifier)|({_UNIT}) ?(id|no|nr|num|number|code|names?)|id ({_UNIT}|no|number)"
    r"|subject|subj|participant|respondent|unnamed \d+|index level \d+|level 0"
)
# These also name real variables (NO, an index), so their values must all differ too.
_MAYBE_ID = re.compile(
    rf"{_UNIT}|index|idx|no|nr|num|number|obs|observation|name|code|seqn|patno|mrn|(pt|[eprsu])id|#"
)
_DATE = re.compile(r"(.+ )?(date|datetime|timestamp|datum|dob|fecha)( of .+)?")
_TIME = re.compile(r"time( (s|ms|sec|min|h|point|step))?|timepoint|year|month|week|day|frame|trial")
_VARIABLES = re.compile(
    r"(feature|gene|probe|probeset|transcript|protein|metabolite|otu|asv|taxon|taxa|clade|variable)s? ?"
    r"(id|name|symbol)?|id ref"
)
_PEAK = (
    r"((row|average|mean|med|best|precursor|calc) ?)?"
    r"(m ?z|(exact |neutral |monoisotopic )?mass|rt|ri|ret(ention)? (time|index))( ?(med|min|max|s|sec|da))?"
)
_ANNOTATION = re.compile(
    r"(gene |transcript |effective )?(start|end|length)|chr|chrom|chromosome|strand|position"
    r"|entrez|(entrez )?(entrez|gene|tax|taxonomy) ?id|totals?|sum|mean|average|base ?mean"
    rf"|{_PEAK}|(row|alignment|feature|compound|peak|pubchem|kegg|hmdb) ?c?id|(adj )?[pq] ?(val(ue)?|adj)|fdr"
    r"|log ?2? ?(fc|fold change)|ave expr|gc( content)?|(mol(ecular)? weight|mw)( k ?da)?|(sequence )?coverage|score"
    r"|(number of |unique |razor unique )?(peptides|proteins|psms)|sequence length|charge|n ?peaks|ccs|ppm"
)
_DESIGN = re.compile(
    r"group|condition|treatment|batch|site|cent(er|re)|cohort|class|cluster|label|strat(um|a)|fold"
)
_SAMPLE_FACT = re.compile(
    r"age|sex|gender|bmi|dose|time ?(point)?|day|(injection |run )?order|replicate|plate|rin"
)


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+|^#$", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name[:200]).lower()))


def is_label_name(name: str) -> bool:
    """Whether a column of this name usually labels the rows."""
    words = _words(name)
    return any(pattern.fullmatch(words) for pattern in (_ID, _MAYBE_ID, _DATE, _TIME, _VARIABLES))


def is_id_name(name: str) -> bool:
    words = _words(name)
    return bool(_ID.fullmatch(words) or (_MAYBE_ID.fullmatch(words) and words not in ("no", "index", "num")))


def is_code_name(name: str) -> bool:
    """Whether whole numbers under this name stand for categories, as under "site" or "subject"."""
    words = _words(name)
    return bool(_DESIGN.fullmatch(words) or _ID.fullmatch(words) or re.fullmatch(_UNIT, words))


def is_annotation_name(name: str) -> bool:
    """Whether, with variables in rows, a column of this name describes them, as a gene's length does."""
    return bool(_ANNOTATION.fullmatch(_words(name)))


def is_feature_name(name: str) -> bool:
    """Whether a column of this name labels genes, taxa or the like."""
    return bool(_VARIABLES.fullmatch(_words(name))) and not name.lower().startswith("variable")


def names_variables(name: str) -> bool:
    """Whether, in a long table, a column of this name says which variable each row measures."""
    words = _words(name)
    return bool(
        _VARIABLES.fullmatch(words) or re.fullmatch("ticker|symbol|item|question|analyte|channel|roi", words)
    )


def describes_samples(name: str, among_features: bool) -> bool:
    """Whether a row of this name annotates the samples. Age does among genes, but not beside weight."""
    words = _words(name)
    return bool(_DESIGN.fullmatch(words) or (among_features and _SAMPLE_FACT.fullmatch(words)))


def warn_if_variables_in_rows(label: str, options: InputOptions, others: Sequence[str] = ()) -> None:
    """Warn when what labels the rows is called "gene" or the like, or is a peak's m/z and retention time."""
    if len(peak := [name for name in others if re.fullmatch(_PEAK, _words(name))]) < 2:
        peak = []
    label = next((name for name in peak if _words(name).replace(" ", "").count("mz")), label)
    if options.transpose is None and (label in peak or _VARIABLES.fullmatch(_words(label))):
        problem = f"The rows are labelled {quote(label)}, which suggests that they are the variables."
        advice = "Rows are taken as samples: give {} to turn the table, or {} to confirm."
        warn(Message("variables_in_rows", problem, advice, Remedy(transpose=True), Remedy(transpose=False)))


def _whole(values: np.ndarray) -> bool:
    return bool((values == np.round(values)).all())


def has_fractions(values: np.ndarray) -> bool:
    return bool((values > np.floor(values)).any())


def is_distinct(values: np.ndarray) -> bool:
    return len(np.unique(values)) == len(values)


def label_kind(name: str, column: np.ndarray, first: bool) -> tuple[str, bool] | None:
    """Return what a column of numbers holds if it is not a variable, and whether that is certain."""
    words = _words(name)
    if _DATE.fullmatch(words):
        return "dates", True
    named = bool(_ID.fullmatch(words) or _MAYBE_ID.fullmatch(words))
    # R calls a column without a name X, and readr ...1.
    named = named or (
        first and name in ("X", "...1") and _whole(column) and bool((np.diff(column) > 0).all())
    )
    timed = bool(_TIME.fullmatch(words))
    values = column[np.isfinite(column)] if named or timed else column
    if named and _whole(values):
        if is_distinct(values):
            return "row labels", True
        if _ID.fullmatch(words):
            return "repeated ids", False
    if timed and (np.diff(values) >= 0).all():
        return "times, in order", False
    if len(values) >= 5 and _evenly_spaced(values[:5]) and _evenly_spaced(values):
        return "a row counter", timed or (first and values[0] in (0, 1) and values[1] == values[0] + 1)
    if 19000101 <= values[0] <= 21001231 and _are_compact_dates(values):
        return "dates", False
    return None


def _evenly_spaced(values: np.ndarray) -> bool:
    step = float(values[1]) - float(values[0])
    return 0 < abs(step) < np.inf and all(
        (abs(np.diff(part) - step) <= 1e-6 * abs(step)).all() for part in (values[:3], values)
    )


def _are_compact_dates(values: np.ndarray) -> bool:
    year, month, day = values // 10_000, values // 100 % 100, values % 100
    valid = (year >= 1900) & (year <= 2100) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    return bool(valid.all()) and _whole(values)


def warn_if_not_a_variable(name: str, column: np.ndarray, first: bool) -> None:
    """Warn about a column that is kept as a variable but may hold group codes or ids."""
    advice = "Leave it out with {}, or confirm with {}."
    remedies = [Remedy(drop=name), Remedy(row_names=False)]
    may_count = first and len(column) >= 10 and _whole(column)
    if _DESIGN.fullmatch(_words(name)) and _whole(column[np.isfinite(column)]):
        kind, advice = "codes for groups", advice + " To resample by them, give {} or {}."
        remedies += [Remedy(groups=name), Remedy(strata=name)]
    elif _ID.fullmatch(_words(name)):
        kind = "ids, to judge by its name"
    elif may_count and (np.diff(column) > 0).all():
        kind = "ids, being whole numbers in rising order"
    elif may_count and np.ptp(column) == len(column) - 1 and is_distinct(column):
        kind = "a shuffled row counter"
    else:
        return
    problem = f"Column {quote(name)} is used as a variable, but may hold {kind}."
    warn(Message("may_be_labels", problem, advice, *remedies))


def numbers_are_names(first: np.ndarray, rest: np.ndarray) -> bool | None:
    """Return whether the numbers `first` (p,) are a header for the rows `rest` (n, p), or None if unclear."""
    usable = np.isfinite(first) & np.isfinite(rest).any(axis=0)
    first, rest = first[usable], np.where(np.isfinite(rest), rest, np.nan)[:, usable]
    k = len(first)
    if k < 2 or len(np.unique(first)) < 0.8 * k:
        return False

    low, high = np.nanmin(rest, axis=0), np.nanmax(rest, axis=0)
    far = np.mean((first < 2 * low - high) | (first > 2 * high - low)) if len(rest) >= 5 else 0.0
    fractional = (rest % 1 > 0).sum(axis=0) >= 0.8 * np.isfinite(rest).sum(axis=0)
    whole_among_fractions = fractional.mean() if _whole(first) else 0.0
    rising = k >= 3 and (np.diff(first) > 0).all() and (np.diff(rest, axis=1) > 0).all(axis=1).mean() < 0.1
    if (far >= 0.8 and (_whole(first) or rising)) or (whole_among_fractions >= 0.8 and k >= 3):
        return True
    if rising and k >= 10:
        return True
    if far >= 0.5 or whole_among_fractions >= 0.5 or (rising and (k >= 6 or _evenly_spaced(first))):
        return None
    return False
