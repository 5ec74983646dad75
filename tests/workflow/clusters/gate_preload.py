"""The workers' side of `harness.Gate`: a Dask preload."""

import itertools
import os
import time
from pathlib import Path


def dask_setup(worker):
    from pcg_dask.workflow.execution import resample_fit

    folder, solve_path, calls = Path(os.environ["GATE_FOLDER"]), resample_fit.solve_path, itertools.count()

    def note(event):
        (folder / f"{event}-{os.getpid()}-{os.environ.get('SLURM_JOB_ID', 0)}").touch()

    def gated(*args, **kwargs):
        if (folder / f"break-{os.getpid()}").exists():
            note("failed")
            raise RuntimeError("this machine's BLAS is broken")
        if next(calls) >= int(os.environ["GATE_PATHS"]):
            note("held")
            deadline = time.monotonic() + 300
            while not (folder / "open").exists() and time.monotonic() < deadline:
                time.sleep(0.05)
        note("fitted")
        return solve_path(*args, **kwargs)

    resample_fit.solve_path = gated
    note("started")
