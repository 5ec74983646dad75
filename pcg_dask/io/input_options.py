"""The options that say how an input is read, and which of its columns are variables."""

import codecs
import csv
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import partial
from typing import Annotated, Any

from pcg_dask._checks import text, texts, whole, wrong
from pcg_dask._options import Option, Options
from pcg_dask._wording import listing, quote

SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "space": " ", "pipe": "|"}
GIVEN_LABELS = "(a label for each row)"

_CONDITION = re.compile(r'((?:"[^"]*")+|[^="]*[^="<>!])=(?!=)(.+)', re.DOTALL)

_Input = partial(Option, in_fingerprint=True)


def _name_or_labels(name: str, value: object) -> object:
    if isinstance(value, Mapping):
        raise wrong(name, value, "a column's name or one label per row")
    return text(name, value) if isinstance(value, str) or not isinstance(value, Iterable) else value


def _names_or_table(name: str, value: Any) -> object:
    if isinstance(value, os.PathLike):
        return (os.fspath(value),)
    is_table = hasattr(value, "shape") and type(value).__name__ != "Index"
    if is_table or isinstance(value, Mapping):
        return value
    if isinstance(value, list | tuple) and not all(isinstance(item, str) for item in value):
        return list(value)
    return texts(name, value) or None


def as_scale(answers: Iterable[str]) -> str:
    """Join answers with commas, quoting those that hold one."""
    return ",".join(_quoted(each, ",") for each in answers)


def _quoted(text: str, special: str) -> str:
    return '"{}"'.format(text.replace('"', '""')) if {*text} & {*special, '"'} else text


def _split(joined: str) -> list[str]:
    return [each.strip() for each in next(csv.reader([re.sub(r"\s", " ", joined)], skipinitialspace=True))]


def _scales(name: str, value: Any) -> tuple[str, ...]:
    """Accept one scale or several, each as a list or as text with commas."""
    entries = list(value) if isinstance(value, list | tuple) else list(texts(name, value))
    if not all(isinstance(entry, list | tuple) or "," in text(name, entry) for entry in entries):
        entries = [entries]
    scales = tuple(entry if isinstance(entry, str) else as_scale(texts(name, entry)) for entry in entries)
    for answers in map(_split, scales or [""]):
        if not 2 <= len({answer.casefold() for answer in answers if answer}) == len(answers):
            raise wrong(name, as_scale(answers), "two or more different answers, from lowest to highest")
    return scales


def _conditions(name: str, value: Any) -> tuple[str, ...] | None:
    """Accept a mapping from columns to labels, or the flag's texts, and return such texts."""
    expected = "columns and the labels to keep, as in {'arm': ['drug', 'placebo']} or arm=drug,placebo"
    if not isinstance(value, Mapping | str | list | tuple):
        raise wrong(name, value, expected)
    entries = []
    for column, labels in value.items() if isinstance(value, Mapping) else ():
        several = list(labels) if isinstance(labels, Iterable) and not isinstance(labels, str) else [labels]
        if isinstance(labels, Mapping) or any(each is None or callable(each) for each in several):
            raise wrong(name, labels, expected)
        spelled = (str(each).removesuffix(" 00:00:00") for each in several)
        entries.append(f"{_quoted(str(column), '=<>!')}={as_scale(spelled)}")
    for entry in (entries := entries if isinstance(value, Mapping) else list(texts(name, value))):
        if not _CONDITION.fullmatch(entry) or not any(_condition(entry)[1]):
            raise wrong(name, entry, f"{expected}; it takes no expression")
    return tuple(entries) or None


def _condition(entry: str) -> tuple[str, list[str]]:
    column, labels = _CONDITION.findall(entry)[0]
    return _split(column)[0] if column.startswith('"') else column.strip(), _split(labels)


def _pivot(name: str, value: object) -> str:
    columns = _split(value) if isinstance(value, str) else texts(name, value)
    if len(set(filter(None, columns))) < max(len(columns), 3):
        raise wrong(name, value, "the columns of the samples, of the variables' names and of the values")
    return as_scale(columns)


def matches(name: str, pattern: str) -> bool:
    """Match a name to a pattern in which only * is special, since names such as "mass [kg]" are common."""
    return fnmatchcase(name, re.sub(r"[\[?]", r"[\g<0>]", pattern))


def _separator(name: str, value: object) -> str:
    mark = {**SEPARATORS, "\\t": "\t"}.get(text(name, value), str(value))
    if len(mark) != 1 or mark in '"\r\n':
        raise wrong(name, value, f"one character or one of {', '.join(SEPARATORS)}")
    return mark


def _decimal(name: str, value: object) -> str:
    if text(name, value) not in (".", ","):
        raise wrong(name, value, "'.' or ','")
    return str(value)


def _encoding(name: str, value: object) -> str:
    try:
        "a".encode(text(name, value))
    except (LookupError, ValueError):
        raise wrong(name, value, "a text encoding such as utf-8, utf-16 or cp1252") from None
    return codecs.lookup(str(value)).name


