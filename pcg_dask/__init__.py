"""Stable partial correlation networks: the PCGLASSO over penalties and resamples, on Dask.

The names in `__all__` are the public interface; the subpackages are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pcg_dask._errors import InputError, PCGWarning, RunError
from pcg_dask._version import __version__

if TYPE_CHECKING:
    from pcg_dask import plots
    from pcg_dask._api import compare, networks, open_networks, open_sweep, power, select, submit, sweep
    from pcg_dask.collection.networks_result import Networks
    from pcg_dask.estimators import PCGLasso, PCGLassoCV
    from pcg_dask.loading.load import read_table
    from pcg_dask.results.case_dropping import CentralityStability, centrality_stability
    from pcg_dask.results.comparison import Comparison
    from pcg_dask.results.network import Network
    from pcg_dask.results.pair_table import edge_tests
    from pcg_dask.simulation import simulate
    from pcg_dask.solver import Fit, fit, path
    from pcg_dask.studies.power_analysis import PowerAnalysis
    from pcg_dask.workflow.execution.job import Job
    from pcg_dask.workflow.planning.recorded import resample_rows

# Loaded on first use, so that `fit` does not wait for Dask, nor `--help` for anything.
_NAMES_BY_MODULE = {
    "_api": ("compare", "networks", "open_networks", "open_sweep", "power", "select", "submit", "sweep"),
    "collection.networks_result": ("Networks",),
    "studies.power_analysis": ("PowerAnalysis",),
    "estimators": ("PCGLasso", "PCGLassoCV"),
    "loading.load": ("read_table",),
    "results.case_dropping": ("CentralityStability", "centrality_stability"),
    "results.comparison": ("Comparison",),
    "results.network": ("Network",),
    "results.pair_table": ("edge_tests",),
    "simulation": ("simulate",),
    "solver": ("Fit", "fit", "path"),
    "workflow.execution.job": ("Job",),
    "workflow.planning.recorded": ("resample_rows",),
}
_HOMES = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names}

__all__ = [
    "CentralityStability",
    "Comparison",
    "Fit",
    "InputError",
    "Job",
    "Network",
    "Networks",
    "PCGLasso",
    "PCGLassoCV",
    "PCGWarning",
    "PowerAnalysis",
    "RunError",
    "__version__",
    "centrality_stability",
    "compare",
    "edge_tests",
    "fit",
    "networks",
    "open_networks",
    "open_sweep",
    "path",
    "plots",
    "power",
    "read_table",
    "resample_rows",
    "select",
    "simulate",
    "submit",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module("pcg_dask.plots")
    if name not in _HOMES:
        raise AttributeError(f"module 'pcg_dask' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"pcg_dask.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
