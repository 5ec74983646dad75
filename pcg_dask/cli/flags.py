"""Flags from declared options. One that is not given is None, so that a config's value stands."""

from pkgutil import resolve_name
from typing import Any

import click

from pcg_dask._options import Option


class OptionsCommand(click.Command):
    """A command with a flag for each option of a class, which is imported only when the flags are needed."""

    def __init__(self, *args: Any, options: str, **settings: Any) -> None:
        self._pending: str | None = options
        super().__init__(*args, **settings)

    @property  # type: ignore[override]
    def params(self) -> list[click.Parameter]:
        if self._pending is not None:
            self._params += [_flag(*each) for each in resolve_name(self._pending).declared().items()]
            self._pending = None
        return self._params

    @params.setter
    def params(self, own: list[click.Parameter]) -> None:
        self._params = own


def _flag(name: str, option: Option) -> click.Option:
    flag = name.replace("_", "-")
    if option.kinds == (bool,):
        return click.Option([f"--{flag}/--no-{flag}"], default=None, help=option.help)

    def gather(_: click.Context, __: click.Parameter, value: Any) -> Any:
        return (value or None) if option.repeatable else value

    return click.Option(
        [f"--{flag}"],
        type=option.kinds[0] if option.kinds in ((int,), (float,)) else str,
        metavar=f"[{'|'.join(option.choices)}]" if option.choices else option.metavar,
        help=option.help if option.default is None else f"{option.help}  [default: {option.default}]",
        multiple=option.repeatable,
        callback=gather,
    )
