"""The rule `probable`: the pairs that are most probably edges, after averaging over graphs."""

from functools import partial

from pcg_dask._messages import Message, Remedy
from pcg_dask.inference.edge_probabilities import MOST_CHAINS, EdgeProbabilities
from pcg_dask.selection.chance import no_signal, signal_details
from pcg_dask.selection.choice import Choice
from pcg_dask.selection.grid import Grid
from pcg_dask.selection.pair_evidence import PairEvidence

_MOST_UNSETTLED = 0.1


def probable(grid: Grid, probability: float | None = None) -> Choice:
    """Keep the pairs that reach `probability`; by default, as many as make the expected F1 score largest."""
    probabilities, evidence = grid.required_probabilities(), grid.required_evidence()
    repeat = partial(PairEvidence.probable, least=probability)
    rows, cols = repeat(evidence)
    cut = probability or probabilities.cut
    details = signal_details(evidence, (1 - probabilities.at(rows, cols)).sum()) | {"probability": cut}
    if probability is None and not evidence.has_signal:
        return no_signal(grid, rows, cols, details, repeat)
    why = "" if probability else ", a cut chosen for the largest expected F1 score"
    method = f"The network holds the pairs with a probability of at least {cut:.2g}{why}."
    warnings: list[str] = []
    if not len(rows):
        problem = f"No pair has a probability of {cut:.2g}."
        lower = Remedy("a lower probability", probability="N")
        warnings.append(Message("none_probable", problem, "Use more samples, or give {}.", lower))
    elif is_unsettled(probabilities.unsettled, len(rows)) and grid.ds.attrs["complete"]:
        warnings.append(_unsettled(probabilities, grid.spec.n_resamples))
    return Choice(rows, cols, method, details, warnings, repeat)


def is_unsettled(share: float, n_edges: int) -> bool:
    """Say whether it matters that a rerun would replace this share of the edges."""
    return share > _MOST_UNSETTLED and share * n_edges > 1


def _unsettled(probabilities: EdgeProbabilities, resamples: int) -> Message:
    problem = (
        f"The chains disagree: running them anew would change {probabilities.unsettled:.0%} of the edges."
    )
    if probabilities.n_chains == MOST_CHAINS:
        return Message(
            "unsettled", problem, "Only more rows would settle them. Keep to the most probable edges."
        )
    more = Remedy(resamples=max(4 * resamples, 100))
    return Message(
        "unsettled", problem, "Run the same sweep with {}, which keeps its fits and adds chains.", more
    )
