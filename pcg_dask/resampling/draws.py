"""What every resampling scheme draws from, and with.

A store keeps only the seed, so these draws are part of its format: they must never change.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pcg_dask._errors import InputError


@dataclass(frozen=True, eq=False)
class Units:
    """What is drawn, within each stratum: rows, or whole groups."""

    n_rows: int
    groups: np.ndarray | None = None
    strata: np.ndarray | None = None
    # Which of two compared groups each row is in.
    sides: np.ndarray | None = None

    @cached_property
    def of_row(self) -> np.ndarray:
        return (
            np.arange(self.n_rows) if self.groups is None else np.unique(self.groups, return_inverse=True)[1]
        )

    @cached_property
    def count(self) -> int:
        return int(self.of_row.max()) + 1

    @cached_property
    def by_stratum(self) -> list[np.ndarray]:
        if self.strata is None:
            return [np.arange(self.count)]
        stratum = np.empty(self.count, self.strata.dtype)
        stratum[self.of_row] = self.strata
        if (stratum[self.of_row] != self.strata).any():
            raise InputError(
                "A group has rows in more than one stratum, so it cannot be kept together. "
                "Use strata that are constant within each group, or drop one of the two."
            )
        order = np.argsort(stratum, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(stratum[order])) + 1)

    @property
    def most_in_a_stratum(self) -> int:
        return max(map(len, self.by_stratum))

    @property
    def noun(self) -> str:
        return "rows" if self.groups is None else "groups"

    @property
    def where(self) -> str:
        return "" if self.strata is None else " in the largest stratum"

    def subsample(self, draws: Draws, size: int) -> list[np.ndarray]:
        """Draw this many units without replacement."""
        # Rounding the running total gives each stratum its share, and the exact size overall.
        totals = np.cumsum([0, *map(len, self.by_stratum)]) * size
        shares = np.diff((2 * totals + self.count) // (2 * self.count))
        return [draws.shuffled(units)[:share] for units, share in zip(self.by_stratum, shares, strict=True)]

    def rows(self, drawn: np.ndarray) -> np.ndarray:
        """List the rows of the units drawn, ascending, with repeats."""
        copies = np.bincount(drawn, minlength=self.count)
        return np.repeat(np.arange(self.n_rows), copies if self.groups is None else copies[self.of_row])


class Draws:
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
