"""A table that is ready to be resampled."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from pcg_dask.preprocessing.table_options import TableOptions
from pcg_dask.solver.correlation_matrix import should_factor

if TYPE_CHECKING:
    import pandas as pd

    from pcg_dask.preprocessing.group_matching import Matching
    from pcg_dask.solver import Weights


@dataclass(frozen=True, eq=False)
class Design:
    """What is regressed out: a mean for each of the `levels`, which are codes from 0, and slopes on `columns`."""

    levels: np.ndarray
    columns: np.ndarray


@dataclass(frozen=True, eq=False)
class Composition:
    """What the clr transform took out: each column's block, and each row's mean logarithm in each block."""

    blocks: np.ndarray  # (p,) codes from 0, and −1 for a measurement, which is in no block
    centres: np.ndarray
    are_counts: bool

    @property
    def totals(self) -> np.ndarray:
        """The blocks that have columns."""
        return np.unique(self.blocks[self.blocks >= 0])


@dataclass(frozen=True, eq=False)
class Table:
    """Samples by variables, read and checked. The steps that each resample repeats are not yet applied."""

    values: (
        np.ndarray
    )  # (n, p) float64 in C order, with NaN only if `options.keeps_gaps`; may be the caller's
    names: tuple[str, ...]
    source_rows: np.ndarray  # (n,) each row's position among the input's rows of data
    groups: np.ndarray | None  # (n,) codes from 0, in order of first appearance
    strata: np.ndarray | None  # likewise
    options: TableOptions  # as applied: the data's defaults filled in, and only what a store can hold
    effective_n: int  # the harmonic mean of the rows behind each correlation, less `lost_rank`
    notes: tuple[str, ...]  # how the input was read, and what was left out
    warnings: tuple[str, ...] = ()  # what in the values may mislead, such as strong skew
    side: pd.DataFrame | None = None  # the input's other columns and row labels, on which no fit depends
    fault: str | None = None  # why the input holds no samples
    design: Design | None = None
    composition: Composition | None = None
    previous: np.ndarray | None = None  # (n,) the row before each in its series or -1, if rows are in time
    ordinal: np.ndarray | None = None  # (p,) marks the columns that are treated as ordinal
    hubs: tuple[int, ...] = ()  # the columns that would otherwise be taken for factors
    sides: np.ndarray | None = None  # (n,) in a comparison, the group of each row
    weights: Weights | None = None  # of the penalty
    matching: Matching | None = None  # in a comparison, what stays with a group when its rows are permuted

    @property
    def order(self) -> int:
        """The order of the autoregression that is filtered out."""
        return 0 if self.options.prewhiten == "auto" else self.options.prewhiten

    @property
    def factors(self) -> int:
        return 0 if self.options.factors == "auto" else self.options.factors

    @property
    def has_gaps(self) -> bool:
        return self.options.keeps_gaps and bool(np.isnan(self.values).any())

    @property
    def is_regressed(self) -> bool:
        return self.design is not None or self.order > 0

    @property
    def needs_whole_matrix(self) -> bool:
        """Whether the correlations are estimated pair by pair, and so cannot be held as a factor."""
        return self.options.keeps_gaps or not self.options.kind.is_product

    @property
    def is_factored(self) -> bool:
        return should_factor(*self.values.shape) and not self.needs_whole_matrix

    @property
    def lost_rank(self) -> int:
        """The rows' degrees of freedom that the adjustments use up, besides the one for the mean."""
        return self.lost_rank_in(None)

    def lost_rank_in(self, rows: np.ndarray | None) -> int:
        """The same for a resample, which may lack some levels of a covariate."""
        if not self.is_regressed:
            return self.factors
        rows = np.arange(len(self.values)) if rows is None else np.unique(rows)
        usable = self.lags(rows)[0]
        return len(rows) - len(usable) + self.coefficients(usable) + self.factors

    def coefficients(self, rows: np.ndarray) -> int:
        """Count what is fitted to each variable on these rows, besides a mean."""
        if self.design is None:
            return self.order
        levels = int(np.count_nonzero(np.bincount(self.design.levels[rows])))
        return max(levels - 1, 0) + self.design.columns.shape[1] + self.order

    def lags(self, rows: np.ndarray) -> np.ndarray:
        """Return (order + 1, m) row numbers: the m of `rows` that have a full past, then their rows at each lag."""
        lags = [rows]
        for _ in range(self.order):
            assert self.previous is not None
            lags.append(np.where(lags[-1] < 0, -1, self.previous[lags[-1]]))
        return np.array(lags)[:, lags[-1] >= 0]

    def fingerprint_arrays(self) -> list[np.ndarray]:
        """Return the arrays that affect the fits, other than the values and the rows' labels."""
        arrays = [] if self.design is None else [self.design.levels, self.design.columns]
        arrays += [] if self.composition is None else [self.composition.blocks, self.composition.centres]
        arrays += [] if self.previous is None else [self.previous]
        return [np.ascontiguousarray(array, "<f8") for array in arrays]

    def as_recorded(self, recorded: TableOptions) -> Table:
        """Return this table, or the one that a store's settings stand for if its log-ratios kept the totals in."""
        if self.composition is None or recorded.totals is not None:
            return self
        if (recorded.transform, self.options.transform) == ("none", "log-ratios"):
            return replace(
                self, options=replace(self.options, transform="none", totals=None), composition=None
            )
        if recorded.transform != "clr":
            return self
        options = replace(self.options, totals=None)
        return replace(self, options=options, composition=None, design=None, effective_n=len(self.values))

    def take(self, rows: np.ndarray) -> Table:
        """Return a table of these rows, which are distinct and ascending."""

        def part(labels: np.ndarray | None) -> np.ndarray | None:
            return None if labels is None else labels[rows]

        previous = part(self.previous)
        if previous is not None:
            previous = np.where(np.isin(previous, rows), rows.searchsorted(previous), -1)
        return replace(
            self,
            values=self.values[rows],
            source_rows=self.source_rows[rows],
            groups=part(self.groups),
            strata=part(self.strata),
            sides=part(self.sides),
            effective_n=round(self.effective_n * len(rows) / len(self.values)),
            side=None if self.side is None else self.side.iloc[rows],
            design=self.design and Design(self.design.levels[rows], self.design.columns[rows]),
            composition=self.composition
            and replace(self.composition, centres=self.composition.centres[rows]),
            previous=previous,
        )

    def with_columns(self, columns: np.ndarray) -> Table:
        """Return a table of these columns, which are distinct and ascending."""
        if len(columns) == len(self.names):
            return self
        return replace(
            self,
            values=self.values.take(columns, axis=1),
            names=tuple(self.names[j] for j in columns),
            composition=self.composition
            and replace(self.composition, blocks=self.composition.blocks[columns]),
            ordinal=None if self.ordinal is None else self.ordinal[columns],
            hubs=tuple(np.flatnonzero(np.isin(columns, self.hubs)).tolist()),
            weights=None,
        )
