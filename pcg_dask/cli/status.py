"""`pcg-dask status`: the state of a store, also while it is being written."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

import click

from pcg_dask._wording import listing
from pcg_dask.cli.summary import describe_outcomes

_MISMATCHES_SHOWN = 20
_STATES = {
    "running": "running",
    "complete": "complete",
    "partial": "partial, and no run is at work; the command that started it resumes it",
    "failed": "finished without some paths, which failed; the same command tries them again",
}


@click.command("status")
@click.argument("store")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--verify", is_flag=True, help="Reread and check every fit; exit with 1 on any mismatch.")
def command(store: str, as_json: bool, verify: bool) -> None:
    """Show the progress, convergence and failures of the sweep, or the networks, in STORE."""
    from pcg_dask.store.hierarchy import is_hierarchy
    from pcg_dask.store.location import Location
    from pcg_dask.store.run_status import read_status
    from pcg_dask.store.verify import verify_store

    if is_hierarchy(location := Location(store)):
        from pcg_dask.collection.networks_status import networks_status

        status = networks_status(location, verify)
    else:
        status = read_status(location) | ({"mismatches": verify_store(location)} if verify else {})
    click.echo(json.dumps(status, indent=2) if as_json else "\n".join(_lines(status)))
    if status.get("mismatches"):
        raise click.ClickException(
            f"The store at {store} is damaged. Run the sweep that made it again: it redoes only what is damaged."
        )


def _lines(status: dict[str, Any]) -> Iterator[str]:
    from pcg_dask.workflow.execution.progress import format_duration

    yield f"Store      {status['store']}"
    yield f"State      {_STATES[status['state']]}"
    if driver := status["driver"]:
        left = driver.get("seconds_left")
        pace = (
            "" if left is None else f"; {driver['fits_per_second']:,.0f} fits/s, {format_duration(left)} left"
        )
        yield f"Driver     process {driver['pid']} on {driver['host']}: {driver.get('stage', 'starting')}{pace}"
        if driver.get("dashboard"):
            yield f"Dashboard  {driver['dashboard']}"
    if "networks_total" in status:
        left_out = f"; left out: {listing(status['left_out'])}" if status["left_out"] else ""
        yield f"Networks   {status['networks_done']:,} of {status['networks_total']:,} done{left_out}"
    if status["paths_total"]:
        yield f"Paths      {status['paths_done']:,} of {status['paths_total']:,} done"
        yield f"Fits       {describe_outcomes(status['fits'])}"
    for failure in status["failures"]:
        yield f"Failure    {failure}"
    mismatches = status.get("mismatches")
    if mismatches == []:
        yield "Verified   everything that is marked as done reads back as recorded"
    for mismatch in (mismatches or ())[:_MISMATCHES_SHOWN]:
        yield f"Mismatch   {mismatch}"
    if mismatches and len(mismatches) > _MISMATCHES_SHOWN:
        yield f"Mismatch   and {len(mismatches) - _MISMATCHES_SHOWN:,} more; --json lists all"
