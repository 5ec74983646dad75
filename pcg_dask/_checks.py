"""The validators of arguments. Each takes a name and a value, and returns the value in its proper type.

Numbers may be text, as they are in flags and YAML.
"""

import math
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

from pcg_dask._errors import InputError, unknown_choice

Check = Callable[[str, Any], Any]

MAX_GRID = 1000


def wrong(name: str, value: object, expected: str) -> InputError:
    shown = f"{value!r:.60}" if isinstance(value, str | Real | None) else f"a {type(value).__name__}"
    return InputError(f"{name} must be {expected}, not {shown}.")


def _is_switch(value: object) -> bool:
    numpy = sys.modules.get("numpy")
    return isinstance(value, bool) or (numpy is not None and isinstance(value, numpy.bool_))


def _as_float(value: Any) -> float:
    try:
        return math.nan if _is_switch(value) or getattr(value, "ndim", 0) > 0 else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def number(accepts: Callable[[float], bool], expected: str) -> Callable[[str, Any], float]:
    def check(name: str, value: Any) -> float:
        if not math.isfinite(found := _as_float(value)) or not accepts(found):
            raise wrong(name, value, f"a finite number {expected}")
        return found

    return check


positive = number(lambda x: x > 0, "above 0")
non_negative = number(lambda x: x >= 0, "of at least 0")
share = number(lambda x: 0 < x <= 1, "above 0 and at most 1")


def whole(least: int) -> Callable[[str, Any], int]:
    def check(name: str, value: Any) -> int:
        found: Any = value if isinstance(value, Integral) and not _is_switch(value) else _as_float(value)
        if not least <= found < math.inf or found != int(found):
            raise wrong(name, value, f"a whole number of at least {least}")
        return int(found)

    return check


def grid_of(each: Check) -> Callable[[str, Any], tuple[float, ...]]:
    """Accept one number or several, and sort them."""

    def check(name: str, value: Any) -> tuple[float, ...]:
        if (
            not isinstance(value, Iterable)
            or getattr(value, "ndim", 1) == 0
            or isinstance(value, Mapping | str)
        ):
            value = [value]
        parts = (item.split(",") if isinstance(item, str) else [item] for item in value)
        grid = sorted({each(name, item) for part in parts for item in part})
        if not 1 <= len(grid) <= MAX_GRID:
            raise InputError(
                f"{name} needs from 1 to {MAX_GRID} values, not {len(grid)}. Omit it for the default."
            )
        return tuple(grid)

    return check


def switch(name: str, value: object) -> bool:
    # pandas' header=0 means "there is a header", so a number must not pass as a truth value.
    if not _is_switch(value):
        raise wrong(name, value, "true or false")
    return bool(value)


def one_of(choices: Sequence[str]) -> Callable[[str, Any], Any]:
    def check(name: str, value: Any) -> Any:
        if not isinstance(value, str) or value not in choices:
            raise unknown_choice(f"choice of {name}", value, choices)
        return str(value)

    return check


def text(name: str, value: object) -> str:
    if isinstance(value, bool):
        raise wrong(name, value, "a name (in a config, put true and false in quotes)")
    if not isinstance(value, str | Real):
        raise wrong(name, value, "a name")
    return str(value)


def texts(name: str, value: object) -> tuple[str, ...]:
    if isinstance(value, Mapping):
        raise wrong(name, value, "a list of names")
    if isinstance(value, str) or not isinstance(value, Iterable):
        return (text(name, value),)
    return tuple(text(name, item) for item in value)
