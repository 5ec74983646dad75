"""What the commands that print a result and write files share: their flags, checks and last lines."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import click

from pcg_dask._errors import InputError

if TYPE_CHECKING:
    from pcg_dask.results.destination import Destination

annotations_flag = click.option(
    "--annotations",
    metavar="FILE",
    help="A CSV file of the variables' names with a column group, label or both; or the word community.",
)
layout_flag = click.option(
    "--layout", metavar="FILE", help="A CSV file of the variables' x and y, to draw them at."
)
describe_flag = click.option("--describe", is_flag=True, help="Also print a paragraph for a methods section.")
force_flag = click.option(
    "--force", is_flag=True, help="Replace a FILE even if it is not an earlier output of its kind."
)


class Outputs:
    """A command's tables, by name, and its figure, to be drawn with `style`.

    Make it before the work, so that a file that cannot be written is refused then and not afterwards.
    """

    def __init__(
        self, tables: Mapping[str, Destination], figure: str | None, force: bool, **style: str | None
    ) -> None:
        self.files, self._style = dict(tables), style
        if figure is not None:
            from pcg_dask.views import figure_file

            self.files["figure"] = figure_file.destination(figure, force)
        elif any(style.values()):
            raise InputError("--annotations and --layout say how to draw the figure. Add --figure FILE.")
        if len({file.path.resolve() for file in self.files.values()}) < len(self.files):
            raise InputError("Two of the outputs have the same path. Give each its own.")

    def draw(self, result: Any) -> None:
        """Write the result's figure, if one was asked for."""
        if "figure" in self.files:
            from pcg_dask.views import figure_file

            figure_file.write_figure(result, self.files["figure"], **self._style)

    def list_files(self) -> None:
        for file in self.files.values():
            click.echo(f"Wrote {file.path}", err=True)


def print_result(result: Any, describe: bool) -> None:
    click.echo(repr(result))
    if describe:
        click.echo(f"\n{result.describe()}")
