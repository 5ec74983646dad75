"""The version, and a fingerprint that tells apart two installations with the same number."""

import hashlib
from functools import cache

__version__ = "0.3.0"


@cache
def release() -> str:
    """Return the version with a hash of the package's source, as in "0.3.0 (code 1a2b3c4d5e6f)"."""
    from importlib import resources  # `--help` need not wait for it

    digest, pending = hashlib.sha256(), [resources.files("pcg_dask")]
    while pending:
        entry = pending.pop()
        if entry.name.endswith(".py") and not entry.name.startswith("."):
            # A checkout on Windows may have other line ends.
            digest.update(entry.name.encode() + entry.read_bytes().replace(b"\r\n", b"\n"))
        elif entry.is_dir() and entry.name.isidentifier():
            pending += sorted(entry.iterdir(), key=lambda each: each.name)
    return f"{__version__} (code {digest.hexdigest()[:12]})"
