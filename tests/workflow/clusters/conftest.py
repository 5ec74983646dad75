import pytest

import pcg_dask
from tests.workflow.clusters.harness import SWEEP, Gate, Processes


@pytest.fixture(scope="session")
def table(tmp_path_factory):
    path = tmp_path_factory.mktemp("table") / "table.csv"
    pcg_dask.simulate("ar2", p=8, n=200, seed=1)[0].to_csv(path, index=False)
    return path


@pytest.fixture(scope="session")
def expected(table):
    """The sweep, fitted in this process. It also leaves the compiled kernels in the workers' cache."""
    return pcg_dask.sweep(table, workers=0, **SWEEP).compute(scheduler="synchronous")


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started


@pytest.fixture
def gate(tmp_path):
    return Gate(tmp_path)
