"""The options of `power`. Light: the command line imports it."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Literal

from pcg_dask._checks import grid_of, one_of, share, whole
from pcg_dask._errors import InputError
from pcg_dask._options import Option, Options
from pcg_dask.preprocessing.table_options import KINDS
from pcg_dask.selection.select_options import SelectOptions

_MOST_CATEGORIES = 7
_MOST_STUDIES = 100_000


@dataclass(frozen=True)
class _StudyOptions(Options):
    n: Annotated[
        int | Iterable[int],
        Option("The numbers of rows to try.", grid_of(whole(10)), "A,B", repeatable=True),
    ] = (100, 200, 400, 800)
    repeats: Annotated[int, Option("The studies to simulate at each size.", whole(2))] = 100
    seed: Annotated[int, Option("A study depends on the seed, its size and its number alone.", whole(0))] = 0
    _: KW_ONLY
    goal: Annotated[float, Option("The share of the edges that a study should find.", share, "X")] = 0.8
    categories: Annotated[
        int | None,
        Option(
            "Make every variable an item with this many equally likely answers. By default the network's own "
            "items keep their answers' shares.",
            whole(2),
        ),
    ] = None
    correlation: Annotated[
        Literal[*KINDS] | None,  # type: ignore[valid-type]
        Option(
            "The studies' correlations, whose network the truth is. By default the network's own; for a matrix, "
            "polychoric with categories and otherwise pearson.",
            one_of(KINDS),
        ),
    ] = None
    resamples: Annotated[
        int | None,
        Option(
            "The resamples of each study. By default a few, or for a rule that rests on them, as many as the "
            "network's sweep had.",
            whole(2),
        ),
    ] = None


@dataclass(frozen=True)
class PowerOptions(SelectOptions, _StudyOptions):
    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(self.n)  # type: ignore[arg-type]

    def _check_together(self) -> None:
        super()._check_together()
        if (self.categories or 0) > _MOST_CATEGORIES:
            raise InputError(f"categories is at most {_MOST_CATEGORIES}. Omit it for continuous variables.")
        if len(self.sizes) * self.repeats > _MOST_STUDIES:
            raise InputError(f"That is over {_MOST_STUDIES:,} studies. Give fewer repeats, or fewer sizes.")
