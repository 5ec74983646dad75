import pandas as pd
import pytest

import pcg_dask as pcg
from pcg_dask._errors import collected_warnings


@pytest.fixture(scope="session")
def subjects():
    """Six subjects who share a graph, and what describes them."""
    rows = pcg.simulate("ar2", p=6, n=6 * 80, seed=1)[0]
    number = pd.Series(range(6)).repeat(80).to_numpy()
    return rows.assign(
        subject=[f"s{k}" for k in number], age=20.5 + 7 * number, arm=[" ab"[1 + k % 2] for k in number]
    )


@pytest.fixture(scope="session")
def run():
    """A small run, whose warnings are left to the result's `warnings`."""

    def networks(data, **options):
        with collected_warnings():
            return pcg.networks(data, **{"resamples": 4, "n_rho": 4, "workers": 0} | options)

    return networks


@pytest.fixture(scope="session")
def each(subjects, run):
    return run(subjects, by="subject")
