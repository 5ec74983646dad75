"""`pcg-dask select`: turn a stored sweep into a network."""

from __future__ import annotations

from typing import Any

import click


@click.command("select")
@click.argument("store")
@click.option("-o", "--output", metavar="FILE", help="A .csv or .graphml file.  [default: CSV on stdout]")
@click.option(
    "--rule",
    metavar="NAME",
    help="stability, pfer, stars, cv or ebic.  [default: cv for a kfold sweep, else stability]",
)
@click.option("--threshold", type=float, help="stability, pfer: the frequency that an edge must reach.")
@click.option("--rho", type=float, help="stability, pfer: keep to this penalty of the grid.")
@click.option("--c", type=float, help="Keep to this c of the grid.")
@click.option("--pfer", type=float, help="pfer: the most false edges to expect.  [default: 1]")
@click.option("--bound", metavar="NAME", help="pfer: r-concave, unimodal or mb.  [default: r-concave]")
@click.option("--instability", type=float, help="stars: the limit on instability.  [default: 0.05]")
@click.option(
    "--one-se", is_flag=True, default=None, help="cv: the sparsest fit within a standard error of the best."
)
@click.option("--gamma", type=float, help="ebic: the extra penalty on edges; 0 gives BIC.  [default: 0.5]")
@click.option("--describe", is_flag=True, help="Also print a paragraph for a methods section.")
@click.option("--force", is_flag=True, help="Replace FILE even if it is not an earlier edge file.")
def command(
    store: str, output: str | None, rule: str | None, describe: bool, force: bool, **options: Any
) -> None:
    """Select a network from the sweep in STORE and write its edges.

    Nothing is fitted again, so other rules and thresholds are quick to try.
    """
    from pcg_dask.selection import check_destination, edges_csv, select
    from pcg_dask.store import open_sweep

    destination = None if output in (None, "-") else check_destination(str(output), force=force)
    network = select(open_sweep(store), rule, **options)
    if destination is None:
        click.echo(edges_csv(network).encode(errors="backslashreplace"), nl=False)
    else:
        network.save(destination, force=force)
    # The summary must not end up inside a redirected CSV.
    click.echo(repr(network), err=destination is None)
    if describe:
        click.echo(f"\n{network.describe()}", err=destination is None)
    if destination is not None:
        click.echo(f"Wrote {destination}", err=True)
