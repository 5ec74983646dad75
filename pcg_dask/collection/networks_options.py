"""The options of `networks`: how the rows are divided, and then those of a sweep and of a rule."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Annotated

from pcg_dask._checks import whole
from pcg_dask._errors import InputError
from pcg_dask._messages import Message, Remedy
from pcg_dask._options import Option, Options
from pcg_dask.io.input_options import InputOptions
from pcg_dask.selection.select_options import SelectOptions
from pcg_dask.workflow.planning.spec import Spec

# With fewer rows, a partial correlation's interval spans nearly all of -1 to 1.
FEWEST_ROWS = 10
_NAME_OR_LABELS = InputOptions.declared()["groups"].check


@dataclass(frozen=True)
class _Division(Options):
    by: Annotated[
        str | Iterable[object] | None,
        Option("One network for each label of this column, such as a subject.", _NAME_OR_LABELS, "COLUMN"),
    ] = None
    _: KW_ONLY
    window: Annotated[
        int | None, Option("One network for each window of this many consecutive rows.", whole(FEWEST_ROWS))
    ] = None
    step: Annotated[
        int | None, Option("The rows from one window to the next; by default a fifth of a window.", whole(1))
    ] = None


@dataclass(frozen=True)
class NetworksOptions(Spec, SelectOptions, _Division):
    """`rho` and `c` are those of the sweeps."""

    @property
    def selection(self) -> SelectOptions:
        return replace(self.part(SelectOptions), rho=None, c=None)

    @property
    def design_columns(self) -> dict[str, str]:
        return super().design_columns | ({self.by: "by"} if isinstance(self.by, str) else {})

    def _check_together(self) -> None:
        super()._check_together()
        if self.by is not None and self.window is not None:
            problem = "by and window are two ways to divide the rows."
            remedies = Remedy("by", window=None, step=None), Remedy("window", by=None)
            raise InputError(Message("by_and_window", problem, "Give only {} or only {}.", *remedies))
        if self.step is not None and self.window is None:
            problem = "step moves a window, and none was given."
            raise InputError(Message("step_without_window", problem, "{}.", Remedy("Drop it", step=None)))
        if isinstance(self.by, str) and (option := super().design_columns.get(self.by)):
            problem = f"Each network has the rows of one label of {self.by!r}, so it cannot also be {option}."
            raise InputError(f"{problem} Drop it from {option}.")
