"""The resampling schemes: their options, which rows each draws, and what each supports."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Annotated, Any, Literal, Self

import numpy as np

from pcg_dask._checks import positive, whole, wrong
from pcg_dask._errors import InputError, warn
from pcg_dask._messages import Message, Remedy
from pcg_dask._options import Option, Options
from pcg_dask.resampling.draws import Draws, Units

_FEW_UNITS = 8
# The numbers of resamples at which `resamples="auto"` may stop. More would add no chain over graphs.
AUTO_RESAMPLES = (32, 64, 128, 256)


def _count_or_auto(name: str, value: Any) -> int | str:
    try:
        return "auto" if isinstance(value, str) and value == "auto" else whole(1)(name, value)
    except InputError:
        raise wrong(name, value, "a whole number of at least 1, or 'auto'") from None


def _rows_or_fraction(name: str, value: Any) -> float:
    if (size := positive(name, value)) == 1:
        raise InputError(f"{name} must be a fraction below 1, or a number of rows above 1.")
    return size if size < 1 else whole(2)(name, value)


@dataclass(frozen=True)
class SchemeOptions(Options):
    resampling: Annotated[
        Literal["bootstrap", "pairs", "subsample", "block", "kfold", "casedrop"],
        Option("How the rows are resampled.", methods=""),
    ] = "bootstrap"
    resamples: Annotated[
        int | Literal["auto"] | None,
        Option(
            "Paths for each c: 100 by default, and with auto as many as settle the network. For pairs it counts "
            "both halves; for kfold it is the number of folds, 5 by default; for casedrop it is 1000 by default.",
            _count_or_auto,
            "N|auto",
            methods="",
        ),
    ] = None
    seed: Annotated[int, Option("Resample i depends on the seed and i alone.", whole(0), methods="")] = 0
    _: KW_ONLY
    subsample_size: Annotated[
        float | None,
        Option(
            "subsample: rows (or groups), or a fraction. By default StARS' size.", _rows_or_fraction, "X", ""
        ),
    ] = None
    block_length: Annotated[
        int | None, Option("block: rows in a block. By default the cube root of n.", whole(1), methods="")
    ] = None
    repeats: Annotated[int, Option("kfold: times to shuffle and split.", whole(1), methods="")] = 1
    contiguous: Annotated[bool, Option("kfold: folds of consecutive rows, for time series.", methods="")] = (
        False
    )

    @property
    def scheme(self) -> type["Scheme"]:
        return SCHEMES[self.resampling]

    @property
    def per_repeat(self) -> int:
        """The resamples of one repeat; with "auto", the most that there may come to be."""
        return (
            AUTO_RESAMPLES[-1]
            if self.resamples == "auto"
            else self.resamples or self.scheme.default_resamples
        )

    @property
    def n_resamples(self) -> int:
        return self.per_repeat * self.repeats

    def _check_together(self) -> None:
        super()._check_together()
        for name in self.changed().keys() - self.scheme.own_options:
            for owner, scheme in SCHEMES.items():
                if name in scheme.own_options:
                    problem = f"{name} applies only to resampling={owner!r}."
                    remedies = Remedy("Drop it", **{name: None}), Remedy("choose that", resampling=owner)
                    raise InputError(Message("option_of_other_scheme", problem, "{}, or {}.", *remedies))
        if self.resamples == "auto" and (self.scheme.holds_out or self.scheme.dropped_shares):
            problem = f"resamples='auto' stops when the network is settled, which {self.resampling} does not measure."
            raise InputError(
                Message("auto_resamples", problem, "Give a number, or {}.", Remedy("omit it", resamples=None))
            )
        self.scheme.check(self)


class Scheme:
    """Draws resample i of some units from the seed and i alone. The draws are part of the store's format."""

    own_options: tuple[str, ...] = ()
    default_resamples = 100
    # The option that may be raised to extend a store.
    grows_by = "resamples"
    # Each resample is scored on the rows that it leaves out.
    holds_out = False
    # Why its frequencies do not measure stability, if they do not.
    unsuited_to_stability: str | None = None
    # It is the scheme that StARS was devised for.
    suits_stars = False
    # The bounds on false edges that hold for it.
    bounds: tuple[str, ...] = ()
    # It draws with replacement.
    repeats_rows = False
    # Resamples 2i and 2i + 1 share no row.
    is_paired = False
    # Resample i leaves out the share at i modulo their number, if sizes differ.
    dropped_shares: tuple[float, ...] = ()

    def __init__(self, options: SchemeOptions, units: Units) -> None:
        self.options, self.units = options, units

    @classmethod
    def check(cls, options: SchemeOptions) -> None:
        """Refuse options that suit no table."""

    def defaults(self) -> dict[str, Any]:
        """Return the defaults that follow from the units.

        Refuse resamples that would be empty or all alike, and so make every edge look stable.
        """
        units = self.units
        if units.most_in_a_stratum < 2:
            raise InputError(
                f"Resampling needs at least 2 {units.noun}{units.where}, and there is 1. Check the groups and strata."
            )
        if units.groups is not None and units.count < _FEW_UNITS and not self.holds_out:
            warn(
                f"With only {units.count} groups there are few distinct resamples, so the frequencies will be rough."
            )
        if (alone := sum(len(stratum) == 1 for stratum in units.by_stratum)) > units.count / 10:
            warn(
                f"{alone} of the {units.count} {units.noun} are alone in their strata, where resampling cannot "
                "vary them, so the frequencies will mislead. Use fewer, larger strata."
            )
        return {"resamples": self.options.per_repeat}

    def reference(self) -> Self:
        """Return this scheme with the default seed and number of resamples."""
        size: dict[str, Any] = {self.grows_by: getattr(SchemeOptions, self.grows_by)}
        return type(self)(replace(self.options, seed=0, **size), self.units)

    @property
    def units_drawn(self) -> int:
        """The nominal size of a resample; of the smallest, if they differ."""
        return self.units.count

    @property
    def overlap(self) -> float:
        """The correlation between two resamples' estimates of a chance correlation."""
        return 0.5

    @property
    def block_length(self) -> int | None:
        """How many consecutive units it keeps together, if it takes neighbours to be dependent."""
        return None

    @property
    def treats_rows_as_dependent(self) -> bool:
        return self.units.groups is not None or self.block_length is not None

    def rows(self, index: int) -> np.ndarray:
        """List the resample's rows, ascending, with repeats."""
        return self.units.rows(np.concatenate(self._draw(index)))

    def held_out_rows(self, index: int) -> np.ndarray:
        return np.flatnonzero(np.bincount(self.rows(index), minlength=self.units.n_rows) == 0)

    def describe(self) -> str:
        """Name the resamples, as the methods paragraph does."""
        grouped = "" if self.units.groups is None else ", keeping each group's rows together"
        stratified = "" if self.units.strata is None else ", drawn within strata"
        return f"{self._words()}{grouped}{stratified}"

    def _draw(self, index: int) -> list[np.ndarray]:
        raise NotImplementedError

    def _words(self) -> str:
        raise NotImplementedError


