"""How an option is declared. Its keyword, flag, config key, stored value and methods sentence follow."""

import inspect
import textwrap
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from functools import cache, wraps
from typing import Annotated, Any, Literal, ParamSpec, Self, TypeVar, get_args, get_origin

from pcg_dask import _checks
from pcg_dask._errors import unknown_choice

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Part = TypeVar("Part", bound="Options")

Solver = Literal["auto", "splitting"]


@dataclass(frozen=True)
class Option:
    """The annotation of a field of `Options`, as in ``n_rho: Annotated[int, Option(...)] = 20``."""

    help: str
    # A Literal or a bool needs none.
    check: _checks.Check | None = None
    metavar: str = "N"
    # The sentence for a value other than the default: a format string, one for each value, or "" where
    # other text states it. With None, the methods paragraph gives the keyword and its value.
    methods: str | Mapping[Any, str] | None = None
    # It acts through the table that is fitted, so equal fingerprints prove that it made no difference.
    in_fingerprint: bool = False
    # Its flag may be given several times.
    repeatable: bool = False
    # Filled in from the field.
    type: Any = None
    default: Any = None

    @property
    def kinds(self) -> tuple[Any, ...]:
        """The types that a value may have, None aside."""
        is_plain = get_origin(self.type) in (None, Literal)
        return (self.type,) if is_plain else tuple(t for t in get_args(self.type) if t is not type(None))

    @property
    def choices(self) -> tuple[str, ...]:
        return get_args(self.kinds[0]) if [get_origin(kind) for kind in self.kinds] == [Literal] else ()

    def checked(self, name: str, value: Any) -> Any:
        return (self.check or (_checks.one_of(self.choices) if self.choices else _checks.switch))(name, value)


@dataclass(frozen=True)
class Options:
    """A set of options. The constructor trusts its arguments: pass a user's to `checked`."""

    @classmethod
    @cache
    def declared(cls) -> dict[str, Option]:
        return {
            field.name: replace(get_args(field.type)[1], type=get_args(field.type)[0], default=field.default)
            for field in fields(cls)
            if get_origin(field.type) is Annotated
        }

    @classmethod
    def checked(cls, /, **given: Any) -> Self:
        """Validate each value, and then their combination. None stands for the default."""
        known, declared = [field.name for field in fields(cls)], cls.declared()
        for name in given:
            if name not in known:
                raise unknown_choice("option", name, known)
        values = {
            name: declared[name].checked(name, value) if name in declared else value
            for name, value in given.items()
            if value is not None or name not in declared
        }
        options = cls(**values)
        options._check_together()
        return options

    def _check_together(self) -> None:
        """Refuse values that exclude each other. An override calls `super()`."""

    def values(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.declared()}

    def changed(self) -> dict[str, Any]:
        """Return the values that are not the default."""
        defaults = {name: option.default for name, option in self.declared().items()}
        return {
            name: value
            for name, value in self.values().items()
            if (value is not None if defaults[name] is None else value != defaults[name])
        }

    def part(self, kind: type[Part]) -> Part:
        """Return the options that a base class declares."""
        return kind(**{name: getattr(self, name) for name in kind.declared()})

    def sentences(self) -> Iterator[str]:
        """State every value that is not the default, for a methods section."""
        others = []
        for name, value in self.changed().items():
            words = self.declared()[name].methods
            if words is None:
                others.append(f"{name} = {textwrap.shorten(repr(value), 200)}")
            elif words:
                yield words.format(value) if isinstance(words, str) else words[value]
        if others:
            yield f"Further options were {'; '.join(others)}."


def takes(
    options: Callable[Arguments, Options],
) -> Callable[[Callable[[Any], Result]], Callable[Arguments, Result]]:
    """Give a function of one `Options` the signature of that class, for `help`, editors and type checkers.

    In its docstring, ``{options}`` stands for the declared options.
    """
    kind: Any = options
    declared = kind.declared()
    parameters = [
        each.replace(annotation=declared[name].type) if name in declared else each
        for name, each in inspect.signature(kind).parameters.items()
    ]

    def decorate(function: Callable[[Any], Result]) -> Callable[Arguments, Result]:
        signature = inspect.Signature(parameters, return_annotation=function.__annotations__["return"])

        @wraps(function)
        def call(*args: Any, **given: Any) -> Result:
            # An unknown keyword is left to `checked`, which suggests the right one.
            unknown = {name: given.pop(name) for name in list(given) if name not in signature.parameters}
            return function(kind.checked(**signature.bind(*args, **given).arguments, **unknown))

        vars(call)["__signature__"] = signature
        call.__annotations__ = {each.name: each.annotation for each in parameters}
        call.__annotations__["return"] = signature.return_annotation
        entries = "\n".join(_docstring_entry(name, option) for name, option in declared.items())
        call.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("{options}", entries)
        return call

    return decorate


def _docstring_entry(name: str, option: Option) -> str:
    kinds = " or ".join(inspect.formatannotation(kind) for kind in option.kinds).replace(
        "collections.abc.", ""
    )
    default = "optional" if option.default is None else f"default {option.default!r}"
    return f"{name} : {kinds}, {default}\n{textwrap.indent(textwrap.fill(option.help, 100), '    ')}"
