"""What the readers share: optional libraries, the choice among a file's tables, and errors."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from pcg_dask._errors import InputError
from pcg_dask._messages import Message, Remedy, message_of
from pcg_dask._wording import listing
from pcg_dask.io.input_options import InputOptions

_PACKAGES = {"biom": "biom-format"}


def require(kind: str, extra: str, *modules: str) -> None:
    if absent := [_PACKAGES.get(module, module) for module in modules if find_spec(module) is None]:
        raise InputError(
            f"Reading {kind} needs {' and '.join(absent)}, of the extra {extra!r}: pip install {' '.join(absent)}"
        )


def choose_table(
    names: Collection[str],
    options: InputOptions,
    kinds: str,
    preferred: Collection[str] = (),
    contents: Iterable[str] = (),
) -> str:
    """Return the name in `variable`, else the only preferred one, else the only one.

    `kinds` says what a table is in this format, and `contents` names all that the input holds.
    """
    candidates = preferred or names
    if options.variable in names or (options.variable is None and len(candidates) == 1):
        return options.variable or next(iter(candidates))
    if not names:
        held = f" It holds {found}." if (found := listing(contents, 12)) else ""
        raise InputError(f"There are no {kinds} in it.{held} Save the table by itself, or as CSV.")
    problem, advice = "It is not clear which table to read.", "Choose with {}. Its {} are: {}."
    raise InputError(
        Message("which_table", problem, advice, Remedy(variable="NAME"), kinds, listing(names, 12))
    )


@contextmanager
def any_sparse_type() -> Iterator[None]:
    """SciPy's readers warn that they will return sparse arrays in place of sparse matrices. Either will do."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The default value for `spmatrix`", DeprecationWarning)
        yield


@contextmanager
def reading(path: object) -> Iterator[None]:
    """Turn whatever goes wrong while a file is read into an `InputError` that names it."""
    try:
        yield
    except InputError as error:
        raise InputError(message_of(error).after(f"Cannot read {path}.")) from None
    except PermissionError:
        raise InputError(f"Cannot read {path}. Permission is denied.") from None
    except (MemoryError, Warning):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        cause = f"{type(error).__name__}: {str(error)[:300]}"
        raise InputError(f"Cannot read {path}. It may be damaged or cut short ({cause}).") from error
