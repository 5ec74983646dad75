"""How much memory this process may use, and blocks of rows that keep a pass over a table small."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath


def machine_memory(root: Path = Path("/")) -> int:
    """Return the machine's memory, or less in a container, a queue's job or a limited login session."""
    import psutil

    return min([psutil.virtual_memory().total, *_cgroup_limits(root)])


def _cgroup_limits(root: Path) -> Iterator[int]:
    """Read this process's control group and all above it. Dask reads only the topmost."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers:
            mount, names = root / "sys/fs/cgroup", ["memory.max", "memory.high"]
        elif "memory" in controllers.split(","):
            mount, names = root / "sys/fs/cgroup/memory", ["memory.limit_in_bytes"]
        else:
            continue
        group = PurePosixPath(path.lstrip("/"))
        for file in (mount / folder / name for folder in (group, *group.parents) for name in names):
            with suppress(OSError, ValueError):  # absent, or "max"
                yield int(file.read_text())


def row_blocks(n: int, p: int) -> Iterator[slice]:
    """Cut n rows into blocks of about 2 MB, so that a pass over a table never copies all of it."""
    step = max(2**18 // max(p, 1), min(p, 1024))
    return (slice(start, start + step) for start in range(0, n, step))
