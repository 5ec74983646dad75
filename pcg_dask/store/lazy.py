"""The large variables of a Dataset, which are read and checked on demand.

This is the one file that uses names which xarray does not export. Without them it falls back on Dask
arrays, and on reading matrices densely.
"""

from __future__ import annotations

import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray

from pcg_dask._errors import InputError
from pcg_dask.solver.correlation_matrix import Factored
from pcg_dask.solver.solution import Sparse
from pcg_dask.store.handle import SweepStore
from pcg_dask.store.matrices import Index, Matrices
from pcg_dask.store.stored_correlation import read_stored_correlation
from pcg_dask.store.stored_paths import checked

try:
    # What xarray's guide to writing a backend prescribes.
    from xarray.core.indexing import IndexingSupport, LazilyIndexedArray, explicit_indexing_adapter
except ImportError:
    LazilyIndexedArray = None  # type: ignore[assignment,misc]


class Source:
    """A stored variable, indexed by a number, a slice or a list along each axis."""

    dtype = np.dtype(float)

    def __init__(self, store: SweepStore, name: str) -> None:
        self._store, self._name = store, name
        self.shape = store.layout.shape(name)
        self.ndim = len(self.shape)

    def __getitem__(self, key: tuple[Any, ...]) -> np.ndarray:
        axes = [np.arange(size)[each] for size, each in zip(self.shape, key, strict=True)]
        return self._take(*map(np.atleast_1d, axes)).reshape([len(axis) for axis in axes if axis.ndim])

    def _take(self, *axes: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    @contextmanager
    def _same_sweep(self) -> Iterator[None]:
        """Never mix this Dataset's names and summaries with the matrices of a later sweep at its path."""
        try:
            yield
        finally:
            store = self._store
            now = store.attrs if store.location.in_memory else store.current_attrs()
            if self._identity(now) != self._identity(store.attrs):
                raise InputError(
                    f"The store at {store.location} has been extended, replaced or moved since this sweep was "
                    "opened. Open it again with open_sweep."
                )

    def _identity(self, attrs: dict[str, Any]) -> list[Any]:
        settings = dict(attrs.get("settings", {}))
        if self._name == "frequency":
            return [attrs.get(name) for name in ("data_fingerprint", "settings", "complete", "failures")]
        if "sweep_id" in attrs:
            return [attrs["sweep_id"]]
        # In format 1. Fits stay as they are when a sweep grows; folds grow by being repeated.
        settings.pop("repeats" if "held_out_score" in self._store.metadata else "resamples", None)
        return [attrs.get("data_fingerprint"), settings]


class StoredCorrelation(Source):
    """One of `CORRELATIONS`. A wide table's `correlation` is worked out from its factor."""

    def _take(self, *axes: np.ndarray) -> np.ndarray:
        held = self._name if self._name in self._store.metadata else "correlation_factor"
        with self._same_sweep():
            values = read_stored_correlation(self._store, held)
        return values[np.ix_(*axes)] if held == self._name else Factored(values).block(*axes)


class StoredMatrices(Source):
    """Those that `stored` marks must exist, with their `n_edges`: a lost file is an error, not NaN."""

    def __init__(self, store: SweepStore, name: str, stored: np.ndarray, n_edges: np.ndarray | None) -> None:
        super().__init__(store, name)
        self._stored, self._n_edges = stored, n_edges

    def matrices(self, indices: Sequence[Index]) -> list[Sparse | None]:
        wanted, sizes = [index for index in indices if self._stored[index]], self._n_edges
        with self._same_sweep():
            found = {
                index: checked(
                    self._store, self._name, index, matrix, None if sizes is None else sizes[index]
                )
                for index, matrix in zip(wanted, Matrices(self._store, self._name).read(wanted), strict=True)
            }
        return [found.get(index) for index in indices]

    def _take(self, *axes: np.ndarray) -> np.ndarray:
        indices = list(product(*(axis.tolist() for axis in axes[:-2])))
        (rows, row_order), (cols, col_order) = (np.unique(axis, return_inverse=True) for axis in axes[-2:])
        row_place, col_place = np.full((2, self.shape[-1]), -1)
        row_place[rows], col_place[cols] = np.arange(len(rows)), np.arange(len(cols))
        dense = np.zeros((len(indices), len(rows), len(cols)))
        for block, matrix in zip(dense, self.matrices(indices), strict=True):
            if matrix is None:
                block[:] = np.nan
                continue
            at_row = np.concatenate([row_place[matrix.rows], row_place[matrix.cols], row_place])
            at_col = np.concatenate([col_place[matrix.cols], col_place[matrix.rows], col_place])
            kept = (at_row >= 0) & (at_col >= 0)
            block[at_row[kept], at_col[kept]] = np.concatenate(
                [matrix.values, matrix.values, matrix.diagonal]
            )[kept]
        if np.array_equal(rows, axes[-2]) and np.array_equal(cols, axes[-1]):
            return dense
        return dense[:, row_order[:, None], col_order]


class _Backend(BackendArray):
    def __init__(self, source: Source) -> None:
        self.source, self.shape, self.dtype = source, source.shape, source.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        return explicit_indexing_adapter(key, self.shape, IndexingSupport.OUTER, self.source.__getitem__)


def on_demand(source: Source) -> Any:
    """Wrap a source so that indexing it reads nothing, and needs no Dask."""
    if LazilyIndexedArray is None:
        return in_chunks(source, (1,) * (source.ndim - 2) + ("auto", -1))
    return LazilyIndexedArray(_Backend(source))


def in_chunks(source: Source, chunks: tuple[Any, ...]) -> Any:
    import dask.array

    name, meta = f"stored-{uuid.uuid4().hex}", np.empty((0,) * source.ndim)
    return dask.array.from_array(source, chunks, name=name, meta=meta, fancy=False)


def stored_matrices(sweep: xr.Dataset, name: str, indices: Sequence[Index]) -> list[Sparse | None] | None:
    """Read matrices as edge lists; None if the variable is not a store's, or may have been changed since."""
    variable = sweep.variables[name]
    if variable.chunks:
        # A Dask array is renamed by every operation.
        source = sweep.encoding.get("sources", {}).get(variable.data.name)
        return None if source is None else source.matrices(indices)
    data: Any = getattr(variable, "_data", None)
    if type(data) is not LazilyIndexedArray or not isinstance(getattr(data, "array", None), _Backend):
        return None
    source, key = data.array.source, getattr(getattr(data, "key", None), "tuple", None)
    if key is None or variable.ndim != source.ndim:
        return None
    *axes, rows, cols = (np.arange(size)[each] for size, each in zip(source.shape, key, strict=True))
    if not all(np.array_equal(each, np.arange(source.shape[-1])) for each in (rows, cols)):
        return None
    return source.matrices(
        [tuple(int(axis[i]) for axis, i in zip(axes, index, strict=True)) for index in indices]
    )
