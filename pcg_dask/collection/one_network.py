"""The work for one network of many: an ordinary sweep in its own group of the store, and then its rule."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from dask.sizeof import sizeof

from pcg_dask._blas import one_blas_thread
from pcg_dask._errors import InputError, collected_warnings
from pcg_dask._version import __version__
from pcg_dask.results.selecting import apply_rule
from pcg_dask.selection.choice import CellChoice, Choice, closest_fit
from pcg_dask.selection.grid import Grid
from pcg_dask.selection.select_options import SelectOptions
from pcg_dask.store.handle import DamagedStore, SweepStore
from pcg_dask.store.hierarchy import MATRICES, NETWORK, check_network, network_attributes, write_network
from pcg_dask.store.location import Location
from pcg_dask.store.root import ROOT
from pcg_dask.store.verify import verify_store
from pcg_dask.workflow.clusters.pools import InlinePool, Pool
from pcg_dask.workflow.execution.progress import Progress, Reporter
from pcg_dask.workflow.execution.tasks import Context, check_worker
from pcg_dask.workflow.execution.work import Sweep
from pcg_dask.workflow.planning.plan import Plan

# The parts of `Progress` that add up over the networks.
COUNTS = ("paths_done", "paths_failed", "fits_done", "fits_unconverged")


@dataclass(frozen=True, eq=False)
class Assignment:
    """All that one network needs. `warnings` are those of its table, and `asked` names the run's options."""

    plan: Plan
    selection: SelectOptions
    location: Location
    warnings: tuple[str, ...]
    asked: str


@dataclass(frozen=True)
class Done:
    """What the driver learns of one network; its size does not depend on the resamples."""

    progress: Progress
    # Why the finished sweep gave no network.
    refusal: str | None = None
    # The store, if it is kept in memory, where workers cannot write.
    files: dict[str, bytes | None] = field(default_factory=dict)


sizeof.register(Done, lambda done: sum(len(data or b"") for data in done.files.values()))


def fit_network(context: Context, assignment: Assignment) -> Done:
    """Do the whole network as one task."""
    check_worker(context)
    alone = InlinePool(), Reporter(Progress(), []), lambda: None
    if not assignment.location.in_memory:
        return complete_network(assignment, *alone)
    memory = Location(None)
    done = complete_network(replace(assignment, location=memory), *alone)
    return replace(done, files={key: memory.read(key) for key in memory.files_in("")})


def complete_network(
    assignment: Assignment, pool: Pool, reporter: Reporter, check: Callable[[], None]
) -> Done:
    """Bring the sweep to completion on `pool`, select its network and store that. What is sound is kept."""
    with assignment.location.alone() as location:
        if stored := _sound_network(assignment, location):
            return Done(Progress(**stored["progress"]))
        location.delete(f"{NETWORK}/{ROOT}")
        with collected_warnings() as warnings:
            work = Sweep(assignment.plan, location)
            work.adopt()
            work.complete(pool, reporter, check)
            try:
                with one_blas_thread():
                    sweep = work.result()
                    grid, rule, choice = apply_rule(sweep, assignment.selection)
                    if not isinstance(choice, CellChoice):
                        closest_fit(grid, choice)  # a `Network` needs one, so its lack is found now
                    matrices = _matrices(grid, choice)
            except DamagedStore:
                raise
            except InputError as error:
                return Done(reporter.progress, refusal=str(error))
        messages = dict.fromkeys([*assignment.warnings, *warnings, *choice.warnings])
        attrs = {
            "key": _key(assignment, sweep.attrs),
            "fingerprint": assignment.plan.fingerprint,
            "asked": assignment.asked,
            "variables": list(assignment.plan.table.names),
            "n_samples": sweep.attrs["n_samples"],
            "rule": rule,
            "warnings": [[getattr(message, "code", ""), str(message)] for message in messages],
            "progress": {name: getattr(reporter.progress, name) for name in COUNTS},
        }
        write_network(location, matrices, attrs)
    return Done(reporter.progress)


def _sound_network(assignment: Assignment, location: Location) -> dict[str, Any] | None:
    """Return the attributes of the stored network, if it is the one that is asked for and all of it reads back."""
    stored = network_attributes(location)
    if not stored or (store := SweepStore.find(location)) is None:
        return None
    if (
        not store.attrs["complete"]
        or store.attrs["failures"]
        or stored["key"] != _key(assignment, store.attrs)
    ):
        return None
    try:
        check_network(store)
    except DamagedStore:
        return None
    return None if verify_store(location) else stored


def _key(assignment: Assignment, sweep_attrs: dict[str, Any]) -> str:
    """Hash what was asked for, and the sweep that answered it."""
    plan = assignment.plan
    asked = plan.fingerprint, plan.spec.record(), assignment.asked, __version__
    text = json.dumps([*asked, sweep_attrs["checksums"]], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _matrices(grid: Grid, choice: Choice) -> dict[str, np.ndarray]:
    upper = {name: np.zeros((grid.p, grid.p), dtype) for name, (dtype, _) in MATRICES.items()}
    rows, cols = np.triu_indices(grid.p, 1)
    upper["estimate"][rows, cols] = grid.required_evidence().tests.columns(rows, cols)["estimate"]
    # A pair that the user forbade has no weight, and so cannot be an edge of the population either.
    upper["estimate"][rows, cols] *= np.where(np.isinf(grid.weights_at(rows, cols)), np.nan, 1)
    upper["probability"][rows, cols] = grid.required_probabilities().at(rows, cols)
    upper["selected"][choice.rows, choice.cols] = True
    return {name: half + half.T for name, half in upper.items()}
