"""How kernels are compiled: without the GIL, once per machine, and never from a stale cache."""

from __future__ import annotations

import getpass
import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import locket
import numba

# No fastmath: with the order of every sum fixed, fresh and cached code agree bit for bit.
# Kernels allocate nothing, so they can do without reference counting.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_LOCK_SECONDS = 300
# numba's type hints leave out its settings and some options.
_numba: Any = numba


def _digest_sources() -> str:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()[:12]


_DIGEST = _digest_sources()


def inner(function: Callable[..., Any]) -> Any:
    """Compile a function that only other kernels call."""
    return _numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """The same, for one so short that a call would cost more than its work."""
    return _numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile, on first use, a function that only Python calls, and cache it on disk."""
    # numba names cache files after the function, and watches its file but not those of its callees.
    function.__qualname__ += f"_{_DIGEST}"
    dispatcher = _numba.njit(**_OPTIONS)(function)
    if _numba.config.DISABLE_JIT:
        return dispatcher
    if _enable_caching(dispatcher):
        _compile_in_turn(dispatcher)
    return dispatcher


def _enable_caching(dispatcher: Any) -> bool:
    """Cache beside the source or in the home folder, else in a temporary folder, else not at all."""
    with suppress(RuntimeError):
        dispatcher.enable_caching()
        return True
    chosen = _numba.config.CACHE_DIR
    try:
        _numba.config.CACHE_DIR = str(_private_temporary_folder())
        dispatcher.enable_caching()
    except (RuntimeError, OSError, KeyError):
        return False
    finally:
        _numba.config.CACHE_DIR = chosen
    return True


def _private_temporary_folder() -> Path:
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    folder = Path(tempfile.gettempdir()) / f"pcg-dask-kernels-{user}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    # A cache is code that gets run, so nobody else may have put it there.
    if hasattr(os, "getuid") and (status.st_uid != user or status.st_mode & 0o077):
        raise PermissionError(f"{folder} is not private")
    return folder


def _compile_in_turn(dispatcher: Any) -> None:
    """Of processes that start together, let one compile while the others wait for its cache."""
    load_or_compile = dispatcher.compile
    lock_path = str(Path(dispatcher.stats.cache_path) / f"{dispatcher.__name__}.lock")

    def compile_locked(signature: Any) -> Any:
        with ExitStack() as stack:
            with suppress(OSError, locket.LockError):  # some network file systems have no locks
                stack.enter_context(locket.lock_file(lock_path, timeout=_LOCK_SECONDS, retry_period=0.02))
            return load_or_compile(signature)

    dispatcher.compile = compile_locked
