"""The sweep's Zarr store: its schema, and how it is created, written and opened."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pcg_dask.store.reading import open_sweep, read_edges

__all__ = ["open_sweep", "read_edges"]


def __getattr__(name: str) -> Any:
    # Loaded on first use: workers only write, and need no xarray.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from pcg_dask.store import reading

    return getattr(reading, name)
