"""The rule `refined`: a stepwise search, without a penalty, from one fit on all rows."""

from __future__ import annotations

from pcg_dask.selection.chance import no_network
from pcg_dask.selection.choice import Choice
from pcg_dask.selection.grid import Grid


def refined(grid: Grid) -> Choice:
    """Keep the edges that the search ends with, unless the variables could all be independent."""
    evidence = grid.required_evidence()
    (rows, cols), has_signal, p_value = evidence.refined(), evidence.has_signal, evidence.independence_p_value
    chance = evidence.search[2] if has_signal else 0.0
    details = {"has_signal": has_signal, "independence_p_value": p_value, "chance_edges": chance}
    if not has_signal:
        finding = f"the variables could be independent (p = {p_value:.2g}), and no pair stands out from noise"
        aside = " beyond the unpenalised pairs" if len(rows) else ""
        method = f"No edge was selected{aside}, because {finding}."
        return Choice(rows, cols, method, details, [no_network(grid, finding)])
    method = (
        "Starting from the fit on all rows with about one edge for each variable, edges were added and "
        "removed without a penalty, until each improved the regressions of its two variables on their "
        "neighbours by more than a likelihood-ratio threshold. The threshold was calibrated against chance, "
        "for each sign, and was lower for the edges of hubs and for those of a denser fit."
    )
    if grid.n_unpenalised:
        method += " Unpenalised pairs were kept regardless."
    unclear = "The variables are not independent, but no single edge is clear. Use more samples."
    return Choice(rows, cols, method, details, [] if len(rows) else [unclear])
