"""A comparison of groups as a sweep: its options, and the scheme that permutes the groups' labels."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Annotated

import numpy as np

from pcg_dask._checks import non_negative, positive, text, whole
from pcg_dask._errors import InputError, warn
from pcg_dask._messages import Message, Remedy
from pcg_dask._options import Option, Options
from pcg_dask.preprocessing.table_options import TableOptions
from pcg_dask.resampling.draws import Draws
from pcg_dask.resampling.schemes import Scheme
from pcg_dask.workflow.planning.spec import Spec

_FEW_ARRANGEMENTS = 100


def _column_or_labels(name: str, value: object) -> object:
    return value if isinstance(value, Iterable) and not isinstance(value, str) else text(name, value)


@dataclass(frozen=True)
class _TestOptions(Options):
    by: Annotated[
        str | Iterable[object] | None,
        Option("The column that says which group each row is in.", _column_or_labels, "COLUMN"),
    ] = None
    permutations: Annotated[int, Option("How many times to shuffle the groups' labels.", whole(1))] = 1000
    seed: Annotated[int, Option("Permutation i depends on the seed and i alone.", whole(0))] = 0
    _: KW_ONLY
    rho: Annotated[
        float | None, Option("The groups' penalty. By default it follows from p and n.", non_negative, "X")
    ] = None
    c: Annotated[
        float | None, Option("Their diagonal parameter. By default that of the smallest.", positive, "X")
    ] = None
    tol: Annotated[float, Spec.declared()["tol"]] = Spec.tol
    max_iter: Annotated[int | None, Spec.declared()["max_iter"]] = None


@dataclass(frozen=True)
class CompareOptions(TableOptions, _TestOptions):
    @property
    def design_columns(self) -> dict[str, str]:
        return super().design_columns | ({self.by: "by"} if isinstance(self.by, str) else {})

    def _check_together(self) -> None:
        super()._check_together()
        if self.by is None:
            raise InputError(Message("no_by", "", "Name the groups' column with {}.", Remedy(by="NAME")))
        if not isinstance(self.by, str) and (self.takes_changes or self.prewhiten):
            raise InputError(
                "To keep the groups' series apart, by must name a column. Add the labels as one."
            )
        if isinstance(self.by, str) and (option := super().design_columns.get(self.by)):
            raise InputError(f"{self.by!r} cannot be both by and {option}. Drop it from {option}.")


@dataclass(frozen=True, kw_only=True)
class ComparisonSpec(Spec):
    """What the store of a comparison records. Its resamples are the observed groups, then the permuted ones."""

    by: Annotated[str | None, Option("The column of the groups.", methods="")] = None
    sides: Annotated[tuple[str, ...], Option("Their labels.", methods="")] = ()
    matches_gaps: Annotated[
        bool,
        Option(
            "Each group keeps its missing cells.",
            methods="The groups differed in their missing values, so the rows were permuted after one stochastic "
            "imputation, and each permuted group was given the missing cells of the observed one.",
        ),
    ] = False
    matches_tails: Annotated[
        bool,
        Option(
            "Each group keeps its tails.",
            methods="The groups differed in kurtosis, so the rows of each permuted group were rescaled to the "
            "Mahalanobis radii of the observed one.",
        ),
    ] = False

    @property
    def scheme(self) -> type[Scheme]:
        return Permutation


class Permutation(Scheme):
    """Resample k·i + g is group g, or "side" g, of k under permutation i. Permutation 0 is the observed one.

    A paired unit, such as a subject with rows in several groups, has those labels permuted among themselves.
    The labels of the other units are permuted within strata.
    """

    @cached_property
    def _has_side(self) -> np.ndarray:
        """Whether each unit has rows in each group, of shape (unit, k)."""
        assert self.units.sides is not None
        found = np.zeros((self.units.count, self.units.sides.max() + 1), bool)
        found[self.units.of_row, self.units.sides] = True
        return found

    @cached_property
    def _paired(self) -> np.ndarray:
        return np.flatnonzero(self._has_side.sum(axis=1) > 1)

    @cached_property
    def _unpaired_by_stratum(self) -> list[np.ndarray]:
        return [units[self._has_side[units].sum(axis=1) == 1] for units in self.units.by_stratum]

    @property
    def units_drawn(self) -> int:
        return int(self._has_side.sum(axis=0).min())

    def defaults(self) -> dict[str, int]:
        from scipy.special import gammaln

        counts = np.array([self._has_side[units].sum(axis=0) for units in self._unpaired_by_stratum])
        shuffled = np.r_[self._has_side[self._paired].sum(axis=1), counts.sum(axis=1)]
        log_count = gammaln(shuffled + 1).sum() - gammaln(counts + 1).sum()
        # Two groups are joined if some row can move from one to the other, directly or not.
        mixing = np.vstack([self._has_side[self._paired], counts > 0]).astype(float)
        joined = np.linalg.matrix_power(1.0 * (mixing.T @ mixing > 0), mixing.shape[1])
        if log_count < np.log(2.5) or not joined.all():
            raise InputError(
                "The labels cannot be shuffled: no stratum or unit spans the compared groups. "
                "Give groups that are subjects, and strata that hold rows of every compared group."
            )
        if log_count < np.log(_FEW_ARRANGEMENTS):
            problem = (
                f"The labels have only {np.exp(log_count):.0f} arrangements, so no p-value can be small."
            )
            warn(Message("few_arrangements", problem))
        return {}

    def rows(self, index: int) -> np.ndarray:
        permutation, side = divmod(index, self._has_side.shape[1])
        sides = self.units.sides
        if permutation:
            sides = self._relabelling(Draws(self.options.seed, permutation))[self.units.of_row, sides]
        return np.flatnonzero(sides == side)

    def _relabelling(self, draws: Draws) -> np.ndarray:
        """Return the new label of each unit's rows in each group, of shape (unit, k)."""
        paired = self._has_side[self._paired]
        old = np.argsort(~paired, axis=1, kind="stable")
        new = old.copy()
        # A Fisher–Yates shuffle of each paired unit's labels, which come first in its row.
        for last in range(1, paired.shape[1]):
            others = last - draws.below(last + 1, len(paired))
            units = np.flatnonzero(paired.sum(axis=1) > last)
            new[units, last], new[units, others[units]] = new[units, others[units]], new[units, last]
        labels = np.empty(self._has_side.shape, int)
        labels[self._paired[:, None], old] = new
        for units in self._unpaired_by_stratum:
            labels[units] = self._has_side[draws.shuffled(units)].argmax(axis=1)[:, None]
        return labels

    def describe(self) -> str:
        text = f"{self.options.n_resamples // self._has_side.shape[1] - 1} permutations of the groups' labels"
        if len(self._paired):
            text += (
                f", swapped within each of {len(self._paired)} units that have rows in more than one group"
            )
        if self.units.groups is not None and len(self._paired) < self.units.count:
            text += ", keeping the rows of a unit together"
        return text if self.units.strata is None else f"{text}, within strata"
