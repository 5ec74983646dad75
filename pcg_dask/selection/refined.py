"""The rule `refined`: a stepwise search, without a penalty, from one fit on all rows."""

from __future__ import annotations

from pcg_dask.selection.chance import independence_p_value, no_network
from pcg_dask.selection.choice import Choice
from pcg_dask.selection.grid import Grid

# The level of each of the two tests that tell a signal from noise.
_SIGNAL_LEVEL = 0.005


def refined(grid: Grid) -> Choice:
    """Keep the edges that the search ends with, unless the variables could all be independent."""
    tests, attrs = grid.required_tests(), grid.ds.attrs
    # Many weak edges show in the first test, and a few strong ones in the second.
    p_value = independence_p_value(attrs["mean_squared_correlation"], grid.p, attrs["independent_n"])
    has_signal = bool(min(p_value, tests.p_value.min() * tests.n_pairs) < _SIGNAL_LEVEL)
    chance = tests.chance_edges if has_signal else 0.0
    details = {"has_signal": has_signal, "independence_p_value": p_value, "chance_edges": chance}
    if not has_signal:
        finding = f"the variables could be independent (p = {p_value:.2g}), and no pair stands out from noise"
        known = grid.weights_at(*tests.graph.ends) == 0
        aside = " beyond the unpenalised pairs" if known.any() else ""
        method = f"No edge was selected{aside}, because {finding}."
        return Choice(*grid.tested_pairs(known), method, details, [no_network(grid, finding)])
    method = (
        "Starting from the fit on all rows with about one edge for each variable, edges were added and "
        "removed without a penalty, until each improved the regressions of its two variables on their "
        "neighbours by more than a likelihood-ratio threshold. The threshold was calibrated against chance, "
        "for each sign, and was lower for the edges of hubs and for those of a denser fit."
    )
    if grid.n_unpenalised:
        method += " Unpenalised pairs were kept regardless."
    unclear = "The variables are not independent, but no single edge is clear. Use more samples."
    return Choice(
        *grid.tested_pairs(tests.refined), method, details, [] if tests.refined.any() else [unclear]
    )
