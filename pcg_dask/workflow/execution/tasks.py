"""What workers run. Every task can be repeated, and gives the same bytes when it is."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from pcg_dask._blas import one_blas_thread
from pcg_dask._errors import RunError
from pcg_dask._status import Status
from pcg_dask._version import release
from pcg_dask.correlation.missing_values import IndefiniteCorrelation
from pcg_dask.preprocessing.table import Table
from pcg_dask.store.handle import SweepStore
from pcg_dask.store.ledger import blank_summaries
from pcg_dask.store.schema import FULL
from pcg_dask.store.stored_paths import FittedPath, write_paths
from pcg_dask.workflow.execution.resample_fit import Sample, fit_sample, prepare_sample, scheme_for, score
from pcg_dask.workflow.execution.watched_edges import Watch
from pcg_dask.workflow.planning.spec import Spec

if TYPE_CHECKING:
    from pcg_dask.workflow.planning.plan import Plan

# Taken as the code loads, since the files may be upgraded under a running process.
_RELEASE = release()


@dataclass(frozen=True, eq=False)
class Context:
    """What all tasks of a run share, apart from the table. With no store they return their paths.

    `rho` are the penalties to fit, and `steps` their places in the store's grid.
    """

    spec: Spec
    rho: tuple[float, ...]
    c: tuple[float, ...]
    release: str = _RELEASE
    store: SweepStore | None = None
    watch: Watch | None = None
    steps: tuple[int, ...] = ()

    @classmethod
    def of(cls, plan: Plan) -> Context:
        assert plan.rho is not None
        return cls(plan.spec, plan.rho, plan.c, steps=tuple(range(len(plan.rho))))


@dataclass(eq=False)
class Outcome:
    """What the driver learns of some paths at one c. Arrays are indexed (resample, ...)."""

    resamples: tuple[int, ...]
    c: int
    summaries: dict[str, np.ndarray]
    constant: dict[int, np.ndarray] = field(default_factory=dict)
    errors: dict[int, str] = field(default_factory=dict)
    # How many of the `watched_fits` hold each watched edge.
    watched: np.ndarray | int = 0
    watched_fits: int = 0
    # Paths of one batch that the driver must write, because workers cannot reach the store.
    unwritten: list[FittedPath] = field(default_factory=list)

    @classmethod
    def joined(cls, parts: Sequence[Outcome]) -> Outcome:
        """Concatenate outcomes at the same c, whose paths are already in the store."""
        return cls(
            tuple(resample for part in parts for resample in part.resamples),
            parts[0].c,
            {name: np.concatenate([part.summaries[name] for part in parts]) for name in parts[0].summaries},
            {resample: found for part in parts for resample, found in part.constant.items()},
            {resample: error for part in parts for resample, error in part.errors.items()},
            sum(part.watched for part in parts),
            sum(part.watched_fits for part in parts),
        )


def describe_error(error: BaseException | str) -> str:
    return error if isinstance(error, str) else f"{type(error).__name__}: {error}"[:500]


def make_context(context: Context) -> Context:
    return context


def correlate(context: Context, table: Table, resamples: Sequence[int]) -> list[Sample]:
    """Compute each resample's correlation matrix, once for all its c."""
    check_worker(context)
    scheme = scheme_for(context.spec, table)
    samples = []
    with one_blas_thread():
        for resample in resamples:
            try:
                samples.append(prepare_sample(table, scheme, resample))
            except IndefiniteCorrelation:
                samples.append(Sample(resample))
            except Exception as error:
                samples.append(Sample(resample, error=describe_error(error)))
    return samples


def fit_paths(context: Context, samples: Sequence[Sample], c: int) -> Outcome:
    """Fit a batch's paths at one c, and store them."""
    check_worker(context)
    outcome = solve_paths(context, samples, c)
    if context.store is not None:
        write_paths(context.store, c, outcome.unwritten, context.steps)
        outcome.unwritten = []
    return outcome


def solve_paths(context: Context, samples: Sequence[Sample], c: int) -> Outcome:
    """Fit a batch's paths at one c. An error in one path does not touch the others of its batch."""
    resamples = tuple(sample.resample for sample in samples)
    outcome = Outcome(resamples, c, blank_summaries(len(samples), len(context.rho)))
    with one_blas_thread():
        for position, sample in enumerate(samples):
            error = sample.error
            if error is None:
                try:
                    _solve_one(context, sample, outcome, position)
                except Exception as raised:
                    error = describe_error(raised)
            if error is not None:
                outcome.errors[sample.resample] = error
                outcome.summaries["status"][position] = Status.FAILED
    return outcome


def _solve_one(context: Context, sample: Sample, outcome: Outcome, position: int) -> None:
    c, summaries = context.c[outcome.c], outcome.summaries
    summaries["status"][position] = Status.NO_OPTIMUM
    if sample.moments is not None and sample.moments.constant.any():
        outcome.constant[sample.resample] = np.flatnonzero(sample.moments.constant)
    if sample.moments is None or c >= sample.c_limit:
        outcome.unwritten.append(FittedPath(sample.resample, np.empty(0), ()))
        return
    solutions = fit_sample(sample, context.spec, context.rho, c)
    for step, solution in enumerate(solutions):
        if solution.status == Status.NO_OPTIMUM:
            continue
        for name in ("objective", "residual", "n_edges", "status"):
            summaries[name][position, step] = getattr(solution, name)
        if sample.scored_on is not None:
            summaries["score"][position, step] = score(solution, c, sample.scored_on)
    watch = None if sample.resample == FULL else context.watch
    if watch and watch.c == outcome.c and (held := watch.observe(solutions)) is not None:
        outcome.watched, outcome.watched_fits = outcome.watched + held, outcome.watched_fits + 1
    outcome.unwritten.append(FittedPath(sample.resample, sample.moments.scale, solutions))


def check_worker(context: Context) -> None:
    """Guard against workers that join after the run's own check."""
    if context.release != _RELEASE:
        raise RunError(f"A worker has pcg-dask {_RELEASE}, and the client has {context.release}.")
    if context.store is not None:
        context.store.check_visible()
