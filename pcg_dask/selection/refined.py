"""The rule `refined`: a stepwise search, without a penalty, from one fit on all rows."""

from __future__ import annotations

from pcg_dask._messages import Message
from pcg_dask._wording import plural
from pcg_dask.selection.chance import no_signal, signal_details
from pcg_dask.selection.choice import Choice
from pcg_dask.selection.grid import Grid, rule_remedy
from pcg_dask.selection.pair_evidence import PairEvidence

_MOSTLY_CHANCE = 0.5


def refined(grid: Grid) -> Choice:
    """Keep the edges that the search ends with, unless the variables could all be independent."""
    evidence = grid.required_evidence()
    rows, cols = evidence.refined()
    if not evidence.has_signal:
        return no_signal(grid, rows, cols, signal_details(evidence, 0), PairEvidence.refined)
    method = (
        "Starting from the fit on all rows with about one edge for each variable, edges were added and "
        "removed without a penalty, until each improved the regressions of its two variables on their "
        "neighbours by more than a likelihood-ratio threshold. The threshold was calibrated against chance, "
        "for each sign, and was lower for the edges of hubs and for those of a denser fit."
    )
    if grid.n_unpenalised:
        method += " Unpenalised pairs were kept regardless."
    chance, warnings = evidence.search[2], []
    if not len(rows):
        warnings.append("The variables are not independent, but no single edge is clear. Use more samples.")
    elif chance > _MOSTLY_CHANCE * len(rows):
        problem = (
            f"The rule 'refined' kept {plural(len(rows), 'edge')}, where chance alone would pass its threshold "
            f"{chance:,.0f} times: many of them are accidents."
        )
        surer = rule_remedy("fdr" if evidence.probabilities is None else "probable")
        warnings.append(Message("refined_by_chance", problem, "Use {}.", surer))
    return Choice(rows, cols, method, signal_details(evidence, chance), warnings, PairEvidence.refined)
