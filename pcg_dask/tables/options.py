"""The settings that say how a table is read and prepared. Light: the command line imports it."""

from __future__ import annotations

import codecs
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from pcg_dask._errors import InputError, unknown_choice

MISSING = ("error", "listwise", "pairwise")
TRANSFORMS = ("none", "log", "rank", "clr")
SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "space": " ", "pipe": "|"}


def spell(name: str, value: object) -> str:
    """Write a setting as both Python and the command line take it, for a message."""
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return f"{name}={value} (--{'' if value else 'no-'}{flag})"
    plain = not isinstance(value, str) or value.replace("_", "").replace("-", "").isalnum()
    if value in ("N", "NAME", "CHAR"):
        return f"{name}={value} (--{flag} {value})"
    return f"{name}={value!r} (--{flag} {value if plain else repr(value)})"


@dataclass(frozen=True)
class TableOptions:
    """How to read and prepare a table; `read_table` describes each field. None means "detect it"."""

    columns: tuple[str, ...] | None = None
    drop: tuple[str, ...] | None = None
    most_variable: int | None = None
    groups: Any = None
    strata: Any = None
    missing: str = "error"
    transform: str = "none"
    pseudocount: float | None = None
    transpose: bool | None = None
    sheet: str | None = None
    variable: str | None = None
    header: bool | None = None
    row_names: bool | None = None
    skip_rows: int | None = None
    skip_footer: int | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    na_values: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            checked = field.default if value is None else _CHECKS[field.name](field.name, value)
            object.__setattr__(self, field.name, checked)
        if self.pseudocount is not None and self.transform not in ("log", "clr"):
            raise InputError(f"pseudocount needs {spell('transform', 'log')} or 'clr'.")

    @classmethod
    def from_mapping(cls, mapping: Mapping[str, Any]) -> TableOptions:
        """Build the options from keywords, flags or a config, suggesting the right key for a wrong one."""
        for key in mapping:
            if key not in _CHECKS:
                raise unknown_choice("option", key, _CHECKS)
        return cls(**mapping)

    @property
    def design_columns(self) -> dict[str, str]:
        """The columns named as groups or strata, by option."""
        given = {"groups": self.groups, "strata": self.strata}
        return {option: name for option, name in given.items() if isinstance(name, str)}


def _wrong(name: str, value: object, expected: str) -> InputError:
    shown = repr(value)[:60] if isinstance(value, str | Real) else f"a {type(value).__name__}"
    return InputError(f"{name} must be {expected}, not {shown}.")


def _name(name: str, value: object) -> str:
    if isinstance(value, bool):
        raise _wrong(name, value, "a name (in a config, put yes, no, on and off in quotes)")
    if not isinstance(value, str | Real):
        raise _wrong(name, value, "a name")
    return str(value)


def _names(name: str, value: object) -> tuple[str, ...]:
    if isinstance(value, Mapping):
        raise _wrong(name, value, "a list of names")
    if isinstance(value, str) or not isinstance(value, Iterable):
        return (_name(name, value),)
    return tuple(_name(name, item) for item in value)


def _name_or_labels(name: str, value: object) -> object:
    if isinstance(value, Mapping):
        raise _wrong(name, value, "a column's name or one label per row")
    return _name(name, value) if isinstance(value, str) or not isinstance(value, Iterable) else value


def _switch(name: str, value: object) -> bool:
    # pandas' header=0 means "there is a header", so a number must not pass as a truth value.
    if not isinstance(value, bool):
        raise _wrong(name, value, "true or false")
    return value


def _count(name: str, value: object) -> int:
    least = 2 if name == "most_variable" else 0
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise _wrong(name, value, f"a whole number of at least {least}")
    return int(value)


def _amount(name: str, value: Any) -> float:
    try:
        amount = float(value)  # YAML 1.1 reads 1e-6 as text
    except (TypeError, ValueError):
        amount = math.nan
    if isinstance(value, bool) or not 0 <= amount < math.inf:
        raise _wrong(name, value, "a number of at least 0")
    return amount


def _choice(name: str, value: object) -> str:
    choices = {"missing": MISSING, "transform": TRANSFORMS}[name]
    if _name(name, value) not in choices:
        raise unknown_choice(f"choice of {name}", value, choices)
    return str(value)


def _separator(name: str, value: object) -> str:
    mark = {**SEPARATORS, "\\t": "\t"}.get(_name(name, value), str(value))
    if len(mark) != 1 or mark in '"\r\n':
        raise _wrong(name, value, f"one character or one of {', '.join(SEPARATORS)}")
    return mark


def _decimal(name: str, value: object) -> str:
    if _name(name, value) not in (".", ","):
        raise _wrong(name, value, "'.' or ','")
    return str(value)


def _encoding(name: str, value: object) -> str:
    try:
        "a".encode(_name(name, value))
    except (LookupError, ValueError):
        raise _wrong(name, value, "a text encoding such as utf-8, utf-16 or cp1252") from None
    return codecs.lookup(str(value)).name


_CHECKS = {
    **dict.fromkeys(("columns", "drop", "na_values"), _names),
    **dict.fromkeys(("most_variable", "skip_rows", "skip_footer"), _count),
    **dict.fromkeys(("groups", "strata"), _name_or_labels),
    **dict.fromkeys(("missing", "transform"), _choice),
    **dict.fromkeys(("transpose", "header", "row_names"), _switch),
    **dict.fromkeys(("sheet", "variable"), _name),
    "pseudocount": _amount,
    "separator": _separator,
    "decimal": _decimal,
    "encoding": _encoding,
}
