"""A table too wide for a p × p matrix, from its rows to its report."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import pcg_dask as pcg
from pcg_dask.solver import should_factor
from pcg_dask.store import lazy
from tests.solver.test_wide import chain
from tests.support import store_files

P, N = 1600, 300
OPTIONS = {"resamples": 2, "n_rho": 4}


@pytest.fixture(scope="module")
def store(tmp_path_factory, client):
    assert should_factor(N, P)
    path = tmp_path_factory.mktemp("wide") / "run.zarr"
    pcg.sweep(chain(P, N), store=path, client=client, **OPTIONS)
    return path


def test_the_grid_keeps_the_resamples_near_the_edge_budget(store):
    sweep = pcg.open_sweep(store)
    assert (sweep["status"] == 0).all()
    assert sweep["n_edges"].max(["c", "rho"]).values == pytest.approx(2 * P, rel=0.2)


def test_the_chain_is_selected_tested_and_reported(store, tmp_path):
    network = pcg.select(store, fdr=0.05)
    place = {name: j for j, name in enumerate(pcg.open_sweep(store)["row"].values)}
    apart = np.abs(network.edges["source"].map(place) - network.edges["target"].map(place))
    assert (apart == 1).sum() > 0.9 * P
    assert (apart > 1).mean() < 0.05
    network.report(tmp_path / "report.html")
    assert f"{len(apart):,}" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_workers_search_the_grid_and_fit_as_one_process_does(store, tmp_path):
    pcg.sweep(chain(P, N), store=tmp_path / "run.zarr", workers=0, **OPTIONS)
    assert store_files(tmp_path / "run.zarr") == store_files(store)


def test_selection_tests_and_plots_read_no_whole_matrix(store, tmp_path, monkeypatch):
    def read_little(source, key, read=lazy.Source.__getitem__):
        block = read(source, key)
        assert block.size < P * P / 2, f"{type(source).__name__} was read as a dense array"
        return block

    monkeypatch.setattr(lazy.Source, "__getitem__", read_little)
    with pytest.raises(AssertionError, match="dense"):
        pcg.open_sweep(store)["precision"][0, 0, 0].load()
    network = pcg.select(store)
    network.report(tmp_path / "report.html")
    for plot in (pcg.plots.network, pcg.plots.frequencies, pcg.plots.stability_paths):
        assert plot(network, Figure().subplots()).has_data()
