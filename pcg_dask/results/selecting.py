"""Apply a selection rule to a sweep, and assemble its network."""

from __future__ import annotations

import xarray as xr

from pcg_dask._errors import warn
from pcg_dask._messages import Message
from pcg_dask._wording import listing, plural
from pcg_dask.results.edge_table import edge_table, node_table
from pcg_dask.results.methods_paragraph import averaging_sentences, tests_sentences
from pcg_dask.results.network import Network
from pcg_dask.results.weighted_graph import leading_weights
from pcg_dask.selection.choice import CellChoice, Choice, closest_fit
from pcg_dask.selection.grid import Cell, Grid, check_one_group
from pcg_dask.selection.rules import RULES, rule_for
from pcg_dask.selection.select_options import SelectOptions
from pcg_dask.store.formats import format_of

# An edge is named if its effective sample size is below both this and this share of the typical pair's.
_FEW_ROWS, _FEW_SHARE = 20, 1 / 3


def apply_rule(sweep: xr.Dataset, options: SelectOptions) -> tuple[Grid, str, Choice]:
    """Return the sweep's grid, the rule's name and its edges, which are not yet described."""
    spec = check_one_group(sweep)
    grid = Grid(sweep, options.rho, options.c)
    rule = rule_for(options, spec, format_of(sweep.attrs).default_rule)
    given = {name: value for name, value in options.changed().items() if name not in ("rule", "rho", "c")}
    return grid, rule, RULES[rule].choose(grid, **given)


def select_network(sweep: xr.Dataset, options: SelectOptions) -> Network:
    grid, rule, choice = apply_rule(sweep, options)
    details, probabilities = dict(choice.details), grid.probabilities
    if isinstance(choice, CellChoice):
        cell, curve, threshold = choice.cell, choice.curve, choice.threshold
    else:
        # The rule needed no cell, but the edges' frequencies do. Every edge reaches the lowest of them.
        cell, curve = closest_fit(grid, choice)
        threshold, details["by_frequency"] = grid.lowest_frequency(cell, choice.rows, choice.cols), False
    if rule == "pfer" and "q" not in details:
        sizes = sweep["n_edges"].values[:, *cell][grid.converged[:, *cell]]
        details["q"] = float(sizes.sum() / max(len(sizes), 1))
    edges = edge_table(grid, cell, choice.rows, choice.cols, tested=True, unshrunk=rule == "probable")
    if probabilities is not None:
        details["expected_false"] = float((1 - edges["probability"]).sum())
    is_unshrunk = probabilities is not None and not isinstance(choice, CellChoice)
    weights = leading_weights(edges) if is_unshrunk else edges["partial_correlation"]
    tests = grid.evidence.tests if grid.evidence else None
    warnings = (*grid.warnings, *_unused_resamples(grid, cell), *choice.warnings, *_thin_edges(grid, choice))
    for message in warnings:
        warn(message)
    return Network(
        edges=edges,
        nodes=node_table(edges, sweep["row"].values, weights),
        rule=rule,
        rho=float(grid.rho[cell[1]]),
        c=float(grid.c[cell[0]]),
        threshold=threshold,
        curve=curve,
        details={
            **details,
            "n_fits": int(grid.n_fits[cell]),
            "partial": not sweep.attrs["complete"],
            "options": options.changed(),
            "method": choice.method,
            "averaging": averaging_sentences(grid),
            "tests": tests_sentences(grid, choice.rows, choice.cols),
            "few_rows": tests is not None and tests.has_few_rows,
        },
        warnings=warnings,
        sweep=sweep,
        _probabilities=probabilities,
        _repeat=choice.repeat,
    )


def _unused_resamples(grid: Grid, cell: Cell) -> list[str]:
    used, planned = grid.n_fits[cell], len(grid.status)
    if not grid.ds.attrs["complete"]:
        problem = f"This is a partial result from an unfinished sweep, with {used} of {planned} resamples."
        return [Message("partial", problem, "Run the sweep again to resume it.")]
    if (lost := planned - used) > 0:
        problem = f"{lost} of {planned} resamples have no converged fit at the chosen rho and c"
        return [f"{problem}; the frequencies count the other {used}."]
    return []


def _thin_edges(grid: Grid, choice: Choice) -> list[Message]:
    """Explain the edges whose intervals can be wide, and p-values large, however strong they look."""
    if grid.evidence is None:
        return []
    sizes, names = grid.evidence.sizes, grid.ds["row"].values
    own = sizes.at(choice.rows, choice.cols)
    thin = own < min(_FEW_ROWS, _FEW_SHARE * sizes.n)
    if not thin.any():
        return []
    edges = listing(
        (f"{i} -- {j}" for i, j in zip(names[choice.rows[thin]], names[choice.cols[thin]], strict=True)), 3
    )
    problem = (
        f"A few extreme or observed rows decide {plural(thin.sum(), 'edge')}: {edges}. The effective sample size "
        f"is as low as {own.min():.0f}, so even a large estimate can have a wide interval and a large p-value."
    )
    return [Message("thin_edges", problem, "Plot the two variables before you report such an edge.")]
