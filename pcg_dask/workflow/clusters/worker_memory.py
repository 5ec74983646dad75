"""How much memory a worker needs, and so how many variables a sweep can have."""

from __future__ import annotations

from bisect import bisect_right
from dataclasses import dataclass, replace

import dask
from dask.utils import format_bytes

from pcg_dask._errors import InputError
from pcg_dask._memory import machine_memory
from pcg_dask._messages import Message, Remedy
from pcg_dask._wording import plural
from pcg_dask.preprocessing.resample_steps import changes_rows
from pcg_dask.preprocessing.table import Table
from pcg_dask.solver import peak_bytes, should_factor
from pcg_dask.workflow.planning.plan import Plan
from pcg_dask.workflow.planning.spec import Spec

# Measured by benchmarks/scale/variables.py.
_IDLE_WORKER_BYTES = 250 * 2**20
# For an edge of a batch's fits while they are written or counted, and more for one of the largest fit.
_BYTES_PER_EDGE, _BYTES_PER_ENCODED_EDGE = 60, 250
_LIMITS = {"pause": 0.8, "terminate": 0.95}


@dataclass(frozen=True)
class _Need:
    """What a sweep's memory depends on."""

    table: Table
    spec: Spec
    p: int
    batch_size: int = 1
    threads: int = 1

    @property
    def bytes(self) -> int:
        (n, all_variables), options, p = self.table.values.shape, self.table.options, self.p
        edges = p * (self.spec.edge_budget or 2 * all_variables) // all_variables
        # These correlations are estimated pair by pair, so even a wide table's are a whole matrix.
        is_whole = options.keeps_gaps or self.table.ordinal is not None or not should_factor(n, p)
        matrix = 8 * p * p
        task = peak_bytes(max(n, p) if is_whole else n, p, edges)
        task += (self.batch_size - 1) * matrix + self.spec.scheme.holds_out * (2 + self.batch_size) * matrix
        # Along a grid, fits have on average under half the edges of the densest.
        task += edges * (_BYTES_PER_ENCODED_EDGE + _BYTES_PER_EDGE * self.batch_size * self.spec.n_rho // 2)
        # The table arrives in pieces that are then joined; ranks and adjustments are made on a copy.
        tables = max(2, 1 + self.threads * changes_rows(self.table))
        return _IDLE_WORKER_BYTES + tables * 8 * n * p + self.threads * task

    def refusal(self, problem: str, available: float) -> InputError:
        """Build the error for too little memory, with the number of variables that would fit, if any would."""
        most = bisect_right(range(1, self.p), available, key=lambda p: replace(self, p=p).bytes)
        rounded = int(str(most)[:2].ljust(len(str(most)), "0"))
        advice, remedies = "", []
        if most > 1:
            advice, remedies = (
                f"There is room for about {rounded:,} variables: {{}}.",
                [Remedy(most_variable=rounded)],
            )
        if len(self.table.values) <= most and not self.table.options.transpose:
            advice += " If the columns are samples, use {}."
            remedies.append(Remedy(transpose=True))
        return InputError(Message("too_little_memory", problem, advice, *remedies))


def worker_memory(plan: Plan, threads: int = 1) -> int:
    """Estimate the peak memory of a worker."""
    return _need(plan, threads).bytes


def _need(plan: Plan, threads: int) -> _Need:
    spec = replace(plan.spec, edge_budget=plan.expected_edges or plan.spec.edge_budget)
    return _Need(plan.table, spec, len(plan.table.names), plan.layout.batch_size, threads)


def working_fraction() -> float:
    """Return the share of its memory limit past which Dask pauses a worker, or else kills it."""
    limits = [dask.config.get(f"distributed.worker.memory.{key}", usual) for key, usual in _LIMITS.items()]
    return min([1.0, *filter(None, limits)])


def check_memory(plan: Plan, limit: float, threads: int, holder: str, fraction: float = 1.0) -> None:
    """Refuse a plan that needs more than this fraction of a worker's limit."""
    need = _need(plan, threads)
    if need.bytes > limit * fraction:
        n, p = plan.table.values.shape
        usable = f", of which Dask lets it use {fraction:.0%}" if fraction < 1 else ""
        if (
            plan.expected_edges
            and _need(replace(plan, expected_edges=None), threads).bytes <= limit * fraction
        ):
            problem = (
                f"The smallest rho leaves about {plan.expected_edges:,} edges, for which a worker needs about "
                f"{format_bytes(need.bytes)} of memory, and {holder} has {format_bytes(int(limit))}{usable}."
            )
            advice = "Give larger penalties, or {}."
            raise InputError(Message("too_dense_for_memory", problem, advice, Remedy("omit rho", rho=None)))
        raise need.refusal(
            f"A worker with {plural(threads, 'thread')} needs about {format_bytes(need.bytes)} of memory for this "
            f"{n:,} × {p:,} table, and {holder} has {format_bytes(int(limit))}{usable}. Give workers more memory "
            "or fewer threads, or start fewer.",
            limit * fraction,
        )


def check_variables(table: Table, spec: Spec) -> None:
    """Refuse, before the driver correlates it, a table that is too wide for this machine."""
    n, p = table.values.shape
    # Workers may have more memory, and the driver correlates and checks the table in about half of a fit's.
    need, memory = _Need(table, spec, p), machine_memory()
    if need.bytes > 2 * memory:
        sizes = f"about {format_bytes(need.bytes)} of memory, and this machine has {format_bytes(memory)}"
        raise need.refusal(f"The table has {p:,} variables and {n:,} rows. A fit would need {sizes}.", memory)
