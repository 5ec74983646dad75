"""Other packages' ways to select a graph: R's BDgraph, huge, qgraph and SILGGM, and scikit-learn."""

import hashlib
import shutil
import subprocess
import tempfile
import warnings
from functools import cache
from pathlib import Path

import numpy as np
from sklearn.covariance import GraphicalLassoCV

# Each one's R package, and its name in rivals.R.
_IN_R = {
    "BDgraph": ("BDgraph", "mpl"),
    "huge MB": ("huge", "mb"),
    "huge glasso": ("huge", "glasso"),
    "ggmModSelect": ("qgraph", "ggmModSelect"),
    "SILGGM GFC_SL": ("SILGGM", "GFC_SL"),
    "SILGGM GFC_L": ("SILGGM", "GFC_L"),
}
RIVALS = (*_IN_R, "GraphicalLassoCV")


@cache
def is_installed(rival):
    if rival not in _IN_R:
        return True
    check = ["Rscript", "-e", f"stopifnot(nzchar(system.file(package = '{_IN_R[rival][0]}')))"]
    return bool(shutil.which("Rscript")) and subprocess.run(check, capture_output=True).returncode == 0


def data_key(values, *settings):
    """Name a cache entry. Simulated data differ between processors in their last bits, so drop those."""
    rounded = np.ascontiguousarray(values, dtype=np.float32)
    return hashlib.sha256(rounded.tobytes() + repr(settings).encode()).hexdigest()[:16]


def rival_graphs(rival, tables, folder):
    """Return the rival's adjacency matrix for each table, or None where it fails."""
    return [None if each is None else each > 0.5 for each in rival_probabilities(rival, tables, folder)]


def rival_probabilities(rival, tables, folder):
    """The same, with BDgraph's probabilities in place of 0 and 1. They are kept in `folder`."""
    files = [Path(folder) / f"rival-{data_key(table, rival)}.npy" for table in tables]
    missing = {file: table for file, table in zip(files, tables, strict=True) if not file.exists()}
    if missing:
        new = _in_r(_IN_R[rival][1], missing.values()) if rival in _IN_R else map(_sklearn, missing.values())
        for file, graph in zip(missing, new, strict=True):
            np.save(file, graph)
    return [graph if graph.size else None for graph in map(np.load, files)]


def _sklearn(table):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return GraphicalLassoCV().fit((table - table.mean(axis=0)) / table.std(axis=0)).precision_ != 0
        except FloatingPointError:
            return np.empty(0, bool)


def _in_r(method, tables):
    with tempfile.TemporaryDirectory() as folder:
        files = []
        for table in tables:
            files.append(Path(folder) / str(len(files)))
            np.savetxt(files[-1], table, fmt="%.7g")
        script = Path(__file__).with_suffix(".R")
        subprocess.run(["Rscript", script, method, *files], check=True, capture_output=True)
        graphs = [Path(f"{file}.graph").read_text().splitlines() for file in files]
        return [np.array([row.split() for row in graph if row.strip()], float) for graph in graphs]
