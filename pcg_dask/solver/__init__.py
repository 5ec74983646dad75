"""The PCGLASSO on one correlation matrix: existence, kernels, certificate, `fit` and `path`."""

from pcg_dask._status import Status
from pcg_dask.solver.correlation_matrix import should_factor
from pcg_dask.solver.penalty_range import pilot_range
from pcg_dask.solver.public import Fit, fit, path
from pcg_dask.solver.solution import Solution
from pcg_dask.solver.solvability import Existence, default_c, existence
from pcg_dask.solver.warm_starts import SOLVERS, peak_bytes, solve_path
from pcg_dask.solver.weights import Weights, check_weights

__all__ = [
    "SOLVERS",
    "Existence",
    "Fit",
    "Solution",
    "Status",
    "Weights",
    "check_weights",
    "default_c",
    "existence",
    "fit",
    "path",
    "peak_bytes",
    "pilot_range",
    "should_factor",
    "solve_path",
]
