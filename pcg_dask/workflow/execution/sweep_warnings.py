"""What a user must be told about a finished sweep."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import xarray as xr

from pcg_dask._errors import InputError, RunError
from pcg_dask._messages import Message
from pcg_dask.store.run_status import count_statuses


class NoUsableFit(RunError, InputError):
    """The sweep ran, and no fit converged: the settings or the data are at fault."""


_OUTCOMES = {
    "not_converged": "did not converge (raise max_iter or tol, or use a smaller c or larger rho)",
    "no_optimum": (
        "have no optimum, since in their resamples some columns are linearly dependent or the pairwise "
        "correlations are indefinite (use a smaller c, drop rare or near-copied columns, or delete listwise)"
    ),
    "failed": "failed with an error",
}


def sweep_warnings(sweep: xr.Dataset) -> Iterator[Message]:
    """Yield the warnings; raise if there is no result to speak of."""
    counts, total = count_statuses(sweep["status"].values), sweep["status"].size
    problems = "; ".join(f"{counts[name]:,} {words}" for name, words in _OUTCOMES.items() if counts[name])
    if not counts["converged"]:
        raise NoUsableFit(Message("no_converged_fit", f"None of the {total:,} fits converged: {problems}."))
    if problems:
        yield Message("unconverged_fits", f"Of {total:,} fits, {problems}. The frequencies leave them out.")
    for failure in sweep.attrs["failures"]:
        yield Message("failed_paths", f"Failed, and tried again by the next run: {failure}")
    times = sweep["constant"].values.sum(axis=0)
    if times.any():
        worst = np.argsort(-times, kind="stable")[: np.count_nonzero(times)]
        named = ", ".join(f"{sweep['row'].values[j]!r} in {times[j]}" for j in worst[:6])
        more = f", and {len(worst) - 6} more variables" if len(worst) > 6 else ""
        yield Message(
            "constant_in_resamples",
            f"Some variables are constant in some of the {sweep.sizes['resample']} resamples, and have no "
            f"edges in those fits: {named}{more}.",
        )
