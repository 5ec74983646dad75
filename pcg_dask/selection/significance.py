"""The rules that keep the pairs whose tests are significant: `fdr`, and `pfer` by Bonferroni's inequality."""

from __future__ import annotations

from functools import partial

from pcg_dask._messages import Message, Remedy
from pcg_dask.selection.choice import Choice
from pcg_dask.selection.grid import Grid
from pcg_dask.selection.pair_evidence import PairEvidence


def fdr(grid: Grid, fdr: float = 0.1) -> Choice:
    """Keep the pairs whose q-value is at most `fdr`."""
    repeat = partial(PairEvidence.with_q_value, most=fdr)
    rows, cols = repeat(grid.required_evidence())
    method = (
        f"The network holds the pairs with a q-value of at most {fdr:g}, which limits the expected share "
        "of false edges to that."
    )
    warnings = grid.test_warnings() + ([] if len(rows) else [none_sure("fdr", fdr)])
    return Choice(rows, cols, method, {"fdr": fdr}, warnings, repeat)


def bonferroni(grid: Grid, pfer: float) -> Choice:
    """Keep the pairs whose p-value is at most `pfer` over the number of pairs."""
    n_pairs, level = grid.p * (grid.p - 1) // 2, pfer_level(grid, pfer)
    repeat = partial(PairEvidence.with_p_value, most=level)
    (rows, cols), achieved = repeat(grid.required_evidence()), level * n_pairs
    method = (
        f"The network holds the pairs with a p-value of at most {level:.3g}, which by Bonferroni's "
        f"inequality limits the expected number of false edges among {n_pairs} pairs to {achieved:.3g}."
    )
    details = {
        "pfer": pfer,
        "bound": "Bonferroni",
        "achieved_pfer": achieved,
        "assumptions": ("the p-values hold",),
    }
    warnings = grid.test_warnings() + ([] if len(rows) else [none_sure("pfer", pfer)])
    return Choice(rows, cols, method, details, warnings, repeat)


def pfer_level(grid: Grid, pfer: float) -> float:
    """Return the largest p-value that an edge may have. Among a few pairs, it is capped at a usual level."""
    return min(pfer / (grid.p * (grid.p - 1) // 2), 0.05 * max(pfer, 1), 0.5)


def none_sure(option: str, value: float) -> Message:
    problem, larger = f"No edge is sure enough for {option} = {value:g}.", Remedy(option, **{option: "N"})
    return Message("none_sure", problem, "Allow a larger {}, or use more samples.", larger)
