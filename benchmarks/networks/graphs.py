"""Known graphs for judging selection: one set to tune the rules on, and another to report them on."""

import zlib

import numpy as np
import pandas as pd

import pcg_dask as pcg
from pcg_dask.inference.covariance_selection import refit_precision
from pcg_dask.simulation import GRAPHS
from pcg_dask.solver.correlation_matrix import Dense

# The columns of each real table that a tuning graph is derived from.
_TUNING_TABLES = {
    "ptsd.csv": slice(None),
    "gene_expression.csv": slice(20, 90),
    "riboflavin.csv.gz": slice(1000, 1050),
    "stocks.csv.gz": slice(300, 360),
    "amgut.csv": slice(72, None),
}
_WIDE_TUNING_TABLES = {
    "riboflavin.csv.gz": slice(2000, 2150),
    "stocks.csv.gz": slice(150, 300),
    "amgut.csv": slice(2, None),
    "sanger.csv": slice(None),
}


def reported_graphs(folder):
    """Return the precision matrices in truths/ beside `folder`, or else the five that `simulate` makes."""
    if (file := folder.parent / "truths" / "precisions.npz").exists():
        return dict(np.load(file))
    return {graph: pcg.simulate(graph, 60, 1, seed=100)[1] for graph in GRAPHS}


def reported_wide_graphs(folder):
    """Return the precision matrices of 200 variables in truths/ beside `folder`, or else a simulated one."""
    if (file := folder.parent / "truths" / "wide.npz").exists():
        return dict(np.load(file))
    return {"scale_free": pcg.simulate("scale_free", 200, 1, seed=100)[1]}


def wide_tuning_graphs(folder):
    """Return a precision matrix of over 100 variables derived from each of some real tables in `folder`."""
    files = {name: columns for name, columns in _WIDE_TUNING_TABLES.items() if (folder / name).exists()}
    tables = {name: pd.read_csv(folder / name).iloc[:, columns] for name, columns in files.items()}
    return {
        f"wide {name.partition('.')[0]}": _derived(table.select_dtypes("number"))
        for name, table in tables.items()
    }


def tuning_graphs(folder):
    """Return six simulated precision matrices, and one derived from each real table in `folder`."""
    rng = np.random.default_rng(1)
    graphs = {
        graph: pcg.simulate(graph, 45, 1, seed=1)[1] for graph in ("star", "ar2", "random", "scale_free")
    }
    block = np.arange(48) // 12
    graphs["blocks"] = _evenly_weighted((rng.random((48, 48)) < 0.35) & (block[:, None] == block))
    graphs["even"] = _evenly_weighted(rng.random((70, 70)) < 0.04)
    for name, columns in _TUNING_TABLES.items():
        if (file := folder / name).exists():
            graphs[name.partition(".")[0]] = _derived(pd.read_csv(file).iloc[:, columns])
    return graphs


def draw(name, precision, n, seed):
    """Return Gaussian rows that depend on the graph's name, n and the seed."""
    rng = np.random.default_rng([zlib.crc32(name.encode()), n, seed])
    return rng.standard_normal((n, len(precision))) @ np.linalg.cholesky(np.linalg.inv(precision)).T


def _evenly_weighted(joined):
    weights = 0.3 * (np.triu(joined, 1) | np.triu(joined, 1).T)
    return weights + (0.2 - np.linalg.eigvalsh(weights)[0]) * np.eye(len(weights))


def _derived(table):
    """Join each variable to those that forward regression picks for it, and refit."""
    (n, p), correlation = table.shape, table.corr("spearman").to_numpy()
    joined = np.zeros((p, p), bool)
    for target in range(p):
        rest = correlation.copy()
        while True:
            share = rest[target] ** 2 / rest.diagonal().clip(1e-9) / rest[target, target]
            share[target] = 0
            if -n * np.log1p(-share[best := share.argmax()]) < np.log(n * p):
                break
            joined[target, best] = joined[best, target] = True
            rest -= np.outer(rest[best], rest[best]) / rest[best, best]
    return refit_precision(Dense(correlation), *np.nonzero(np.triu(joined)))
