import warnings
from functools import cache

import pytest

import pcg_dask as pcg

RHO = (0.02, 0.04, 0.08, 0.15, 0.25, 0.4, 0.7)


@pytest.fixture(scope="session")
def simulated():
    """A tree of 12 variables: the data, and the true edges."""
    data, precision = pcg.simulate("scale_free", p=12, n=400, seed=3)
    names = data.columns
    return data, {frozenset(names[[i, j]]) for i in range(12) for j in range(i) if precision[i, j]}


@pytest.fixture(scope="session")
def swept(simulated):
    """Return the sweep of `simulated` under a resampling scheme, running each only once."""

    @cache
    def run(resampling="bootstrap", *, rho=RHO, c=(0.7, 0.95), **options):
        options.setdefault("resamples", 4 if resampling == "kfold" else 24)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pcg.PCGWarning)
            return pcg.sweep(simulated[0], rho, c, resampling, workers=0, **options).load()

    return run
