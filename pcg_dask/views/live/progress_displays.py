"""How progress is shown: a bar in a terminal, lines in a log, or a live view in a notebook."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from pcg_dask._errors import InputError
from pcg_dask.views.live.dashboard_sender import DashboardPage
from pcg_dask.views.live.network_so_far import NetworkSoFar
from pcg_dask.views.live.notebook_view import NotebookView, in_notebook
from pcg_dask.workflow.execution import progress_text
from pcg_dask.workflow.execution.progress import Observer, Progress

_LOG_SECONDS = 10.0


def observers(progress: bool | None, *, blocking: bool) -> list[Observer]:
    """Choose what to show. Unless asked, a bar appears only for someone who is waiting at a screen."""
    if progress not in (None, True, False):
        raise InputError(f"progress must be True, False or None, not {progress!r}.")
    wants_bar = blocking if progress is None else bool(progress)
    network = NetworkSoFar()
    page = DashboardPage(network)
    watching: list[Observer] = [NotebookView(page, network, show=wants_bar and in_notebook())]
    # A notebook's view has its own bar and links.
    if not in_notebook():
        if progress is None or progress:
            watching.append(_Addresses(page, asked=bool(progress) or _in_terminal()))
        if wants_bar and _in_terminal():
            watching.append(_TerminalBar())
        elif progress:
            watching.append(_LogLines())
    return [*watching, network, page]


def show_notes(notes: Sequence[str], progress: bool | None) -> None:
    """Say how the table was read, wherever progress is shown."""
    if progress or (progress is None and (in_notebook() or _in_terminal())):
        print(*notes, sep="\n", file=sys.stdout if in_notebook() else sys.stderr)


def _in_terminal() -> bool:
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # absent or closed
        return False


def _terminal_size() -> dict[str, Any]:
    with suppress(OSError, ValueError):
        if all(os.get_terminal_size(sys.stderr.fileno())):
            return {"dynamic_ncols": True}
    # Some pseudo-terminals report no size, and tqdm would draw nothing.
    return {"ncols": 79, "nrows": 24}


class _Addresses(Observer):
    """Says where the dashboard is, if the run started the cluster, and where the sweep's own page is."""

    def __init__(self, page: DashboardPage, asked: bool) -> None:
        self._page, self._asked = page, asked
        self._told: set[str] = set()

    def update(self, progress: Progress) -> None:
        from tqdm import tqdm

        addresses = {
            "Dashboard": progress.own_cluster and progress.dashboard,
            "This sweep": (progress.own_cluster or self._asked) and self._page.address,
        }
        for name, address in addresses.items():
            if address and name not in self._told:
                self._told.add(name)
                tqdm.write(f"{name}: {address}", file=sys.stderr)
                sys.stderr.flush()


class _TerminalBar(Observer):
    """Takes its figures from the run: tqdm's own would count resumed paths as instant."""

    def __init__(self) -> None:
        self._bar: Any = None

    def update(self, progress: Progress) -> None:
        from tqdm import tqdm

        if self._bar is None:
            self._bar = tqdm(
                desc=progress.stage,
                total=progress.paths_total,
                file=sys.stderr,
                **_terminal_size(),
                leave=False,
                bar_format="{desc} {percentage:3.0f}%|{bar}| {n}/{total} paths{postfix}",
            )
        self._bar.n = progress.paths_done
        self._bar.set_description_str(progress.stage, refresh=False)
        self._bar.set_postfix_str(", ".join(progress_text.figures(progress)))
        if progress.stage in progress_text.ENDINGS:
            self._bar.close()


class _LogLines(Observer):
    """Writes a whole line at each stage and now and then, since a file cannot redraw one."""

    def __init__(self) -> None:
        self._stage, self._written = "", 0.0

    def update(self, progress: Progress) -> None:
        if progress.stage != self._stage or time.monotonic() - self._written >= _LOG_SECONDS:
            self._stage, self._written = progress.stage, time.monotonic()
            print(progress_text.sentence(progress), file=sys.stderr, flush=True)
