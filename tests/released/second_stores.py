"""The sweep and the comparison behind the stores in `second/`, and the results that `second/results.json` holds.

Run with the second release, it wrote them. They are never regenerated.
"""

import json
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np

import pcg_dask as pcg
from tests.released import first_stores
from tests.released.first_stores import edges

SHORT = {"resamples": 40, "n_rho": 3, "seed": 2, "keep": "frequencies"}
OPTIONS = {"resampling": "pairs", "resamples": 40, "n_rho": 5, "seed": 2, "covariates": "arm"}
COMPARISON = {"by": "arm", "permutations": 19, "seed": 2}
SELECTIONS = first_stores.SELECTIONS | {
    "refined": {"rule": "refined"},
    "fdr": {"fdr": 0.5},
    "bound": {"pfer": 3, "bound": "mb"},
}


def table():
    """The first release's chain, with its last link reversed in one of two arms."""
    chain, is_drug = first_stores.table(), np.arange(120) % 2 == 0
    return chain.assign(
        g=np.where(is_drug, -chain["g"], chain["g"]), arm=np.where(is_drug, "drug", "placebo")
    )


def short_table():
    """So few rows that the bootstraps are singular, and the default c follows from their draws."""
    return first_stores.table()[:9]


def differences(comparison):
    found = comparison.edges.set_index(comparison.edges["source"] + comparison.edges["target"])
    return {
        "tests": comparison.tests["p_value"].round(6).to_dict(),
        "edges": found["p_value"].round(6).to_dict(),
    }


def write(folder):
    from pcg_dask.workflow import tasks

    pcg.sweep(table(), store=folder / "finished.zarr", workers=0, **OPTIONS)
    comparison = pcg.compare(table(), store=folder / "comparison.zarr", workers=0, **COMPARISON)
    fit_paths = tasks.fit_paths

    def stopping(context, samples, c):
        if samples[0].resample > 0:
            raise KeyboardInterrupt
        return fit_paths(context, samples, c)

    tasks.fit_paths = stopping
    with suppress(KeyboardInterrupt):
        pcg.sweep(table(), store=folder / "unfinished.zarr", workers=0, **OPTIONS)
    with suppress(KeyboardInterrupt):
        pcg.sweep(short_table(), store=folder / "short.zarr", workers=0, **SHORT)
    found = {
        store: {name: edges(folder / f"{store}.zarr", options) for name, options in SELECTIONS.items()}
        for store in ("finished", "unfinished")
    }
    found["comparison"] = differences(comparison)
    (folder / "results.json").write_text(json.dumps(found, indent=2) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", pcg.PCGWarning)
    write(Path.cwd())
