"""One BLAS thread for each task: more would fight the other tasks, and change the last bits.

Loops of small products need it too. NumPy and SciPy each bring a BLAS, whose idle threads keep spinning,
and going back and forth between the two can take ten times as long.

Some BLAS builds have one setting for the process, and others one for each thread. Both are set.
Apple's Accelerate is unknown to threadpoolctl, and has a switch for each thread from macOS 15.
"""

import ctypes
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the controller looks)
from threadpoolctl import ThreadpoolController

_ACCELERATE = "/System/Library/Frameworks/Accelerate.framework/Accelerate"
_SINGLE_THREADED = 1

_lock = threading.Lock()
_holders = 0
_before: list[int] = []


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@cache
def _accelerate() -> Any:
    try:
        library = ctypes.CDLL(_ACCELERATE) if sys.platform == "darwin" else None
    except OSError:
        return None
    return library if hasattr(library, "BLASSetThreading") else None


@contextmanager
def _one_accelerate_thread() -> Iterator[None]:
    if (library := _accelerate()) is None:
        yield
        return
    before = library.BLASGetThreading()
    library.BLASSetThreading(_SINGLE_THREADED)
    try:
        yield
    finally:
        library.BLASSetThreading(before)


def _set_for_process(counts: Sequence[int]) -> None:
    """Set from a thread of its own, which leaves per-thread settings alone."""

    def apply() -> None:
        for library, count in zip(_blas().lib_controllers, counts, strict=True):
            # From threadpoolctl 3.8, OpenBLAS ignores every thread but the one that last set it.
            if hasattr(library, "clear_controlling_thread"):
                library.clear_controlling_thread(force=True)
            library.set_num_threads(count)

    if any(count != 1 for count in _before):
        setter = threading.Thread(target=apply)
        setter.start()
        setter.join()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit the process while any thread is inside; the last to leave restores the user's setting."""
    global _holders
    with _lock:
        if not _holders:
            _before[:] = [library.num_threads for library in _blas().lib_controllers]
            _set_for_process([1] * len(_before))
        _holders += 1
    try:
        with _blas().limit(limits=1), _one_accelerate_thread():
            yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _set_for_process(_before)
