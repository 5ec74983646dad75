"""A matrix that stays sparse, or on disk, until its rows and columns have been chosen."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pcg_dask.io import size_limits


@dataclass(frozen=True, eq=False)
class SparseMatrix:
    """A selection of samples and variables in a matrix that can be sliced: SciPy's, anndata's, HDF5 or Dask."""

    stored: Any
    transposed: bool  # whether the variables are the rows of `stored`
    rows: np.ndarray
    columns: np.ndarray
    missing_codes: Sequence[float] = ()

    def take(self, columns: np.ndarray) -> SparseMatrix:
        return replace(self, columns=self.columns[columns])

    def entries(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Yield, a block at a time, the row, column and value of each cell that is not zero. NaN is missing."""
        from scipy import sparse

        selections = (self.columns, self.rows) if self.transposed else (self.rows, self.columns)
        places = [np.full(size, -1, np.int32) for size in self.stored.shape]
        for place, selected in zip(places, selections, strict=True):
            place[selected] = np.arange(len(selected))
        axis = int(getattr(self.stored, "format", "") == "csc")
        step = max(size_limits.BATCH_CELLS // max(self.stored.shape[1 - axis], 1), 1)
        for start in range(0, self.stored.shape[axis], step):
            part = slice(start, min(start + step, self.stored.shape[axis]))
            if (places[axis][part] < 0).all():
                continue
            block = self.stored[:, part] if axis else self.stored[part]
            block = block.compute() if hasattr(block, "compute") else block
            block = (sparse.csc_array if axis else sparse.csr_array)(block.astype(float))
            block.sum_duplicates()
            cells = block.tocoo()
            i = (places[0] if axis else places[0][part])[cells.row]
            j = (places[1][part] if axis else places[1])[cells.col]
            kept = np.flatnonzero((i >= 0) & (j >= 0) & (cells.data != 0))
            values = cells.data[kept]
            values[np.isin(values, self.missing_codes)] = np.nan
            yield (j[kept], i[kept], values) if self.transposed else (i[kept], j[kept], values)

    @property
    def zero(self) -> float:
        """The value of the cells that `entries` passes over."""
        return np.nan if 0 in self.missing_codes else 0.0

    def dense(self) -> np.ndarray:
        """Return the selection as an (n, p) float64 array."""
        size_limits.check_shape(len(self.rows), len(self.columns))
        numbers = np.full((len(self.rows), len(self.columns)), self.zero)
        for i, j, values in self.entries():
            numbers[i, j] = values
        return numbers