class Bootstrap(Scheme):
    repeats_rows = True

    def _draw(self, index: int) -> list[np.ndarray]:
        draws = Draws(self.options.seed, index)
        return [units[draws.below(len(units), len(units))] for units in self.units.by_stratum]

    def _words(self) -> str:
        return f"{self.options.n_resamples} bootstrap resamples"


class Pairs(Scheme):
    bounds = ("r-concave", "unimodal", "mb")
    is_paired = True

    @classmethod
    def check(cls, options: SchemeOptions) -> None:
        if options.per_repeat % 2:
            problem = (
                f"With resampling='pairs', resamples counts both halves, so {options.resamples} must be even."
            )
            raise InputError(
                Message("odd_pairs", problem, "Give {}.", Remedy(resamples=options.per_repeat + 1))
            )

    @property
    def units_drawn(self) -> int:
        return sum(len(units) // 2 for units in self.units.by_stratum)

    def _draw(self, index: int) -> list[np.ndarray]:
        pair, side = divmod(index, 2)
        draws = Draws(self.options.seed, pair)
        halves = [(draws.shuffled(units), len(units) // 2) for units in self.units.by_stratum]
        return [units[side * half : (side + 1) * half] for units, half in halves]

    def _words(self) -> str:
        return f"{self.options.n_resamples // 2} complementary pairs of half-samples"


class Subsample(Scheme):
    own_options = ("subsample_size",)
    suits_stars = True
    bounds = ("mb",)

    def defaults(self) -> dict[str, Any]:
        defaults, count = super().defaults(), self.units.count
        if not 1 <= self.units_drawn < count:
            problem = f"subsample_size comes to {self.units_drawn} of the {count} {self.units.noun}."
            advice = f"Give a number below {count}, or a fraction such as {{}}."
            raise InputError(Message("subsample_size", problem, advice, Remedy("0.5", subsample_size=0.5)))
        return defaults | {"subsample_size": self.units_drawn}

    @property
    def units_drawn(self) -> int:
        count = self.units.count
        size = self.options.subsample_size or (10 * math.sqrt(count) if count > 144 else 0.8 * count)
        return int((size * count if size < 1 else size) + 1e-9)

    @property
    def overlap(self) -> float:
        return self.units_drawn / self.units.count

    def _draw(self, index: int) -> list[np.ndarray]:
        return self.units.subsample(Draws(self.options.seed, index), self.units_drawn)

    def _words(self) -> str:
        return f"{self.options.n_resamples} subsamples of {self.units_drawn} {self.units.noun}"


class Block(Scheme):
    own_options = ("block_length",)
    repeats_rows = True

    def defaults(self) -> dict[str, Any]:
        defaults, units = super().defaults(), self.units
        if self.block_length > (most := units.most_in_a_stratum // 2):
            size = f"{units.most_in_a_stratum} {units.noun}{units.where}"
            problem = f"block_length is {self.block_length}, too long for {size}: the resamples would hardly differ."
            raise InputError(
                Message("long_blocks", problem, "Give at most {}.", Remedy(f"{most}", block_length=most))
            )
        return defaults | {"block_length": self.block_length}

    @property
    def block_length(self) -> int:
        return self.options.block_length or math.ceil(self.units.count ** (1 / 3) - 1e-9)

    def _draw(self, index: int) -> list[np.ndarray]:
        draws, drawn = Draws(self.options.seed, index), []
        for units in self.units.by_stratum:
            length = min(self.block_length, len(units))
            starts = draws.below(len(units) - length + 1, math.ceil(len(units) / length))
            drawn.append(units[(starts[:, None] + np.arange(length)).reshape(-1)[: len(units)]])
        return drawn

    def _words(self) -> str:
        blocks = f"moving blocks of {self.block_length} {self.units.noun}"
        return f"{self.options.n_resamples} bootstrap resamples of {blocks}"


class KFold(Scheme):
    own_options = ("repeats", "contiguous")
    default_resamples = 5
    grows_by = "repeats"
    holds_out = True
    unsuited_to_stability = "the folds share most of their rows, so noise looks stable"

    @classmethod
    def check(cls, options: SchemeOptions) -> None:
        if options.per_repeat < 2:
            raise InputError("With resampling='kfold', resamples is the number of folds: give at least 2.")
        if options.contiguous and options.repeats > 1:
            problem = "Contiguous folds are the same every time."
            remedies = Remedy("repeats", repeats=None), Remedy("contiguous", contiguous=None)
            raise InputError(Message("repeated_folds", problem, "Drop {}, or {}.", *remedies))

    def defaults(self) -> dict[str, Any]:
        defaults = super().defaults()
        most = self.units.most_in_a_stratum if self.options.contiguous else self.units.count
        if self.options.per_repeat > most:
            raise InputError(
                f"With resampling='kfold', resamples is the number of folds, and {most} {self.units.noun} "
                f"cannot fill {self.options.per_repeat}. Give fewer; 5 or 10 is usual."
            )
        return defaults

    @property
    def units_drawn(self) -> int:
        return self.units.count - math.ceil(self.units.count / self.options.per_repeat)

    @property
    def treats_rows_as_dependent(self) -> bool:
        return super().treats_rows_as_dependent or self.options.contiguous

    def _draw(self, index: int) -> list[np.ndarray]:
        folds, strata = self.options.per_repeat, self.units.by_stratum
        repeat, fold = divmod(index, folds)
        if self.options.contiguous:
            return [units[np.arange(len(units)) * folds // len(units) != fold] for units in strata]
        draws = Draws(self.options.seed, repeat)
        dealt = np.concatenate([draws.shuffled(units) for units in strata])
        return [dealt[np.arange(len(dealt)) % folds != fold]]

    def _words(self) -> str:
        text = f"the training sets of {self.options.per_repeat}-fold cross-validation"
        if self.options.contiguous:
            return f"{text} with contiguous folds"
        return f"{text}, repeated {self.options.repeats} times" if self.options.repeats > 1 else text


class CaseDrop(Scheme):
    default_resamples = 1000
    dropped_shares = tuple(np.linspace(0.05, 0.75, 10).tolist())

    @classmethod
    def check(cls, options: SchemeOptions) -> None:
        if options.per_repeat < len(cls.dropped_shares):
            raise InputError(
                f"With resampling='casedrop', the resamples take turns at {len(cls.dropped_shares)} sizes. "
                "Give at least that many; 1000 is usual."
            )

    @property
    def units_drawn(self) -> int:
        return self._size(-1)

    @property
    def overlap(self) -> float:
        return float(np.mean(np.sqrt(1 - np.array(self.dropped_shares))) ** 2)

    def _size(self, index: int) -> int:
        return round(self.units.count * (1 - self.dropped_shares[index % len(self.dropped_shares)]))

    def _draw(self, index: int) -> list[np.ndarray]:
        return self.units.subsample(Draws(self.options.seed, index), self._size(index))

    def _words(self) -> str:
        least, most = self.dropped_shares[0], self.dropped_shares[-1]
        return f"{self.options.n_resamples} subsamples that drop {least:.0%} to {most:.0%} of the {self.units.noun}"


SCHEMES: Mapping[str, type[Scheme]] = {
    "bootstrap": Bootstrap,
    "pairs": Pairs,
    "subsample": Subsample,
    "block": Block,
    "kfold": KFold,
    "casedrop": CaseDrop,
}
