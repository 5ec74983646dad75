"""The text of a warning or an error, with its parts as data, so that no code has to parse a sentence."""

from __future__ import annotations

from typing import Any, Self

PLACEHOLDERS = ("N", "NAME", "CHAR")
"""Values in a remedy that the user must fill in."""


class Remedy:
    """Options that mend a problem. None stands for leaving an option out.

    It prints as `words` if given, and otherwise as both Python and the command line take the options.
    """

    def __init__(self, words: str = "", /, **options: Any) -> None:
        self.words, self.options = words, options

    def __str__(self) -> str:
        return self.words or " and ".join(spell(name, value) for name, value in self.options.items())


class Message(str):
    """A problem and the advice on it, as one string that keeps its `code`, `problem` and `remedies`.

    `advice` is a format string for `fields`, so a user's text goes into `problem` or a field:

        Message("skewed", f"{quote(name)} is skewed.", "Use {}.", Remedy(transform="rank"))
    """

    code: str
    problem: str
    remedies: tuple[Remedy, ...]

    def __new__(cls, code: str, problem: str = "", advice: str = "", *fields: object) -> Self:
        message = super().__new__(cls, f"{problem} {advice.format(*fields)}".strip())
        message.code, message.problem = code, problem
        message.remedies = tuple(field for field in fields if isinstance(field, Remedy))
        return message

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.code, str(self)

    def after(self, context: str) -> Message:
        """Return this message with a sentence put before it."""
        message = Message(self.code, f"{context} {self}")
        message.problem, message.remedies = f"{context} {self.problem}", self.remedies
        return message


def message_of(raised: BaseException) -> Message:
    """Return the message of an error or a warning. Plain text has an empty code and no remedies."""
    first = raised.args[0] if raised.args else ""
    return first if isinstance(first, Message) else Message("", str(raised))


def spell(name: str, value: Any) -> str:
    """Write an option as both Python and the command line take it."""
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return f"{name}={value} (--{'' if value else 'no-'}{flag})"
    if isinstance(value, str) and value in PLACEHOLDERS:
        return f"{name}={value} (--{flag} {value})"
    is_repeated = isinstance(value, list) and all(isinstance(each, str) for each in value)
    flags = [f"--{flag} {_argument(each)}" for each in (value if is_repeated else [value])]
    return f"{name}={value!r} ({' '.join(flags)})"


def _argument(value: object) -> str:
    is_plain = not isinstance(value, str) or value.replace("_", "").replace("-", "").isalnum()
    return str(value) if is_plain else repr(value)
