"""The Dataset that `path` returns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from pcg_dask._status import Status
from pcg_dask.solver.array_types import Array
from pcg_dask.solver.solution import Solution

# Up to this size a plain array is the more convenient.
DENSE_BYTES = 64 * 2**20


class SparseStack(BackendArray):
    """Sparse solutions that read as a (rho, row, col) array, made dense one matrix at a time."""

    def __init__(self, solutions: Sequence[Solution], scale: Array) -> None:
        self.solutions, self.scale = solutions, scale
        self.shape = (len(solutions), len(scale), len(scale))
        self.dtype = np.dtype(np.float64)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Array:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self.read)

    def read(self, key: tuple[Any, ...]) -> Array:
        chosen = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        block = np.empty([np.size(indices) for indices in chosen])
        rows, cols = (part if isinstance(part, slice) else np.atleast_1d(part) for part in key[1:])
        for position, index in enumerate(np.atleast_1d(chosen[0])):
            block[position] = self.solutions[index].dense(self.scale)[rows][:, cols]
        return block.reshape([size for indices in chosen for size in np.shape(indices)])


def path_dataset(
    solutions: Sequence[Solution],
    rhos: Array,
    scale: Array,
    names: tuple[str, ...] | None,
    settings: dict[str, Any],
) -> xr.Dataset:
    stack = SparseStack(solutions, scale)
    small = 8 * len(solutions) * len(scale) ** 2 <= DENSE_BYTES
    precision = stack.read((slice(None),) * 3) if small else indexing.LazilyIndexedArray(stack)
    labels = np.arange(len(scale)) if names is None else np.array(names, dtype=object)
    flags = {
        "flag_values": [int(status) for status in Status if status < Status.FAILED],
        "flag_meanings": " ".join(status.name.lower() for status in Status if status < Status.FAILED),
    }
    return xr.Dataset(
        {
            "precision": xr.Variable(("rho", "row", "col"), precision),
            "objective": ("rho", np.array([solution.objective for solution in solutions])),
            "residual": ("rho", np.array([solution.residual for solution in solutions])),
            "status": ("rho", np.array([solution.status for solution in solutions], np.int8), flags),
            "n_edges": ("rho", np.array([solution.n_edges for solution in solutions])),
        },
        coords={"rho": rhos, "row": labels, "col": labels},
        attrs=settings,
    )
