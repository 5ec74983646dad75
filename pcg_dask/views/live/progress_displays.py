"""How progress is shown: a bar in a terminal, lines in a log, or a live view in a notebook."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from pcg_dask._errors import InputError
from pcg_dask.views.live.dashboard_sender import DashboardPage
from pcg_dask.views.sweep_summary import ipython_shell
from pcg_dask.views.templating import render
from pcg_dask.workflow.execution import progress_text
from pcg_dask.workflow.execution.progress import Observer, Progress

_LOG_SECONDS = 10.0


def observers(progress: bool | None, *, blocking: bool) -> list[Observer]:
    """Choose what to show. Unless asked, a bar appears only for someone who is waiting at a screen."""
    if progress not in (None, True, False):
        raise InputError(f"progress must be True, False or None, not {progress!r}.")
    wants_bar = blocking if progress is None else bool(progress)
    page = DashboardPage()
    watching: list[Observer] = [NotebookView(page, show=wants_bar and in_notebook())]
    # A notebook's view has its own bar and links.
    if not in_notebook():
        if progress is None or progress:
            watching.append(_Addresses(page, asked=bool(progress) or _in_terminal()))
        if wants_bar and _in_terminal():
            watching.append(_TerminalBar())
        elif progress:
            watching.append(_LogLines())
    return [*watching, page]


def show_notes(notes: Sequence[str], progress: bool | None) -> None:
    """Say how the table was read, wherever progress is shown."""
    if progress or (progress is None and (in_notebook() or _in_terminal())):
        print(*notes, sep="\n", file=sys.stdout if in_notebook() else sys.stderr)


def in_notebook() -> bool:
    return hasattr(ipython_shell(), "kernel")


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


class NotebookView(Observer):
    """Keeps every output that shows this run up to date. It needs no widgets and no JavaScript."""

    def __init__(self, page: DashboardPage, show: bool) -> None:
        self._page, self._show = page, show
        self._handle: Any = None
        self._latest = Progress()
        self._lock = threading.Lock()

    def display(self, progress: Progress) -> bool:
        """Add an output to the running cell; `progress` stands in until the run has reported."""
        if not in_notebook():
            return False
        from IPython.display import DisplayHandle

        with self._lock:
            if not self._latest.paths_total:
                self._latest = progress
            self._handle = self._handle or DisplayHandle()
            self._handle.display(self._bundle(), raw=True)
        return True

    def update(self, progress: Progress) -> None:
        with self._lock:
            changed, self._latest = progress != self._latest, progress
            if self._handle is not None and changed:
                self._handle.update(self._bundle(), raw=True)
        if self._show and self._handle is None:
            self.display(progress)

    def _bundle(self) -> dict[str, str]:
        progress = self._latest
        links = {"Dask dashboard": progress.dashboard, "edge frequencies so far": self._page.address}
        html = render(
            "progress.html",
            progress=progress,
            figures=[progress_text.paths(progress), *progress_text.figures(progress)],
            percent=100 * progress.paths_done // max(progress.paths_total, 1),
            stopped=progress.stage in ("cancelled", "failed"),
            # A cluster that the run started is gone when it ends.
            links=[link for link in links.items() if link[1] and progress.stage not in progress_text.ENDINGS],
        )
        return {"text/plain": progress_text.sentence(progress), "text/html": html}
