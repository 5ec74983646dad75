"""The drawing of a network as a file, for the command line."""

from __future__ import annotations

import os

from pcg_dask.results.destination import Destination
from pcg_dask.results.network import Network
from pcg_dask.views.plots import canvas, network_figure


def destination(path: str | os.PathLike[str], force: bool) -> Destination:
    return Destination.of(
        path, dict.fromkeys([".pdf", ".svg", ".png"], lambda text: canvas.CREATOR in text), force
    )


def write_figure(network: Network, target: Destination, groups: str | None, pos: str | None) -> None:
    ax = network_figure.network(network, canvas.DETACHED, groups=groups, pos=pos)
    target.write([canvas.as_file(ax, target.suffix[1:])])
