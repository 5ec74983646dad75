"""Which rows each resample holds.

Every scheme draws units (rows, or whole groups) within each stratum. A store keeps only the seed, so
these draws are part of its format: they must never change.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from pcg_dask._errors import InputError

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False)
class Resampler:
    """Draws resample i from (seed, i) alone. `settings` are a store's, with sizes in units."""

    settings: Mapping[str, Any]
    n_rows: int
    groups: np.ndarray | None = None
    strata: np.ndarray | None = None

    def rows(self, index: int) -> np.ndarray:
        """List the resample's rows, ascending, with repeats."""
        scheme = self.settings["resampling"]
        copies = np.bincount(np.concatenate(getattr(self, f"_draw_{scheme}")(index)), minlength=self.n_units)
        return np.repeat(np.arange(self.n_rows), copies if self.groups is None else copies[self._unit_of_row])

    def held_out_rows(self, index: int) -> np.ndarray:
        return np.flatnonzero(np.bincount(self.rows(index), minlength=self.n_rows) == 0)

    @cached_property
    def n_units(self) -> int:
        return self.n_rows if self.groups is None else int(self._unit_of_row.max()) + 1

    @cached_property
    def units_by_stratum(self) -> list[np.ndarray]:
        if self.strata is None:
            return [np.arange(self.n_units)]
        stratum = self.strata
        if self.groups is not None:
            stratum = np.empty(self.n_units, self.strata.dtype)
            stratum[self._unit_of_row] = self.strata
            if (stratum[self._unit_of_row] != self.strata).any():
                raise InputError(
                    "A group has rows in more than one stratum, so it cannot be kept together. "
                    "Use strata that are constant within each group, or drop one of the two."
                )
        order = np.argsort(stratum, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(stratum[order])) + 1)

    @property
    def units_drawn(self) -> int:
        """The nominal size of a resample."""
        scheme = self.settings["resampling"]
        if scheme == "pairs":
            return sum(len(units) // 2 for units in self.units_by_stratum)
        if scheme == "kfold":
            return self.n_units - math.ceil(self.n_units / self.settings["resamples"])
        return self.settings["subsample_size"] if scheme == "subsample" else self.n_units

    @cached_property
    def _unit_of_row(self) -> np.ndarray:
        return np.unique(np.asarray(self.groups), return_inverse=True)[1]

    def _draw_bootstrap(self, index: int) -> list[np.ndarray]:
        draws = _Draws(self.settings["seed"], index)
        return [units[draws.below(len(units), len(units))] for units in self.units_by_stratum]

    def _draw_pairs(self, index: int) -> list[np.ndarray]:
        pair, side = divmod(index, 2)
        draws = _Draws(self.settings["seed"], pair)
        halves = [(draws.shuffled(units), len(units) // 2) for units in self.units_by_stratum]
        return [units[side * half : (side + 1) * half] for units, half in halves]

    def _draw_subsample(self, index: int) -> list[np.ndarray]:
        draws = _Draws(self.settings["seed"], index)
        # Rounding the running total gives each stratum its share, and the exact size overall.
        totals = np.cumsum([0, *map(len, self.units_by_stratum)]) * self.settings["subsample_size"]
        shares = np.diff((2 * totals + self.n_units) // (2 * self.n_units))
        return [
            draws.shuffled(units)[:share] for units, share in zip(self.units_by_stratum, shares, strict=True)
        ]

    def _draw_block(self, index: int) -> list[np.ndarray]:
        draws = _Draws(self.settings["seed"], index)
        drawn = []
        for units in self.units_by_stratum:
            length = min(self.settings["block_length"], len(units))
            starts = draws.below(len(units) - length + 1, math.ceil(len(units) / length))
            drawn.append(units[(starts[:, None] + np.arange(length)).reshape(-1)[: len(units)]])
        return drawn

    def _draw_kfold(self, index: int) -> list[np.ndarray]:
        folds = self.settings["resamples"]
        repeat, fold = divmod(index, folds)
        if self.settings["contiguous"]:
            return [
                units[np.arange(len(units)) * folds // len(units) != fold] for units in self.units_by_stratum
            ]
        draws = _Draws(self.settings["seed"], repeat)
        dealt = np.concatenate([draws.shuffled(units) for units in self.units_by_stratum])
        return [dealt[np.arange(len(dealt)) % folds != fold]]


class _Draws:
    """Random choices from PCG64's raw stream, which NumPy promises to keep; `Generator`'s may change."""

    def __init__(self, seed: int, index: int) -> None:
        self._bits = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(index,)))

    def below(self, bound: int, size: int) -> np.ndarray:
        return (self._bits.random_raw(size) % np.uint64(bound)).astype(np.int64)

    def shuffled(self, units: np.ndarray) -> np.ndarray:
        # With the position in their low bits the keys are distinct, so every sort agrees on the order.
        shift = np.uint64(len(units).bit_length())
        keys = self._bits.random_raw(len(units)) << shift | np.arange(len(units), dtype=np.uint64)
        return units[np.sort(keys) & (np.uint64(1) << shift) - np.uint64(1)]


def resample_rows(sweep: xr.Dataset, resample: int) -> np.ndarray:
    """Return the rows that a resample was fitted on.

    Parameters
    ----------
    sweep : xarray.Dataset
        From `sweep`, `open_sweep` or `xarray.open_zarr`.
    resample : int
        A label of its `resample` dimension.

    Returns
    -------
    numpy.ndarray
        Positions among the input's rows of data, ascending; a bootstrap repeats some. For a K-fold
        sweep these are the training rows.
    """
    if "settings" not in getattr(sweep, "attrs", ()) or "sample_row" not in sweep:
        raise InputError("This is not a whole sweep. Pass the Dataset that sweep or open_sweep returned.")
    settings = sweep.attrs["settings"]
    count = settings["resamples"] * settings["repeats"]
    resample = np.asarray(resample)[()]  # type: ignore[assignment]
    if not isinstance(resample, Integral) or not 0 <= resample < count:
        raise InputError(f"There is no resample {resample}: this sweep's run from 0 to {count - 1}.")
    groups, strata = (
        sweep[name].values if name in sweep else None for name in ("sample_group", "sample_stratum")
    )
    source_rows = sweep["sample_row"].values
    return source_rows[Resampler(settings, len(source_rows), groups, strata).rows(int(resample))]
