"""The selection rules, and which of them suits a sweep."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from pcg_dask._errors import InputError
from pcg_dask._messages import Message, Remedy
from pcg_dask.selection.choice import Choice
from pcg_dask.selection.likelihood import cross_validation, ebic
from pcg_dask.selection.pfer import check_bound, pfer
from pcg_dask.selection.probable import probable
from pcg_dask.selection.refined import refined
from pcg_dask.selection.select_options import SelectOptions
from pcg_dask.selection.significance import fdr
from pcg_dask.selection.stability import stability
from pcg_dask.selection.stars import stars
from pcg_dask.workflow.planning.spec import Spec


@dataclass(frozen=True)
class Rule:
    """`choose` takes the grid and those of `options` that were given; `rho` and `c` narrow the grid instead."""

    choose: Callable[..., Choice]
    options: tuple[str, ...]
    # Refuses a sweep that the rule cannot judge.
    check: Callable[[SelectOptions, Spec], None] = lambda *_: None


def _unsuited(problem: str, resampling: str) -> InputError:
    advice, default = "Run a sweep with {}, or {}.", Remedy("leave the rule to its default", rule=None)
    return InputError(Message("unsuited_rule", problem, advice, Remedy(resampling=resampling), default))


def _needs_held_out_rows(_: SelectOptions, spec: Spec) -> None:
    if not spec.scheme.holds_out:
        problem = f"The rule 'cv' needs held-out rows, which {spec.resampling!r} resampling does not score."
        raise _unsuited(problem, "kfold")


def _needs_frequencies(options: SelectOptions, spec: Spec) -> None:
    if reason := spec.scheme.unsuited_to_stability:
        problem = f"The rule {options.rule!r} does not suit a {spec.resampling} sweep: {reason}."
        raise _unsuited(problem, "subsample" if options.rule == "stars" else "bootstrap")


def _needs_bound(options: SelectOptions, spec: Spec) -> None:
    if options.changed().keys() & {"bound", "threshold", "rho"}:
        check_bound(options.bound, options.threshold, spec)


RULES = {
    "probable": Rule(probable, ("probability", "c")),
    "refined": Rule(refined, ("c",)),
    "fdr": Rule(fdr, ("fdr", "c")),
    "stability": Rule(stability, ("threshold", "rho", "c"), _needs_frequencies),
    "pfer": Rule(pfer, ("pfer", "bound", "threshold", "rho", "c"), _needs_bound),
    "stars": Rule(stars, ("instability", "c"), _needs_frequencies),
    "cv": Rule(cross_validation, ("one_se", "c"), _needs_held_out_rows),
    "ebic": Rule(ebic, ("gamma", "c")),
}


def _default_rule(options: SelectOptions, spec: Spec, default: str) -> str:
    given = options.changed().keys()
    if "probability" in given:
        return "probable"
    if rates := sorted(given & {"fdr", "pfer"}):
        return rates[0]
    if spec.scheme.holds_out:
        return "cv"
    if spec.n_resamples == 1:
        return "ebic"
    return "stability" if given & set(RULES["stability"].options) else default


def _suits(rule: str, options: SelectOptions, spec: Spec) -> bool:
    try:
        RULES[rule].check(options, spec)
    except InputError:
        return False
    return options.changed().keys() <= {"rule", *RULES[rule].options}


def rule_for(options: SelectOptions, spec: Spec, default: str = "probable") -> str:
    """Name the rule to apply, and refuse a rule or an option that cannot; this needs no finished sweep."""
    rule = options.rule or _default_rule(options, spec, default)
    if foreign := sorted(options.changed().keys() - {"rule", *RULES[rule].options}):
        takes = ", ".join(RULES[rule].options)
        problem = f"The option {foreign[0]} does not apply to the rule {rule!r}, which takes {takes}."
        others = [Remedy(f"the rule {name!r}", rule=name) for name in RULES if _suits(name, options, spec)]
        advice = "{}, or choose " + " or ".join(["{}"] * len(others)) + "." if others else "{}."
        drop = Remedy("Drop it", **dict.fromkeys(foreign))
        raise InputError(Message("foreign_option", problem, advice, drop, *others))
    RULES[rule].check(options, spec)
    return rule
