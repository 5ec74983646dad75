"""The drawing of a result as a file, for the command line."""

from __future__ import annotations

import os
from typing import Any

from pcg_dask.results.destination import Destination
from pcg_dask.views.plots import canvas


def destination(path: str | os.PathLike[str], force: bool) -> Destination:
    return Destination.of(
        path, dict.fromkeys([".pdf", ".svg", ".png"], lambda text: canvas.CREATOR in text), force
    )


def write_figure(result: Any, target: Destination, **options: Any) -> None:
    """Write what the result's `plot` draws with these options."""
    target.write([canvas.as_file(result.plot(ax=canvas.DETACHED, **options), target.suffix[1:])])
