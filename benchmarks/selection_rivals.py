"""The graphical lasso with its usual selection rules: R's huge, and scikit-learn's GraphicalLassoCV."""

import hashlib
import shutil
import subprocess
import tempfile
import warnings
from functools import cache
from pathlib import Path

import numpy as np
from sklearn.covariance import GraphicalLassoCV

HUGE_RULES = ("huge StARS", "huge EBIC")
SKLEARN_RULE = "GraphicalLassoCV"

# huge's defaults, except for as many penalties as a default sweep has.
_HUGE = """
suppressMessages(library(huge))
# huge spends most of its time on small problems in explicit garbage collections.
unlockBinding("gc", baseenv())
assign("gc", function(...) NULL, baseenv())
set.seed(0)
file <- commandArgs(TRUE)
path <- huge(as.matrix(read.table(file)), method = "glasso", nlambda = 20, verbose = FALSE)
for (rule in c("stars", "ebic")) {
  graph <- as.matrix(huge.select(path, criterion = rule, verbose = FALSE)$refit)
  write.table(graph, paste0(file, ".", rule), row.names = FALSE, col.names = FALSE)
}
"""


@cache
def has_huge():
    """Say whether R and its package huge are installed."""
    check = ["Rscript", "-e", "stopifnot(nzchar(system.file(package = 'huge')))"]
    return bool(shutil.which("Rscript")) and subprocess.run(check, capture_output=True).returncode == 0


def data_key(values, *settings):
    """Name a cache entry. Simulated data differ between processors in their last bits, so drop those."""
    rounded = np.ascontiguousarray(values, dtype=np.float32)
    return hashlib.sha256(rounded.tobytes() + repr(settings).encode()).hexdigest()[:16]


def rival_graphs(values, folder):
    """Return each available rival's adjacency matrix, kept in `folder` under the data's hash."""
    file = Path(folder) / f"rivals-{data_key(values)}.npz"
    graphs = dict(np.load(file)) if file.exists() else {}
    standardised = (values - values.mean(axis=0)) / values.std(axis=0)
    if SKLEARN_RULE not in graphs:
        graphs[SKLEARN_RULE] = _sklearn_graph(standardised)
    if HUGE_RULES[0] not in graphs and has_huge():
        graphs.update(zip(HUGE_RULES, _huge_graphs(standardised), strict=True))
    np.savez_compressed(file, **graphs)
    return graphs


def _sklearn_graph(values):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return GraphicalLassoCV().fit(values).precision_ != 0


def _huge_graphs(values):
    with tempfile.TemporaryDirectory() as folder:
        script, table = Path(folder) / "huge.R", Path(folder) / "table"
        script.write_text(_HUGE)
        np.savetxt(table, values)
        subprocess.run(["Rscript", script, table], check=True, capture_output=True)
        return [np.loadtxt(f"{table}.{rule}") != 0 for rule in ("stars", "ebic")]
