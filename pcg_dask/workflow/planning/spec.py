"""The specification of a sweep: every option that decides its result, and how a store records them."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any, Literal, Self

from pcg_dask._checks import MAX_GRID, grid_of, non_negative, positive, whole
from pcg_dask._errors import InputError
from pcg_dask._messages import Message, Remedy
from pcg_dask._options import Option, Options, Solver
from pcg_dask.io.input_options import GIVEN_LABELS
from pcg_dask.preprocessing.table_options import TableOptions
from pcg_dask.resampling.schemes import SchemeOptions

# What a store says of these options, for readers that want a yes or a no.
_FLAGS = {"grouped": "groups", "stratified": "strata"}


@dataclass(frozen=True)
class FitOptions(Options):
    rho: Annotated[
        float | Iterable[float] | None,
        Option(
            "The penalties. By default a pilot path spans them from the empty graph to edge_budget.",
            grid_of(non_negative),
            "A,B",
            methods="",
            repeatable=True,
        ),
    ] = None
    c: Annotated[
        float | Iterable[float] | None,
        Option(
            "The diagonal parameters. By default 1 - 4/n for resamples of n rows; if some are singular, half "
            "the limit on c, or 0.9 of it for kfold.",
            grid_of(positive),
            "A,B",
            methods="",
            repeatable=True,
        ),
    ] = None
    _: KW_ONLY
    n_rho: Annotated[int, Option("The size of the default grid.", whole(2), methods="")] = 20
    edge_budget: Annotated[
        int | None,
        Option(
            "About how many edges the default grid's densest fit on all rows has: by default 5p to 20p. With over "
            "1,500 variables and twice the rows it is 2p by default, and counts a resample's edges unless the "
            "correlations are pairwise, em or polychoric.",
            whole(1),
            methods="The grid ran from the empty graph to one of at most about {} edges.",
        ),
    ] = None
    penalty_weights: Annotated[
        Any,
        Option(
            "A factor of rho for each pair: 0 leaves it unpenalised and inf forbids it. A matrix, or a list "
            "of source, target and weight in which other pairs get 1; or a CSV file of either.",
            lambda _, value: value,
            "FILE",
            methods="Prior knowledge weighted the penalty of each pair ({}).",
        ),
    ] = None
    tol: Annotated[
        float,
        Option("A fit has converged when its stationarity residual is at most this.", positive, "X", ""),
    ] = 1e-4
    solver: Annotated[
        Solver,
        Option(
            "splitting is the paper's algorithm, which is much slower.",
            methods="The fits used the {} algorithm.",
        ),
    ] = "auto"
    max_iter: Annotated[
        int | None,
        Option("The most iterations for one fit.", whole(1), methods="A fit was allowed {} iterations."),
    ] = None
    keep: Annotated[
        Literal["precision", "frequencies"],
        Option("With frequencies, the store holds no matrix of any resample.", methods=""),
    ] = "precision"

    def grid(self, name: Literal["rho", "c"]) -> tuple[float, ...] | None:
        """Return the penalties, or the values of c, as they are once checked."""
        return getattr(self, name)

    def _check_together(self) -> None:
        super()._check_together()
        for name in self.changed().keys() & {"n_rho", "edge_budget"}:
            if self.rho is not None:
                problem = f"{name} shapes the default grid, which rho replaces."
                raise InputError(
                    Message("two_grids", problem, "Give {}.", Remedy("only one of them", rho=None))
                )
        if self.n_rho > MAX_GRID:
            raise InputError(f"n_rho is limited to {MAX_GRID}; 20 to 50 is usual.")


@dataclass(frozen=True)
class Spec(TableOptions, SchemeOptions, FitOptions):
    """The options of a sweep. Each is a keyword of `sweep`, a flag, a config's key and a stored setting."""

    def record(self) -> dict[str, Any]:
        """Return the `settings` attribute of a store."""
        values = {
            name: list(value) if isinstance(value, tuple) else value for name, value in self.values().items()
        }
        return values | {flag: values[name] is not None for flag, name in _FLAGS.items()}

    @classmethod
    def from_record(cls, settings: Mapping[str, Any]) -> Self:
        """Read a store's settings. One that the store lacks has its default."""
        values: dict[str, Any] = {name: GIVEN_LABELS for flag, name in _FLAGS.items() if settings.get(flag)}
        for name in settings.keys() & cls.declared():
            values[name] = tuple(settings[name]) if isinstance(settings[name], list) else settings[name]
        return cls(**values)
