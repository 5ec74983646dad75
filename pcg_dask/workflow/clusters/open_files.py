"""Room for a scheduler's connections. The usual limit of 1,024 open files ends at about 300 workers."""

from __future__ import annotations

import sys
from contextlib import suppress

from pcg_dask._errors import InputError

_OWN_FILES = 64
_PER_WORKER = 4
# A local worker's nanny, and its pipes, are in this process too.
_PER_LOCAL_WORKER = 24
# macOS reports no hard limit, and refuses more than 10,240.
_WANTED_LIMITS = (2**16, 10_240)


def allow_open_files(workers: int = 0, local: bool = False) -> None:
    """Raise this process's soft limit, as `dask scheduler` does. Refuse workers that the hard one excludes."""
    if sys.platform == "win32":
        return
    import resource

    each = _PER_LOCAL_WORKER if local else _PER_WORKER
    needed = _OWN_FILES + each * workers
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY:
        return
    for wanted in (max(needed, limit) for limit in _WANTED_LIMITS):
        wanted = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
            soft = max(soft, wanted)
            break
    if workers and soft < needed:
        raise InputError(
            f"{workers:,} workers need about {needed:,} open files in this process, and its limit is {soft:,}. "
            f"Use at most {max(0, soft - _OWN_FILES) // each:,} workers, or have the limit raised (ulimit -Hn)."
        )
