"""The exceptions and the warning that users see."""

import difflib
import sys
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import takewhile

from pcg_dask._messages import Message


class InputError(ValueError):
    """The data, a setting or a store cannot be used. The message names the cause and the remedy."""


class RunError(RuntimeError):
    """A sweep could not finish. What it had stored is kept, and the same call resumes it."""


class PCGWarning(UserWarning):
    """The result stands, but may mislead."""


_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """List this thread's warnings in place of giving them. Unlike `warnings.catch_warnings`, it is thread-safe."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def warn(message: str) -> None:
    """Give a warning; the command line prints it as one plain line."""
    if (collected := _collected.get()) is not None:
        collected.append(message)
        return
    # Point at the user's line, not at ours.
    frames = (frame for frame, _ in traceback.walk_stack(sys._getframe()))
    ours = takewhile(lambda frame: frame.f_globals.get("__name__", "").startswith("pcg_dask."), frames)
    warnings.warn(message, PCGWarning, stacklevel=1 + len(list(ours)))


def unknown_choice(kind: str, given: object, choices: Iterable[str]) -> InputError:
    """Build the error for a name that is not among `choices`, suggesting the nearest."""
    names = list(choices)
    nearest = difflib.get_close_matches(str(given), names, n=1)
    remedy = f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(names)}."
    return InputError(Message("unknown_choice", f"Unknown {kind} {given!r}. {remedy}"))
