"""Writing, reading and discarding the fits of one batch of paths."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pcg_dask._status import Status
from pcg_dask.solver.solution import Solution, Sparse
from pcg_dask.store.handle import DamagedStore, SweepStore
from pcg_dask.store.location import ClaimLost
from pcg_dask.store.matrices import Index, Matrices
from pcg_dask.store.schema import FULL, SCRATCH_EDGES


@dataclass(frozen=True)
class FittedPath:
    """One resample's solutions, on the correlation scale; none where it has no optimum."""

    resample: int
    scale: np.ndarray
    solutions: Sequence[Solution]


def variable_of(store: SweepStore, batch: int) -> str:
    if batch == FULL:
        return "full_precision"
    return "precision" if store.keeps_precision else SCRATCH_EDGES


def write_paths(store: SweepStore, c: int, paths: Sequence[FittedPath], steps: Sequence[int]) -> None:
    """Write paths of one batch at these places of the grid. Writing them again gives the same bytes."""
    if not paths:
        return
    # Another store may have been copied over this one, which would leave the fence standing.
    if store.current_attrs().get("sweep_id") != store.attrs.get("sweep_id"):
        raise ClaimLost.of(store.location)
    name = variable_of(store, paths[0].resample)
    fits: dict[Index, Sparse | None] = {}
    for path in paths:
        fits |= {_index(path.resample, c, step): None for step in steps}
        for step, fit in zip(steps, path.solutions, strict=False):
            if fit.status != Status.NO_OPTIMUM:
                stored = _support(fit) if name == SCRATCH_EDGES else _on_data_scale(fit, path.scale)
                fits[_index(path.resample, c, step)] = stored
    Matrices(store, name).write(fits)


def _index(resample: int, c: int, step: int) -> Index:
    return (c, step) if resample == FULL else (resample, c, step)


def _on_data_scale(fit: Solution, scale: np.ndarray) -> Sparse:
    edges = fit.values / (scale.take(fit.rows) * scale.take(fit.cols))
    return Sparse(fit.diagonal / scale**2, fit.rows, fit.cols, edges)


def _support(fit: Solution) -> Sparse:
    return Sparse(np.ones(len(fit.diagonal)), fit.rows, fit.cols, np.ones(fit.n_edges))


def _indices(store: SweepStore, batch: int, c: int) -> list[Index]:
    steps = range(store.layout.n_rho)
    return [_index(resample, c, step) for resample in store.layout.batch(batch) for step in steps]


def read_batch(
    store: SweepStore, batch: int, c: int, status: np.ndarray, n_edges: np.ndarray
) -> dict[Index, Sparse]:
    """Return the fits that `status` (resample, rho) marks as stored, checked against their `n_edges`."""
    name, indices = variable_of(store, batch), _indices(store, batch, c)
    fits = Matrices(store, name).read(indices)
    recorded = zip(status.reshape(-1).tolist(), n_edges.reshape(-1).tolist(), strict=True)
    return {
        index: checked(store, name, index, fit, size)
        for index, fit, (outcome, size) in zip(indices, fits, recorded, strict=True)
        if outcome <= Status.NOT_CONVERGED
    }


def checked(store: SweepStore, name: str, index: Index, matrix: Sparse | None, n_edges: int | None) -> Sparse:
    """Return a matrix that must be stored, with that many edges if the number is recorded."""
    if matrix is None:
        raise DamagedStore.of(store.location, name, f"the matrix at {index} is missing")
    if n_edges is not None and n_edges != len(matrix.values):
        cause = f"the fit at {index} has {len(matrix.values):,} edges, and {n_edges:,} are recorded"
        raise DamagedStore.of(store.location, name, cause)
    return matrix


def discard_batch(store: SweepStore, batch: int, c: int) -> None:
    Matrices(store, variable_of(store, batch)).discard(_indices(store, batch, c))
