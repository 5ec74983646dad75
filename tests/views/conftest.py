import dataclasses
import shutil
import warnings

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

import pcg_dask as pcg
from tests.support import ROOT

matplotlib.use("agg")

AWKWARD_NAMES = [
    "<img src=x onerror=window.ran=1>",
    "</script><b id=bold>",
    r"$\frac{$ and $5",
    "=1+1",
    "_hidden & {{ 7*7 }}",
    "体重",
    "two\nlines",
    "a name that goes on and on and on and on and on, no. 1",
]

# Keeps Chromium from calling its maker's servers.
_QUIET = ("gpu", "quic", "background-networking", "component-update", "sync")


def _quietly(function, *args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pcg.PCGWarning)
        return function(*args, **options)


@pytest.fixture(scope="session")
def quietly():
    """Call a function whose warnings are beside the point."""
    return _quietly


@pytest.fixture(scope="session")
def data():
    table = pcg.simulate("ar2", p=10, n=200, seed=1)[0]
    table[table.columns[3]] *= -1  # so that there are edges of both signs
    return table


@pytest.fixture(scope="session")
def sweep(data):
    return _quietly(pcg.sweep, data, resampling="pairs", resamples=20, n_rho=6, workers=0)


@pytest.fixture(scope="session")
def network(sweep):
    return _quietly(pcg.select, sweep)


@pytest.fixture(scope="session")
def old_network():
    """From a store of format 2, which has no probabilities."""
    return _quietly(pcg.select, ROOT / "tests/store/format-2.zarr")


@pytest.fixture(scope="session")
def untested(old_network):
    """As from a format 1 store, which has no unshrunk estimates either."""
    blank = dict.fromkeys(["estimate", "ci_lower", "ci_upper", "p_value", "q_value"], np.nan)
    return dataclasses.replace(old_network, edges=old_network.edges.assign(**blank))


@pytest.fixture(scope="session")
def dense_network():
    """Over 500 edges, so that tables are paged and edges meet third variables. Its names are X1 to X40."""
    table = pcg.simulate("ar2", p=40, n=200, seed=1)[0]
    sweep = _quietly(pcg.sweep, table, rho=0.005, c=0.9, resamples=4, workers=0)
    return _quietly(pcg.select, sweep, threshold=0.75)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="session")
def awkward_data():
    table = pcg.simulate("ar2", p=len(AWKWARD_NAMES), n=400, seed=1)[0]
    return table.set_axis(AWKWARD_NAMES, axis=1)


@pytest.fixture(scope="session")
def awkward_network(awkward_data):
    sweep = _quietly(pcg.sweep, awkward_data, rho=[0.05, 0.1], resamples=6, workers=0)
    return _quietly(pcg.select, sweep, threshold=0.6)


@pytest.fixture(scope="session")
def empty_network(data):
    return _quietly(pcg.select, _quietly(pcg.sweep, data, rho=5, resamples=3, workers=0), "stability")


@pytest.fixture(scope="package", params=["chromium", "firefox-esr"])
def browser(request):
    """One for all these tests. It ends with them, since Playwright holds the thread's event loop."""
    playwright = pytest.importorskip("playwright.sync_api", reason="needs playwright")
    if (program := shutil.which(request.param)) is None:
        pytest.skip(f"needs {request.param} on PATH")
    with playwright.sync_playwright() as driver:
        if request.param == "chromium":
            flags = ["--no-first-run", *(f"--disable-{name}" for name in _QUIET)]
            yield driver.chromium.launch(executable_path=program, args=flags)
        else:
            # This channel speaks WebDriver BiDi, which needs no build of Playwright's own.
            yield driver.firefox.launch(executable_path=program, channel="moz-firefox")


@pytest.fixture
def page(browser):
    """A tab. An error in its scripts fails the test."""
    tab, errors = browser.new_page(), []
    tab.on("pageerror", lambda error: errors.append(error))
    yield tab
    tab.close()
    assert errors == []
