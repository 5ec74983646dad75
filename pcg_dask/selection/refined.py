"""The rules that choose edges from the correlations of all rows: refined, fdr, and pfer by tests."""

from __future__ import annotations

from typing import Any

import numpy as np

from pcg_dask.selection.chance import independence_p_value
from pcg_dask.selection.grid import Choice, Grid, cells_of

# The level of each of the two tests that tell a signal from noise.
_SIGNAL_LEVEL = 0.005
# In the choice of a cell, an edge that its fit lacks counts as much as this many that the fit adds.
_COST_OF_LACK = 9


def refined(grid: Grid) -> Choice:
    """Keep the edges that unpenalised steps leave, unless the variables could all be independent."""
    tests, attrs = grid.required_tests(), grid.ds.attrs
    # Many weak edges show in the first test, and a few strong ones in the second.
    p_value = independence_p_value(attrs["mean_squared_correlation"], grid.p, attrs["independent_n"])
    has_signal = bool(min(p_value, tests.p_value.min() * tests.n_pairs) < _SIGNAL_LEVEL)
    details = {
        "has_signal": has_signal,
        "independence_p_value": p_value,
        "chance_edges": tests.chance_edges * has_signal,
    }
    if not has_signal:
        finding = f"the variables could be independent (p = {p_value:.2g}), and no pair stands out from noise"
        warning = (
            f"No network was selected: {finding}. More samples may show one. To list the most stable "
            "edges all the same, give a threshold."
        )
        known = grid.weights_at(*tests.graph.ends) == 0
        aside = " beyond the unpenalised pairs" * bool(known.any())
        return _choice(grid, known, f"No edge was selected{aside}, because {finding}.", details, [warning])
    method = (
        "Starting from the fit on all rows with about one edge for each variable, edges were added and "
        "removed without a penalty, until each improved the regressions of its two variables on their "
        "neighbours by more than a likelihood-ratio threshold. The threshold was calibrated against chance, "
        "for each sign, and was lower for the edges of hubs and for those of a denser fit."
    ) + " Unpenalised pairs were kept regardless." * bool(grid.n_unpenalised)
    warnings = ["The variables are not independent, but no single edge is clear. Use more samples."]
    return _choice(grid, tests.refined, method, details, warnings * (not tests.refined.any()))


def fdr(grid: Grid, fdr: float = 0.1) -> Choice:
    """Keep the pairs whose q-value is at most `fdr`."""
    tests = grid.required_tests()
    passed = tests.q_values(tests.p_value) <= fdr
    method = (
        f"The network holds the pairs with a q-value of at most {fdr:g}, which limits the expected share "
        "of false edges to that."
    )
    warnings = [*grid.test_caveats(), *none_sure("fdr", fdr) * (not passed.any())]
    return _choice(grid, passed, method, {"fdr": fdr}, warnings)


def bonferroni(grid: Grid, pfer: float) -> Choice:
    """Keep the pairs whose p-value is at most `pfer` over the number of pairs."""
    tests = grid.required_tests()
    level = pfer_level(grid, pfer)
    passed = tests.p_value <= level
    method = (
        f"The network holds the pairs with a p-value of at most {level:.3g}, which by Bonferroni's "
        f"inequality limits the expected number of false edges among {tests.n_pairs} pairs to "
        f"{level * tests.n_pairs:.3g}."
    )
    details = {
        "pfer": pfer,
        "bound": "Bonferroni",
        "achieved_pfer": level * tests.n_pairs,
        "assumptions": ("the p-values hold",),
    }
    warnings = [*grid.test_caveats(), *none_sure("pfer", pfer) * (not passed.any())]
    choice = _choice(grid, passed, method, details, warnings)
    sizes = grid.ds["n_edges"].values[:, *choice.cell][grid.converged[:, *choice.cell]]
    choice.details["q"] = float(sizes.sum() / max(len(sizes), 1))
    return choice


def pfer_level(grid: Grid, pfer: float) -> float:
    """Return the largest p-value that an edge may have. Among a few pairs, it is still a test's."""
    return min(pfer / (grid.p * (grid.p - 1) // 2), 0.05 * max(pfer, 1), 0.5)


def none_sure(option: str, value: float) -> list[str]:
    return [f"No edge is sure enough for {option} = {value:g}. Allow a larger {option}, or use more samples."]


def _choice(
    grid: Grid, passed: np.ndarray, method: str, details: dict[str, Any], warnings: list[str]
) -> Choice:
    """Take the candidates that passed, and describe them at the cell whose fit is most like them."""
    ends = grid.required_tests().graph.ends[:, passed]
    rows, cols = ends[:, np.isfinite(grid.weights_at(*ends))]
    usable = grid.usable(grid.n_fits if len(grid.status) > 1 else None)
    likeness = grid.blank()
    for cell in cells_of(usable):
        fit = grid.edges_of_full_fit(cell)
        shared = np.isin(grid.codes(*fit), grid.codes(rows, cols), assume_unique=True).sum()
        differing = (len(fit[0]) - shared + _COST_OF_LACK * (len(rows) - shared)) / (1 + _COST_OF_LACK)
        likeness[cell] = (shared + 1e-9) / (shared + differing + 1e-9)
    # Among equals, the smallest penalty shrinks least.
    rho_index, c_index = np.unravel_index(np.nanargmax(likeness.T), likeness.T.shape)
    cell = int(c_index), int(rho_index)
    return Choice(
        cell,
        rows,
        cols,
        curve=grid.curve(
            score=(likeness, "likeness of the fit to the network (F3)"),
            n_edges=grid.full_fit_sizes(usable),
        ),
        method=f"{method} Frequencies and shrunken weights are those of the setting whose fit is most like it.",
        # Programs read the threshold as a number, and it is true that every edge reaches this one.
        threshold=grid.lowest_frequency(cell, rows, cols),
        details=details | {"by_frequency": False},
        warnings=warnings,
    )
