"""A config's data: a file, a simulation with its true graph, or a table that scikit-learn ships."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pcg_dask._errors import InputError, unknown_choice
from pcg_dask.io.readers import ORIGIN
from pcg_dask.simulation import simulate

DATASETS = ("breast_cancer", "diabetes", "wine")
_SIMULATE_KEYS = ("graph", "p", "n", "seed")

Edges = set[frozenset[str]]


def load_source(config: Mapping[str, Any]) -> tuple[Any, Edges | None]:
    """Return what `sweep` takes as data, and the true edges where they are known."""
    if "simulate" in config:
        return _simulated(config["simulate"])
    if "dataset" not in config:
        return config["data"], None
    if config["dataset"] not in DATASETS:
        raise unknown_choice("dataset", config["dataset"], DATASETS)
    from sklearn import datasets

    data = getattr(datasets, f"load_{config['dataset']}")(as_frame=True).data
    data.attrs[ORIGIN] = f"scikit-learn's {config['dataset']} table"
    return data, None


def _simulated(section: Mapping[str, Any]) -> tuple[Any, Edges]:
    for key in section:
        if key not in _SIMULATE_KEYS:
            raise unknown_choice("key of simulate", key, _SIMULATE_KEYS)
    if not {"graph", "p", "n"} <= set(section):
        raise InputError("The simulate section needs graph, p and n.")
    data, precision = simulate(**section)
    data.attrs[ORIGIN] = "the simulated table"
    return data, {frozenset(data.columns[pair]) for pair in np.argwhere(np.triu(precision, 1))}
