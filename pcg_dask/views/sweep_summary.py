"""A sweep in a few lines, and how IPython shows one.

A sweep is a plain `xarray.Dataset`. A subclass could have a `repr` of its own, but xarray tells the two
apart, for example in `assert_identical`. So the summary is added by IPython's formatters.
"""

from __future__ import annotations

import sys
from typing import Any
from weakref import WeakSet

import numpy as np
import xarray as xr

from pcg_dask._errors import InputError
from pcg_dask._wording import plural, span
from pcg_dask.io.input_options import InputOptions
from pcg_dask.preprocessing.table_options import TableOptions
from pcg_dask.selection.grid import check_sweep
from pcg_dask.store.run_status import count_statuses
from pcg_dask.views.templating import render
from pcg_dask.workflow.planning.recorded import scheme_of, spec_of

OUTCOMES = {
    "converged": "converged",
    "not_converged": "not converged",
    "no_optimum": "without an optimum",
    "failed": "failed",
    "pending": "pending",
}

_prepared_shells: WeakSet[Any] = WeakSet()


def facts(sweep: xr.Dataset) -> dict[str, str]:
    """Return the data, resampling, grid and fits in words, by heading. No matrix is read."""
    spec = spec_of(sweep)
    data = [f"{plural(sweep.attrs['n_samples'], 'sample')} × {sweep.sizes['row']:,} variables"]
    changed = spec.part(TableOptions).changed()
    data += [f"{name} = {changed[name]}" for name in changed if name not in InputOptions.declared()]
    outcomes = count_statuses(sweep["status"].values)
    fits = ", ".join(f"{outcomes[name]:,} {words}" for name, words in OUTCOMES.items() if outcomes[name])
    found = {
        "Data": ", ".join(data),
        "Resampling": f"{scheme_of(sweep).describe()}; seed {spec.seed}",
        "Grid": f"{_grid_values('ρ', sweep['rho'].values)}; {_grid_values('c', sweep['c'].values)}",
        "Fits": f"{fits} (tolerance {spec.tol:g})",
    }
    sizes = sweep["full_n_edges"].values
    if (sizes := sizes[sizes >= 0]).size:
        found["Grid"] += f"; the fits on all rows have {span([sizes.min(), sizes.max()])} edges"
    return found


def _grid_values(name: str, values: np.ndarray) -> str:
    if len(values) <= 3:
        return f"{name} = {', '.join(f'{value:.4g}' for value in values)}"
    return f"{len(values)} values of {name} from {values.min():.4g} to {values.max():.4g}"


def _title(sweep: xr.Dataset) -> str:
    return "PCGLASSO sweep" if sweep.attrs["complete"] else "Unfinished PCGLASSO sweep"


def _summary(dataset: xr.Dataset) -> dict[str, str]:
    """Return the `facts` of a whole sweep, and an empty dict for any other Dataset."""
    try:
        check_sweep(dataset)
        return facts(dataset)
    except (InputError, KeyError):
        return {}


def ipython_shell() -> Any:
    return sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None


def add_summaries() -> None:
    """Teach a running IPython to put a summary above xarray's listing of a sweep."""
    shell = ipython_shell()
    if shell is not None and shell not in _prepared_shells:
        _prepared_shells.add(shell)
        for kind, printer in ("text/html", _as_html), ("text/plain", _as_text):
            formatter = shell.display_formatter.formatters[kind]
            if xr.Dataset not in formatter:  # the user's own comes first
                formatter.for_type(xr.Dataset, printer)


def _as_html(dataset: xr.Dataset) -> str:
    listing = dataset._repr_html_()
    if summary := _summary(dataset):
        return render("sweep.html", title=_title(dataset), facts=summary, listing=listing)
    return listing


def _as_text(dataset: xr.Dataset, printer: Any, cycle: bool) -> None:
    lines = [f"  {name:12}{text}" for name, text in _summary(dataset).items()]
    printer.text("\n".join([_title(dataset), *lines, "", repr(dataset)]) if lines else repr(dataset))
