"""The selection rules, which of them suits a sweep, and the network that one gives."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from pcg_dask._errors import InputError
from pcg_dask.selection.grid import Choice
from pcg_dask.selection.likelihood import cross_validation, ebic
from pcg_dask.selection.pfer import check_bound, pfer
from pcg_dask.selection.refined import fdr, refined
from pcg_dask.selection.select_options import SelectOptions
from pcg_dask.selection.stability import stability
from pcg_dask.selection.stars import stars
from pcg_dask.workflow.planning.spec import Spec


@dataclass(frozen=True)
class Rule:
    """`choose` takes the grid and those of `options` that were given; `rho` and `c` narrow the grid instead."""

    choose: Callable[..., Choice]
    options: tuple[str, ...]
    # Refuses a sweep that the rule cannot judge. It gets the rule's name, its options and the sweep's.
    check: Callable[[str, SelectOptions, Spec], None] = lambda *_: None


def _needs_held_out_rows(rule: str, _: SelectOptions, spec: Spec) -> None:
    if not spec.scheme.holds_out:
        raise InputError(
            f"The rule {rule!r} needs held-out rows, which {spec.resampling!r} resampling does not score. "
            "Run a sweep with resampling='kfold' (--resampling kfold), or choose another rule."
        )


def _needs_frequencies(rule: str, _: SelectOptions, spec: Spec) -> None:
    if reason := spec.scheme.unsuited_to_stability:
        raise InputError(
            f"The rule {rule!r} does not suit a {spec.resampling} sweep: {reason}. Leave the rule to its "
            f"default, or run a sweep with resampling={'subsample' if rule == 'stars' else 'bootstrap'!r}."
        )


def _needs_bound(_: str, options: SelectOptions, spec: Spec) -> None:
    if options.changed().keys() & {"bound", "threshold", "rho"}:
        check_bound(options.bound, options.threshold, spec)


RULES = {
    "refined": Rule(refined, ("c",)),
    "fdr": Rule(fdr, ("fdr", "c")),
    "stability": Rule(stability, ("threshold", "rho", "c"), _needs_frequencies),
    "pfer": Rule(pfer, ("pfer", "bound", "threshold", "rho", "c"), _needs_bound),
    "stars": Rule(stars, ("instability", "c"), _needs_frequencies),
    "cv": Rule(cross_validation, ("one_se", "c"), _needs_held_out_rows),
    "ebic": Rule(ebic, ("gamma", "c")),
}


def _default_rule(options: SelectOptions, spec: Spec, first_format: bool) -> str:
    given = options.changed().keys()
    if rates := sorted(given & {"fdr", "pfer"}):
        return rates[0]
    if spec.scheme.holds_out:
        return "cv"
    if spec.n_resamples == 1:
        return "ebic"
    return "stability" if first_format or given & set(RULES["stability"].options) else "refined"


def rule_for(options: SelectOptions, spec: Spec, first_format: bool = False) -> str:
    """Name the rule to apply, and refuse a rule or an option that cannot; this needs no finished sweep."""
    rule = options.rule or _default_rule(options, spec, first_format)
    for name in sorted(options.changed().keys() - {"rule", *RULES[rule].options}):
        owners = [repr(owner) for owner in RULES if name in RULES[owner].options]
        raise InputError(
            f"The option {name} does not apply to the rule {rule!r}, which takes "
            f"{', '.join(RULES[rule].options)}. Drop it, or choose the rule {' or '.join(owners)}."
        )
    RULES[rule].check(rule, options, spec)
    return rule
