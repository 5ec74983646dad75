"""The per-fit summaries. Only the driver writes them, and `status` last: it is the completion mark."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from pcg_dask._status import Status
from pcg_dask.store.handle import DamagedStore, SweepStore
from pcg_dask.store.schema import CORRELATIONS, FULL, SUMMARY_CHUNK, VARIABLES

# A field's variable for the resamples, and for the whole table; in the order they are written.
_FIELDS = {
    "objective": ("objective", "full_objective"),
    "residual": ("residual", "full_residual"),
    "n_edges": ("n_edges", "full_n_edges"),
    "score": ("held_out_score", "full_score"),
    "status": ("status", "full_status"),
}

Steps = np.ndarray | slice
_EVERY_RHO = slice(None)


def blank_summaries(*shape: int) -> dict[str, np.ndarray]:
    """Make one array for each field, all pending."""
    return {
        field: np.full(shape, VARIABLES[name].unwritten, VARIABLES[name].dtype)
        for field, (name, _) in _FIELDS.items()
    }


class Ledger:
    """The summaries in memory, indexed (resample, c, rho). The last row, FULL, is the whole table's."""

    def __init__(self, store: SweepStore) -> None:
        self._store = store
        layout = store.layout
        self._fields = blank_summaries(layout.n_resamples + 1, layout.n_c, layout.n_rho)
        self.constant = np.zeros((layout.n_resamples + 1, layout.p), bool)
        self._changed: set[int] = set()
        for chunk in (FULL, *range(-(-layout.n_resamples // SUMMARY_CHUNK))):
            self._load(chunk)
        self._compare_checksums()

    @property
    def status(self) -> np.ndarray:
        return self._fields["status"]

    @property
    def n_edges(self) -> np.ndarray:
        return self._fields["n_edges"]

    def n_fits(self) -> np.ndarray:
        return (self.status[:FULL] == Status.CONVERGED).sum(axis=0)

    def unfinished(self, steps: Steps = _EVERY_RHO) -> np.ndarray:
        """Mark the (resample, c) paths that are pending or have failed at these places of the grid."""
        return np.asarray((self.status[:, :, steps] >= Status.FAILED).any(axis=2))

    def summaries(self, resamples: Sequence[int], c: int) -> dict[str, np.ndarray]:
        return {field: values[list(resamples), c] for field, values in self._fields.items()}

    def record(
        self, resamples: Sequence[int], c: int, summaries: Mapping[str, np.ndarray], steps: Steps = _EVERY_RHO
    ) -> None:
        key = np.array(resamples)[:, None], c, np.arange(self._store.layout.n_rho)[steps]
        for field, values in summaries.items():
            self._fields[field][key] = values
        # Floor division maps FULL to itself.
        self._changed.update(resample // SUMMARY_CHUNK for resample in resamples)

    def reset(
        self, resamples: Sequence[int], c: int, status: int = Status.PENDING, steps: Steps = _EVERY_RHO
    ) -> None:
        blank = blank_summaries(1)
        blank["status"][:] = status
        self.record(resamples, c, blank, steps)

    def flush(self) -> None:
        for chunk in sorted(self._changed):
            first = max(chunk, 0) * SUMMARY_CHUNK
            for name, values in self._views(chunk).items():
                self._store.overwrite(name, values, first)
            self._changed.discard(chunk)

    def _views(self, chunk: int) -> dict[str, np.ndarray]:
        """Map each stored variable to its part of the ledger for this chunk, status last."""
        if chunk == FULL:
            return {name: self._fields[field][FULL] for field, (_, name) in _FIELDS.items()}
        return self._stored(self._rows(chunk))

    def _stored(self, rows: slice) -> dict[str, np.ndarray]:
        views = {"constant": self.constant[rows]}
        views |= {name: self._fields[field][rows] for field, (name, _) in _FIELDS.items()}
        return {name: view for name, view in views.items() if name in self._store.metadata}

    def _rows(self, chunk: int) -> slice:
        if chunk == FULL:
            return slice(FULL, None)
        return slice(chunk * SUMMARY_CHUNK, min((chunk + 1) * SUMMARY_CHUNK, self._store.layout.n_resamples))

    def _load(self, chunk: int) -> None:
        """Read a chunk. Paths whose summaries are damaged or lost become pending."""
        rows = self._rows(chunk)
        key = None if chunk == FULL else rows
        views = self._views(chunk)
        try:
            # Status first: whatever it marks as done was written before it.
            for name in reversed(views):
                views[name][...] = self._store.read(name, key)
        except DamagedStore:
            self.status[rows] = Status.PENDING
            self._changed.add(chunk)
            return
        lost = np.zeros(self.status[rows].shape, bool)
        for name, view in views.items():
            if not name.endswith(("status", "constant")):
                lost |= np.isnan(view) if view.dtype.kind == "f" else view < 0
        self.status[rows][(lost & (self.status[rows] == Status.CONVERGED)).any(axis=2)] = Status.PENDING

    def _compare_checksums(self) -> None:
        """Summaries that look sound, and are not the ones that were written, cannot be mended path by path."""
        if (self.status[:FULL] == Status.PENDING).any():
            return  # the damage is known
        try:
            for name, values in self._stored(slice(FULL)).items():
                self._store.check(name, values)
        except DamagedStore:
            self.constant[:FULL] = False
            for c in range(self._store.layout.n_c):
                self.reset(range(self._store.layout.n_resamples), c)


def read_small(store: SweepStore) -> dict[str, np.ndarray]:
    """Read every variable that is not a matrix."""
    names = [
        name for name in store.variables if not VARIABLES[name].holds_matrices and name not in CORRELATIONS
    ]
    # Status first: whatever it marks as done was written before it.
    return {name: store.read(name) for name in sorted(names, key=lambda name: not name.endswith("status"))}


def check_complete(store: SweepStore, values: Mapping[str, np.ndarray]) -> None:
    """A lost file reads as unwritten values; in a complete store these cannot occur."""
    converged = {
        "resample": values["status"] == Status.CONVERGED,
        "c": values["full_status"] == Status.CONVERGED,
    }
    for name, array in values.items():
        variable = VARIABLES[name]
        if name == "n_fits":
            lost = array != converged["resample"].sum(axis=0)
        elif name == "constant":
            continue
        else:
            lost = np.isnan(array) if array.dtype.kind == "f" else array == variable.unwritten
            if len(variable.dims) > 1 and variable.dims[0] in converged and not name.endswith("status"):
                lost &= converged[variable.dims[0]]
        if lost.any():
            raise DamagedStore.of(store.location, name, "a file is missing")
