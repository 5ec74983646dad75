"""The flags that choose a rule, shared by `select` and `report`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import click

_OPTIONS = (
    click.option(
        "--rule",
        metavar="NAME",
        help="stability, pfer, stars, cv or ebic.  [default: cv for a kfold sweep, else stability]",
    ),
    click.option("--threshold", type=float, help="stability, pfer: the frequency that an edge must reach."),
    click.option("--rho", type=float, help="stability, pfer: keep to this penalty of the grid."),
    click.option("--c", type=float, help="Keep to this c of the grid."),
    click.option("--pfer", type=float, help="pfer: the most false edges to expect.  [default: 1]"),
    click.option("--bound", metavar="NAME", help="pfer: r-concave, unimodal or mb.  [default: r-concave]"),
    click.option("--instability", type=float, help="stars: the limit on instability.  [default: 0.05]"),
    click.option(
        "--one-se",
        is_flag=True,
        default=None,
        help="cv: the sparsest fit within a standard error of the best.",
    ),
    click.option(
        "--gamma", type=float, help="ebic: the extra penalty on edges; 0 gives BIC.  [default: 0.5]"
    ),
)


def selection_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add `rule` and the keywords of `select`, each None unless given."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command
