"""Which rule suits which resampling scheme, and which options each rule takes."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pcg_dask._errors import InputError, unknown_choice
from pcg_dask.selection.bounds import BOUNDS

_OPTIONS = {
    "stability": ("threshold", "rho", "c"),
    "pfer": ("pfer", "bound", "threshold", "rho", "c"),
    "stars": ("instability", "c"),
    "cv": ("one_se", "c"),
    "ebic": ("gamma", "c"),
}
RULES = tuple(_OPTIONS)

_RANGES: dict[str, tuple[Callable[[float], bool], str]] = {
    "threshold": (lambda x: 0 < x <= 1, "above 0 and at most 1"),
    "rho": (lambda x: x >= 0, "of at least 0"),
    "c": (lambda x: x > 0, "above 0"),
    "pfer": (lambda x: x > 0, "above 0"),
    "instability": (lambda x: 0 < x < 0.5, "between 0 and 0.5"),
    "gamma": (lambda x: x >= 0, "of at least 0"),
}


def check_options(
    rule: str | None, options: Mapping[str, Any], resampling: str
) -> tuple[str, dict[str, Any]]:
    """Refuse a rule or an option that cannot apply; this needs no finished sweep.

    Parameters
    ----------
    rule : str or None
        One of `RULES`, or None for the scheme's default.
    options : mapping
        The keywords of `select`. None means not given, and numbers may be text, as in YAML.
    resampling : str
        The sweep's resampling scheme.

    Returns
    -------
    rule : str
    options : dict
        The options that were given, as their proper types.
    """
    if rule is None:
        rule = "cv" if resampling == "kfold" else "stability"
    if rule not in RULES:
        raise unknown_choice("rule", rule, RULES)
    checked = {}
    for name, value in options.items():
        owners = [owner for owner in RULES if name in _OPTIONS[owner]]
        if not owners:
            raise unknown_choice("selection option", name, [*_RANGES, "bound", "one_se", "rule"])
        if value is None:
            continue
        if rule not in owners:
            raise InputError(
                f"The option {name} does not apply to the rule {rule!r}, which takes "
                f"{', '.join(_OPTIONS[rule])}. Drop it, or choose the rule {' or '.join(map(repr, owners))}."
            )
        checked[name] = _checked_value(name, value)
    _check_scheme(rule, checked.get("bound"), resampling)
    if checked.get("bound") in ("mb", "unimodal") and checked.get("threshold", 1) <= 0.5:
        raise InputError(f"The {checked['bound']} bound needs a threshold above 0.5.")
    return rule, checked


def _checked_value(name: str, value: Any) -> Any:
    is_flag = isinstance(value, bool | np.bool_)
    if name == "bound":
        if not isinstance(value, str) or value not in BOUNDS:
            raise unknown_choice("bound", value, BOUNDS)
        return value
    if name == "one_se":
        if not is_flag:
            raise InputError(f"one_se must be true or false, not {value!r}.")
        return bool(value)
    try:
        number = math.nan if is_flag or np.ndim(value) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    is_valid, expected = _RANGES[name]
    if not (math.isfinite(number) and is_valid(number)):
        raise InputError(f"{name} must be one number {expected}, not {value!r}.")
    return number


def _check_scheme(rule: str, bound: str | None, resampling: str) -> None:
    if rule == "cv" and resampling != "kfold":
        raise InputError(
            f"The rule 'cv' needs held-out rows, which {resampling!r} resampling does not score. "
            "Run a sweep with resampling='kfold' (--resampling kfold), or choose another rule."
        )
    if rule in ("stability", "stars") and resampling == "kfold":
        raise InputError(
            f"The rule {rule!r} does not suit a kfold sweep: the folds share most of their rows, so noise "
            "looks stable. Choose 'cv' or 'ebic', or run a sweep with resampling="
            f"{'subsample' if rule == 'stars' else 'bootstrap'!r}."
        )
    if rule == "pfer" and resampling != "pairs" and (resampling, bound) != ("subsample", "mb"):
        also = " For subsamples of at most half the rows, bound='mb' holds." * (resampling == "subsample")
        raise InputError(
            f"The bound on false edges holds for complementary half-samples, not for {resampling!r} "
            f"resampling. Run a sweep with resampling='pairs' (--resampling pairs).{also}"
        )
