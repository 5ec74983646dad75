"""The `pcg-dask` command: its subcommands, and how mistakes and warnings reach the terminal."""

from __future__ import annotations

import io
import sys
import warnings
from importlib import import_module
from typing import Any

import click

from pcg_dask._errors import InputError, PCGWarning, RunError
from pcg_dask._version import __version__

COMMANDS = ("inspect", "run", "status", "select", "compare", "networks", "power", "report", "simulate")


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(f"Warning: {message}", err=True)


def _command(name: str) -> click.Command:
    return import_module(f"pcg_dask.cli.{name}").command


def _flags(name: str) -> set[str]:
    return {flag for parameter in _command(name).params for flag in parameter.opts}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        return _command(name) if name in COMMANDS else None

    def main(self, *args: Any, **kwargs: Any) -> Any:
        # A pipe on Windows has a legacy encoding, which would lose variables' names or end in a traceback.
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(
                encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace"
            )
        return super().main(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("always", PCGWarning)
            warnings.showwarning = _show_warning
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                raise
            except click.NoSuchOption as error:
                owners = [f"`pcg-dask {name}`" for name in COMMANDS if error.option_name in _flags(name)]
                if not owners or not error.option_name.startswith("--"):
                    raise
                message = f"{error.option_name} is an option of {' and '.join(owners)}, not of this command."
                raise click.UsageError(message, error.ctx) from error
            except (InputError, RunError, OSError) as error:
                raise click.ClickException(str(error)) from error


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="pcg-dask")
def main() -> None:
    """Find which variables of a table are directly connected, and how far to trust each link."""
