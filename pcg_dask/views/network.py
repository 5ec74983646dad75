"""The network that `select` returns."""

from __future__ import annotations

from pcg_dask.selection import Selection


class Network(Selection):
    """A selected network."""
