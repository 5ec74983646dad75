"""The sweep behind the stores in this folder, and the selections whose edges `edges.json` holds.

Run with the first release, it wrote them. They are never regenerated.
"""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pcg_dask as pcg

OPTIONS = {
    "resampling": "pairs",
    "resamples": 40,
    "n_rho": 5,
    "seed": 2,
    "transform": "log",
    "pseudocount": 0.5,
}
SELECTIONS = {
    "default": {},
    "stability": {"rule": "stability"},
    "threshold": {"threshold": 0.3},
    "stars": {"rule": "stars", "instability": 0.3},
    "ebic": {"rule": "ebic", "gamma": 0},
    "pfer": {"rule": "pfer", "pfer": 3},
}


def table():
    """A chain of whole numbers from a formula, so the same on every machine."""
    i = np.arange(1, 121)[:, None]
    noise = (i**3 * np.array([3, 5, 7, 11, 13, 17, 19]) + i**2) % np.array(
        [101, 103, 107, 109, 113, 127, 131]
    )
    for j in range(1, 7):
        noise[:, j] += noise[:, j - 1] // 2
    return pd.DataFrame(noise, columns=list("abcdefg"), dtype=float)


def edges(store, options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pcg.PCGWarning)
        found = pcg.select(store, **options).edges
    return " ".join(sorted(found["source"] + found["target"]))


def write(folder):
    from pcg_dask.workflow.execution import tasks

    pcg.sweep(table(), store=folder / "finished.zarr", workers=0, **OPTIONS)
    fit_paths = tasks.fit_paths

    def stopping(context, samples, c):
        if samples[0].resample > 0:
            raise KeyboardInterrupt
        return fit_paths(context, samples, c)

    tasks.fit_paths = stopping
    try:
        pcg.sweep(table(), store=folder / "stopped.zarr", workers=0, **OPTIONS)
    except KeyboardInterrupt:
        shutil.move(folder / "stopped.zarr", folder / "unfinished.zarr")
    found = {
        store: {name: edges(folder / f"{store}.zarr", options) for name, options in SELECTIONS.items()}
        for store in ("finished", "unfinished")
    }
    (folder / "edges.json").write_text(json.dumps(found, indent=2) + "\n")


if __name__ == "__main__":
    write(Path.cwd())
