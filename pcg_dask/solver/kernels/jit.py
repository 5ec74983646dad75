"""How kernels are compiled: without the GIL, once per machine, and never from a stale or damaged cache."""

from __future__ import annotations

import gc
import getpass
import hashlib
import os
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from inspect import ismodule
from pathlib import Path
from types import FunctionType
from typing import Any

import locket
import numba
import numpy as np
from numba.core.registry import cpu_target

_LOCK_SECONDS = 300
_LOADING = threading.RLock()
# numba's type hints leave out its settings and some options.
_numba: Any = numba


def _if_supported(**options: bool) -> dict[str, bool]:
    """Keep those of numba's undocumented options that this version has. They only save time."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


# No fastmath: with the order of every sum fixed, fresh and cached code agree bit for bit.
# Kernels allocate nothing, so they can do without reference counting.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    **_if_supported(_nrt=False, no_cfunc_wrapper=True, no_rewrites=True),
}
_INNER_OPTIONS: dict[str, Any] = _OPTIONS | _if_supported(no_cpython_wrapper=True)
if _numba.version_info.short <= (0, 68):
    from pcg_dask.solver.kernels.deferred_codegen import LinkOnlyCompiler

    _INNER_OPTIONS["pipeline_class"] = LinkOnlyCompiler


def _digest(function: Callable[..., Any]) -> str:
    """Hash what a kernel's machine code depends on, to name its cache files.

    numba watches only the kernel's own file, not its callees' files or the constants that it reads. It also
    gives all CPUs one index file, in which unlike machines that compile at once can claim the same entry.
    """
    files, constants, seen, waiting = {__file__}, [], set(), [function]
    while waiting:
        if (current := waiting.pop()) in seen:
            continue
        seen.add(current)
        files.add(current.__code__.co_filename)
        for value in _globals_read(current):
            if isinstance(value := getattr(value, "py_func", value), FunctionType):
                waiting.append(value)
            elif isinstance(value, int | float | tuple | np.generic | np.ndarray):
                constants.append(value.tolist() if isinstance(value, np.ndarray) else value)
    sources = sorted(Path(file).read_bytes() for file in files if Path(file).is_file())
    cpu = cpu_target.target_context.codegen().magic_tuple()
    return hashlib.sha256(repr((sources, constants, cpu)).encode()).hexdigest()[:12]


def _globals_read(function: Callable[..., Any]) -> list[Any]:
    """Return the globals that a function names, and the attributes that it names of this package's modules."""
    names, scope = function.__code__.co_names, function.__globals__
    values = [scope[name] for name in names if name in scope]
    ours = [vars(each) for each in values if ismodule(each) and each.__name__.startswith("pcg_dask")]
    return values + [module[name] for module in ours for name in names if name in module]


def inner(function: Callable[..., Any]) -> Any:
    """Compile a function that only other kernels call."""
    return _numba.njit(**_INNER_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a function that other kernels call, and that is too short to be worth a call."""
    return _numba.njit(**_if_supported(forceinline=True), **_INNER_OPTIONS)(function)


class Kernel:
    """A function that only Python calls. Its first call loads it from the disk cache, or compiles it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._signatures: list[tuple[Any, ...]] = []
        self.compiled: Any = function if _numba.config.DISABLE_JIT else None

    def __call__(self, *arguments: Any) -> Any:
        if self.compiled is not None:
            try:
                return self.compiled(*arguments)
            except TypeError:  # It is compiled for other kinds of array.
                pass
        scalars: dict[Any, Any] = {"float": numba.float64, "int": numba.int64}
        hints = map(self._function.__annotations__.get, self._function.__code__.co_varnames)
        signature = tuple(scalars.get(h) or numba.typeof(a) for h, a in zip(hints, arguments, strict=False))
        with _LOADING, _no_garbage_collection():
            if signature not in self._signatures:
                self.compiled = self._load([*self._signatures, signature])
                self._signatures.append(signature)
        return self.compiled(*arguments)

    def _load(self, signatures: list[tuple[Any, ...]]) -> Any:
        """Cache where numba chooses, else in a temporary folder, else not at all."""
        # numba names cache files after the function.
        self._function.__qualname__ = f"{self._function.__name__}_{_digest(self._function)}"
        for folder in (lambda: _numba.config.CACHE_DIR, _private_temporary_folder):
            # A fault of the kernel itself is raised again by the last attempt.
            with suppress(Exception):
                dispatcher = _cached_in(folder(), self._function)
                with _sound_cache(Path(dispatcher.stats.cache_path), self._function.__qualname__):
                    for signature in signatures:
                        dispatcher.compile(signature)
                dispatcher.disable_compile()
                return dispatcher
        return _numba.njit(signatures, **_OPTIONS)(self._function)


kernel = Kernel


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Compiling makes millions of objects, and the collector would search them again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _cached_in(folder: str, function: Callable[..., Any]) -> Any:
    chosen, _numba.config.CACHE_DIR = _numba.config.CACHE_DIR, folder
    try:
        return _numba.njit(cache=True, **_OPTIONS)(function)
    finally:
        _numba.config.CACHE_DIR = chosen


def _private_temporary_folder() -> str:
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    folder = Path(tempfile.gettempdir()) / f"pcg-dask-kernels-{user}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    # A cache is code that gets run, so nobody else may have put it there.
    if hasattr(os, "getuid") and (status.st_uid != user or status.st_mode & 0o077):
        raise PermissionError(f"{folder} is not private")
    return str(folder)


@contextmanager
def _sound_cache(folder: Path, name: str) -> Iterator[None]:
    """Let one process at a time use a kernel's cache files, and only if they are as the last one left them.

    numba has no checksum of its own, and damaged machine code would crash the process.
    """

    def files() -> list[Path]:
        return sorted(folder.glob(f"*.{name}-*.nb[ic]"))

    def checksum() -> bytes:
        return hashlib.sha256(b"".join(path.read_bytes() for path in files())).digest()

    record, recorded = folder / f"{name}.sha256", None
    with ExitStack() as stack:
        with suppress(OSError, locket.LockError):  # some network file systems have no locks
            lock = locket.lock_file(str(folder / f"{name}.lock"), timeout=_LOCK_SECONDS, retry_period=0.02)
            stack.enter_context(lock)
        with suppress(FileNotFoundError):
            recorded = record.read_bytes()
        if recorded != checksum():
            for path in files():
                path.unlink()
        yield
        if recorded != (now := checksum()):
            record.write_bytes(now)
