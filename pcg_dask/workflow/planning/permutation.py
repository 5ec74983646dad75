"""A comparison of two groups as a sweep: its options, and the scheme that permutes the groups' labels."""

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
        Option("The column that says which of two groups each row is in.", _column_or_labels, "COLUMN"),
    ] = None
    permutations: Annotated[int, Option("How many times to shuffle the groups' labels.", whole(1))] = 1000
    seed: Annotated[int, Option("Permutation i depends on the seed and i alone.", whole(0))] = 0
    _: KW_ONLY
    rho: Annotated[
        float | None, Option("The groups' penalty. By default it follows from p and n.", non_negative, "X")
    ] = None
    c: Annotated[
        float | None, Option("Their diagonal parameter. By default that of the smaller.", positive, "X")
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
    """What the store of a comparison records. Its resamples are two for each permutation, and the observed two."""

    by: Annotated[str | None, Option("The column of the two groups.", methods="")] = None
    sides: Annotated[tuple[str, ...], Option("Their labels.", methods="")] = ()

    @property
    def scheme(self) -> type[Scheme]:
        return Permutation


class Permutation(Scheme):
    """Resamples 2i and 2i + 1 are the two groups, or "sides", under permutation i; 0 is the observed one.

    A paired unit, such as a subject with rows in both groups, has its two labels swapped or not. The labels
    of the other units are permuted within strata.
    """

    @cached_property
    def _side_of_unit(self) -> np.ndarray:
        """0 or 1, and something between for a unit with rows on both sides."""
        return np.bincount(self.units.of_row, self.units.sides) / np.bincount(self.units.of_row)

    @cached_property
    def _paired(self) -> np.ndarray:
        return np.flatnonzero(self._side_of_unit % 1)

    @cached_property
    def _unpaired_by_stratum(self) -> list[np.ndarray]:
        return [units[self._side_of_unit[units] % 1 == 0] for units in self.units.by_stratum]

    @property
    def units_drawn(self) -> int:
        return len(self._paired) + min(int((self._side_of_unit == side).sum()) for side in (0, 1))

    def defaults(self) -> dict[str, int]:
        from scipy.special import comb

        ways = [comb(len(units), self._side_of_unit[units].sum()) for units in self._unpaired_by_stratum]
        log_count = len(self._paired) * np.log(2) + np.log(ways).sum()
        if log_count < np.log(3):
            raise InputError(
                "The labels cannot be shuffled: each stratum or group lies within one of the two sides. "
                "Give groups that are subjects, and strata that hold rows of both sides."
            )
        if log_count < np.log(_FEW_ARRANGEMENTS):
            problem = (
                f"The labels have only {np.exp(log_count):.0f} arrangements, so no p-value can be small."
            )
            warn(Message("few_arrangements", problem))
        return {}

    def rows(self, index: int) -> np.ndarray:
        permutation, side = divmod(index, 2)
        flips = np.zeros(self.units.count, bool)
        if permutation:
            draws = Draws(self.options.seed, permutation)
            flips[self._paired] = draws.below(2, len(self._paired))
            for units in self._unpaired_by_stratum:
                flips[units] = self._side_of_unit[draws.shuffled(units)] != self._side_of_unit[units]
        return np.flatnonzero(self.units.sides ^ flips[self.units.of_row] == side)

    def describe(self) -> str:
        text = f"{self.options.n_resamples // 2 - 1} permutations of the groups' labels"
        if len(self._paired):
            text += f", swapped within each of {len(self._paired)} units that have rows in both groups"
        if self.units.groups is not None and len(self._paired) < self.units.count:
            text += ", keeping the rows of a unit together"
        return text if self.units.strata is None else f"{text}, within strata"
