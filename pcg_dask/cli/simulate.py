"""`pcg-dask simulate`: a table to try the other commands on, with its true edges."""

from __future__ import annotations

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pcg_dask._errors import InputError

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

_FILE = click.Path(dir_okay=False, path_type=Path)
_SEPARATORS = {".csv": ",", ".csv.gz": ",", ".tsv": "\t", ".tsv.gz": "\t"}


@click.command("simulate")
@click.argument("graph")
@click.option("-p", "p", type=int, required=True, help="Number of variables.")
@click.option("-n", "n", type=int, required=True, help="Number of samples.")
@click.option("-o", "--output", type=_FILE, help="The table, as .csv or .tsv.  [default: standard output]")
@click.option("--edges", type=_FILE, help="Also write the true edges and their partial correlations here.")
@click.option("--seed", type=int, default=0, show_default=True, help="Fixes the graph and the samples.")
@click.option("--force", is_flag=True, help="Replace files that exist.")
def command(
    graph: Any, p: int, n: int, output: Path | None, edges: Path | None, seed: int, force: bool
) -> None:
    """Draw Gaussian samples from a known graph.

    GRAPH is star, hub, ar2, random or scale_free.
    """
    _check_targets([path for path in (output, edges) if path], force)

    from pcg_dask.simulation import simulate

    data, precision = simulate(graph, p, n, seed)
    if output:
        data.to_csv(output, sep=_separator(output), index=False)
        click.echo(f"Wrote {n} samples of {p} variables to {output}", err=True)
    else:
        data.to_csv(sys.stdout, index=False, lineterminator="\n")
    if edges:
        truth = _true_edges(data.columns, precision)
        truth.to_csv(edges, sep=_separator(edges), index=False)
        click.echo(f"Wrote {len(truth)} true edges to {edges}", err=True)


def _separator(path: Path) -> str:
    for ending, separator in _SEPARATORS.items():
        if path.name.lower().endswith(ending):
            return separator
    raise InputError(f"Cannot tell how to write {path}. End its name in one of: {', '.join(_SEPARATORS)}.")


def _check_targets(paths: list[Path], force: bool) -> None:
    """Refuse before anything is written, so that a table never sits beside another draw's edges."""
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError(f"--output and --edges both name {paths[0]}. Give each a file of its own.")
    for path in paths:
        _separator(path)
        if not path.parent.is_dir():
            raise InputError(f"The folder {path.parent} does not exist. Create it, or choose another.")
        if os.path.lexists(path) and not force:
            raise InputError(f"{path} exists. Choose another name, or replace it with --force.")


def _true_edges(names: pd.Index, precision: np.ndarray) -> pd.DataFrame:
    import numpy as np
    import pandas as pd

    rows, cols = np.nonzero(np.triu(precision, 1))
    # The simulated precision matrices have a unit diagonal.
    return pd.DataFrame(
        {"source": names[rows], "target": names[cols], "partial_correlation": -precision[rows, cols]}
    )
