"""What a user can ask of a sweep, checked. Values may be text, as they come from flags and YAML."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any

import numpy as np

from pcg_dask._errors import InputError, unknown_choice
from pcg_dask.solver import SOLVERS

SCHEMES = ("bootstrap", "pairs", "subsample", "block", "kfold")
KEEP = ("precision", "frequencies")
MAX_GRID = 1000

_SCHEME_OF = {
    "subsample_size": "subsample",
    "block_length": "block",
    "repeats": "kfold",
    "contiguous": "kfold",
}


@dataclass(frozen=True)
class Settings:
    """The fields are the keywords of `sweep`, which describes them. Build it with `checked`."""

    rho: tuple[float, ...] | None = None
    c: tuple[float, ...] | None = None
    resampling: str = "bootstrap"
    resamples: int = 100
    seed: int = 0
    n_rho: int = 20
    edge_budget: int | None = None
    tol: float = 1e-4
    solver: str = "auto"
    max_iter: int | None = None
    keep: str = "precision"
    subsample_size: float | None = None
    block_length: int | None = None
    repeats: int = 1
    contiguous: bool = False

    @classmethod
    def checked(cls, given: Mapping[str, Any]) -> Settings:
        """Validate the settings; None stands for the default."""
        values = {name: _CHECKS[name](name, value) for name, value in given.items() if value is not None}
        if values.get("resampling") == "kfold":
            values.setdefault("resamples", 5)
        settings = cls(**values)
        settings._check_together()
        return settings

    @property
    def n_resamples(self) -> int:
        return self.resamples * self.repeats

    def _check_together(self) -> None:
        changed = {field.name for field in fields(self) if getattr(self, field.name) != field.default}
        for name, scheme in _SCHEME_OF.items():
            if name in changed and self.resampling != scheme:
                raise InputError(f"{name} applies only to resampling={scheme!r}. Drop it, or choose that.")
        for name in ("n_rho", "edge_budget"):
            if name in changed and self.rho is not None:
                raise InputError(
                    f"{name} shapes the default grid, which rho replaces. Give only one of them."
                )
        if self.n_rho > MAX_GRID:
            raise InputError(f"n_rho is limited to {MAX_GRID}; 20 to 50 is usual.")
        if self.resampling == "pairs" and self.resamples % 2:
            raise InputError(
                f"With resampling='pairs', resamples counts both halves, so {self.resamples} must be even."
            )
        if self.resampling == "kfold" and self.resamples < 2:
            raise InputError("With resampling='kfold', resamples is the number of folds: give at least 2.")
        if self.contiguous and self.repeats > 1:
            raise InputError("Contiguous folds are the same every time. Drop repeats, or contiguous.")


def _number(name: str, value: Any) -> float:
    try:
        number = math.nan if isinstance(value, bool | np.bool_) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name} must be a finite number, not {value!r:.60}.")
    return number


def whole_number(name: str, value: Any, least: int = 1) -> int:
    number = value if isinstance(value, Integral) and not isinstance(value, bool) else _number(name, value)
    if number != int(number) or number < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(number)


def _positive(name: str, value: Any) -> float:
    if (number := _number(name, value)) <= 0:
        raise InputError(f"{name} must be above 0, not {value!r}.")
    return number


def _grid(name: str, value: Any) -> tuple[float, ...]:
    if isinstance(value, str):
        value = value.split(",")
    elif not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0 or isinstance(value, Mapping):
        value = [value]
    grid = sorted({(_positive if name == "c" else _number)(name, item) for item in value})
    if not 1 <= len(grid) <= MAX_GRID:
        raise InputError(
            f"{name} needs from 1 to {MAX_GRID} values, not {len(grid)}. Omit it for the default."
        )
    if grid[0] < 0:
        raise InputError(f"{name} cannot be negative; got {grid[0]}.")
    return tuple(grid)


def _choice(name: str, value: Any) -> str:
    choices: Sequence[str] = {"resampling": SCHEMES, "keep": KEEP, "solver": SOLVERS}[name]
    if not isinstance(value, str) or value not in choices:
        raise unknown_choice(f"choice of {name}", value, choices)
    return value


def _switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r:.60}.")
    return bool(value)


def _size(name: str, value: Any) -> float:
    number = _positive(name, value)
    if number == 1:
        raise InputError(f"{name} must be a fraction below 1, or a number of rows above 1.")
    return number if number < 1 else whole_number(name, value, least=2)


_CHECKS: dict[str, Any] = {
    **dict.fromkeys(("rho", "c"), _grid),
    **dict.fromkeys(("resampling", "keep", "solver"), _choice),
    **dict.fromkeys(("resamples", "edge_budget", "max_iter", "block_length", "repeats"), whole_number),
    "seed": lambda name, value: whole_number(name, value, least=0),
    "n_rho": lambda name, value: whole_number(name, value, least=2),
    "tol": _positive,
    "subsample_size": _size,
    "contiguous": _switch,
}
SETTING_NAMES = tuple(_CHECKS)
