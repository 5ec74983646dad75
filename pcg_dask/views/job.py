"""The handle that `submit` returns."""

from __future__ import annotations

from collections.abc import Sequence

import xarray as xr

from pcg_dask.views import pace
from pcg_dask.views.live import NotebookView, in_notebook
from pcg_dask.views.sweeps import with_summary
from pcg_dask.workflow.progress import Observer, Progress
from pcg_dask.workflow.run import Run


class Job:
    """A sweep that runs in the background. As the output of a notebook's cell, it shows live progress."""

    def __init__(self, run: Run, observers: Sequence[Observer]) -> None:
        self._run = run
        (self._view,) = (each for each in observers if isinstance(each, NotebookView))

    @property
    def progress(self) -> Progress:
        """A snapshot of the stage, the paths done, convergence, the time left and the dashboard's address."""
        return self._run.progress

    def done(self) -> bool:
        """Say whether the sweep has finished, failed or been cancelled."""
        return self._run.done()

    def result(self, timeout: float | None = None) -> xr.Dataset:
        """Wait for the sweep and return it, or raise what stopped it.

        Raises
        ------
        TimeoutError
            If it is still running after `timeout` seconds. It goes on running.
        """
        return with_summary(self._run.result(timeout))

    def partial(self) -> xr.Dataset:
        """Return the sweep so far: its frequencies count the finished paths, and `select` accepts it."""
        return with_summary(self._run.partial())

    def cancel(self) -> None:
        """Stop the sweep. Its store stays valid, and the same call resumes it."""
        self._run.cancel()

    def __repr__(self) -> str:
        return f"<Job {pace.sentence(self.progress)}>"

    def _ipython_display_(self) -> None:
        if in_notebook():
            self._view.display(self.progress)
        else:
            print(repr(self))
