"""Apply a selection rule to a sweep, and assemble its network."""

from __future__ import annotations

import xarray as xr

from pcg_dask._errors import warn
from pcg_dask.results.edge_table import node_table, tested_edges
from pcg_dask.results.network import Network
from pcg_dask.results.summaries import tests_sentences
from pcg_dask.selection.grid import Choice, Grid, check_one_group, is_first_format
from pcg_dask.selection.rules import RULES, rule_for
from pcg_dask.selection.select_options import SelectOptions


def select_network(sweep: xr.Dataset, options: SelectOptions) -> Network:
    rule = rule_for(options, check_one_group(sweep), is_first_format(sweep))
    grid = Grid(sweep, options.rho, options.c)
    given = {name: value for name, value in options.changed().items() if name not in ("rule", "rho", "c")}
    choice = RULES[rule].choose(grid, **given)
    edges = tested_edges(grid, choice)
    warnings = (*grid.warnings, *_sweep_warnings(grid, choice), *choice.warnings)
    for message in warnings:
        warn(message)
    return Network(
        edges=edges,
        nodes=node_table(edges, sweep["row"].values),
        rule=rule,
        rho=float(grid.rho[choice.cell[1]]),
        c=float(grid.c[choice.cell[0]]),
        threshold=choice.threshold,
        curve=choice.curve,
        details={
            **choice.details,
            "n_fits": int(grid.n_fits[choice.cell]),
            "partial": not sweep.attrs["complete"],
            "method": choice.method,
            "tests": tests_sentences(grid.tests),
            "few_rows": grid.tests is not None and grid.tests.has_few_rows,
        },
        warnings=warnings,
        sweep=sweep,
    )


def _sweep_warnings(grid: Grid, choice: Choice) -> list[str]:
    used, planned = grid.n_fits[choice.cell], len(grid.status)
    if not grid.ds.attrs["complete"]:
        return [
            f"This is a partial result from an unfinished sweep, with {used} of {planned} resamples. "
            "Run the sweep again to resume it."
        ]
    if used < planned:
        return [
            f"{planned - used} of {planned} resamples have no converged fit at the chosen rho and c; "
            f"the frequencies count the other {used}."
        ]
    return []
