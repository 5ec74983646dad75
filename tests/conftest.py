import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

import pcg_dask as pcg

RHO = (0.02, 0.04, 0.08, 0.15, 0.25, 0.4, 0.7)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    config.addinivalue_line("markers", "every_version: a slow test that `.ci/other-versions` runs too")


@pytest.fixture(scope="session")
def cluster():
    """Two worker processes on loopback."""
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as started:
        yield started


@pytest.fixture(scope="session")
def client(cluster):
    """A client of that cluster. It is not the default one: pass it as `client=`."""
    from distributed import Client

    with Client(cluster, set_as_default=False) as connected:
        yield connected


@pytest.fixture(scope="session")
def data():
    return pcg.simulate("ar2", p=6, n=80, seed=1)[0]


@pytest.fixture
def clean():
    """The table that every way of saving it must give back."""
    values = np.random.default_rng(0).normal([10, -3, 250, 0], [2, 1, 40, 0.5], (30, 4)).round(4)
    return pd.DataFrame(values, columns=["mass", "p44/42", "größe", "z score"])


@pytest.fixture
def saved(tmp_path):
    """Write text or bytes, exactly as given, and return the path."""

    def save(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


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