@dataclass(frozen=True, kw_only=True)
class InputOptions(Options):
    """None means "detect it"."""

    columns: Annotated[
        Iterable[str] | None,
        _Input("Use only these columns; * matches any text.", texts, "A,B", repeatable=True),
    ] = None
    drop: Annotated[
        Iterable[str] | None,
        _Input("Leave out these columns; * matches any text.", texts, "A,B", repeatable=True),
    ] = None
    where: Annotated[
        Mapping[str, Any] | Iterable[str] | None,
        _Input(
            "Keep only the rows with these labels.", _conditions, "COLUMN=A,B", methods="", repeatable=True
        ),
    ] = None
    groups: Annotated[
        str | Iterable[object] | None,
        _Input("Rows with the same label in this column are resampled together.", _name_or_labels, "COLUMN"),
    ] = None
    strata: Annotated[
        str | Iterable[object] | None,
        _Input("Resample within each label of this column.", _name_or_labels, "COLUMN"),
    ] = None
    covariates: Annotated[
        Any,
        Option(
            "Regress these columns out of the variables. Or a table of its own, or its file and the "
            "columns to take from it, joined on the row labels.",
            _names_or_table,
            "A,B",
            methods="",
            repeatable=True,
        ),
    ] = None
    n: Annotated[
        int | None,
        Option(
            "The input is a correlation or covariance matrix of this many samples.",
            whole(3),
            methods="The input was a correlation or covariance matrix; resampling was parametric, from {} "
            "Gaussian rows drawn to have exactly its correlations.",
        ),
    ] = None
    transpose: Annotated[bool | None, _Input("The variables are in rows.")] = None
    pivot: Annotated[
        str | Iterable[str] | None,
        _Input(
            "The table is long: these columns hold each row's sample, its variable's name, and the value.",
            _pivot,
            "SAMPLE,NAME,VALUE",
        ),
    ] = None
    sheet: Annotated[
        str | int | None, _Input("The workbook's sheet, by name or counted from 1.", text, "NAME")
    ] = None
    variable: Annotated[
        str | None, _Input("The array, object or AnnData layer to read, if there are several.", text, "NAME")
    ] = None
    header: Annotated[bool | None, _Input("The first row holds names. Detected by default.")] = None
    row_names: Annotated[
        bool | None,
        _Input("The first column labels the rows; if false, no column of numbers does. Detected by default."),
    ] = None
    skip_rows: Annotated[int | None, _Input("Lines above the header. Detected by default.", whole(0))] = None
    skip_footer: Annotated[
        int | None, _Input("Non-empty rows below the data. Detected by default.", whole(0))
    ] = None
    separator: Annotated[
        str | None, _Input("A character, or tab or space. Detected by default.", _separator, "CHAR")
    ] = None
    decimal: Annotated[
        str | None, _Input("The decimal mark, '.' or ','. Detected by default.", _decimal, "CHAR")
    ] = None
    encoding: Annotated[
        str | None, _Input("The text encoding, such as cp1250. Detected by default.", _encoding, "NAME")
    ] = None
    na_values: Annotated[
        Iterable[str | float] | None,
        _Input("Further codes for a missing value, such as -99.", texts, "TEXT", repeatable=True),
    ] = None
    levels: Annotated[
        Iterable[str] | Iterable[Iterable[str]] | None,
        _Input(
            "Code worded answers as 1, 2, 3, ... in this order. Give one list for each scale.",
            _scales,
            "LOW,..,HIGH",
            methods="",
            repeatable=True,
        ),
    ] = None

    @property
    def scales(self) -> list[list[str]]:
        return [_split(str(scale)) for scale in self.levels or ()]

    @property
    def conditions(self) -> list[tuple[str, list[str]]]:
        """Each column in `where`, with the labels to keep."""
        return [_condition(entry) for entry in self.where or ()]

    @property
    def pivot_columns(self) -> list[str]:
        return _split(str(self.pivot)) if self.pivot else []

    @property
    def missing_codes(self) -> list[float]:
        """The entries of `na_values` that are numbers."""
        codes = []
        for code in self.na_values or ():
            with suppress(ValueError):
                codes.append(float(code))
        return codes

    @property
    def design_columns(self) -> dict[str, str]:
        """Map each column that is named as a covariate, group or stratum to the option that names it."""
        given = {"strata": self.strata, "groups": self.groups}
        entries = self.covariate_names
        names = [*entries, *(name.strip() for entry in entries for name in entry.split(","))]
        return dict.fromkeys(filter(None, names), "covariates") | {
            name: option for option, name in given.items() if isinstance(name, str)
        }

    @property
    def label_columns(self) -> dict[str, str]:
        """`design_columns`, and the columns whose labels choose or arrange the rows."""
        choosing = {name: "where" for name, _ in self.conditions}
        return choosing | dict.fromkeys(self.pivot_columns[:-1], "pivot") | self.design_columns

    @property
    def covariate_names(self) -> tuple[str, ...]:
        return self.covariates if isinstance(self.covariates, tuple) else ()

    def needing_samples(self) -> list[str]:
        """Name the options given that cannot apply to a covariance matrix."""
        return [
            name for name in self.changed() if name in ("where", "pivot", "groups", "strata", "covariates")
        ]

    def design_among(self, names: Sequence[str]) -> dict[int, str]:
        """Map the position of each of `label_columns` among `names` to its option."""
        design = self.label_columns
        patterns = [name for name in design if "*" in name and design[name] == "covariates"]
        patterns = [pattern for pattern in patterns if pattern not in names]
        return {
            j: design.get(name, "covariates")
            for j, name in enumerate(names)
            if name in design or any(matches(name, pattern) for pattern in patterns)
        }

    def sentences(self) -> Iterator[str]:
        for name, labels in self.conditions:
            yield f"Only rows with {quote(name)} equal to {' or '.join(map(quote, labels))} were used."
        if self.covariates is not None:
            named = f" ({listing(self.covariate_names, 20)})" if self.covariate_names else ""
            yield f"Covariates{named} were regressed out of every variable, within each resample."
        for scale in self.scales:
            yield f"The answers {listing(scale, len(scale))} were coded 1 to {len(scale)}."
        yield from super().sentences()
