import numpy as np
import pytest
import xarray as xr

import pcg_dask as pcg
from pcg_dask.store.stored_probabilities import read_probabilities
from pcg_dask.workflow.execution import chain_stage
from tests.support import store_files


@pytest.fixture
def run(data, tmp_path):
    def sweep(name="run.zarr", **options):
        options = {"rho": [0.05, 0.2], "resamples": 4, "workers": 0} | options
        return pcg.sweep(data, store=tmp_path / name, **options)

    return sweep


def test_a_finished_store_runs_no_chain_again(run, tmp_path, monkeypatch):
    run()
    before = store_files(tmp_path)
    monkeypatch.delattr(chain_stage, "run_chain")
    run()
    assert store_files(tmp_path) == before


def test_a_run_that_fails_in_the_chains_resumes_without_fitting(run, tmp_path, fitted, monkeypatch):
    with monkeypatch.context() as broken:
        broken.delattr(chain_stage, "run_chain")
        with pytest.raises(pcg.RunError, match=r"could not be averaged.*resume"):
            run()
    with pytest.warns(pcg.PCGWarning, match="partial"):
        assert read_probabilities(pcg.open_sweep(tmp_path / "run.zarr")) is None
    fitted.clear()
    run()
    assert fitted == []
    run("fresh.zarr")
    assert store_files(tmp_path / "run.zarr") == store_files(tmp_path / "fresh.zarr")


def test_more_resamples_bring_more_chains(run, tmp_path):
    assert [run(resamples=count).attrs["averaging"]["n_chains"] for count in (4, 40)] == [8, 10]
    run("fresh.zarr", resamples=40)
    assert store_files(tmp_path / "run.zarr") == store_files(tmp_path / "fresh.zarr")


@pytest.mark.parametrize("name", ["probability/c.0", "drawn_graph/c.0.0"])
def test_a_lost_file_is_noticed_and_made_again(run, tmp_path, name):
    run()
    before = store_files(tmp_path)
    (tmp_path / "run.zarr" / name).unlink()
    with pytest.raises(pcg.InputError, match="damaged"):
        pcg.open_sweep(tmp_path / "run.zarr")
    run()
    assert store_files(tmp_path) == before


def test_the_seed_changes_only_what_the_frequencies_add(run):
    first, second = (run(f"{seed}.zarr", seed=seed) for seed in (1, 2))
    xr.testing.assert_equal(first["chain_probability"], second["chain_probability"])
    assert 0 < np.abs(first["probability"] - second["probability"]).max() < 0.05


@pytest.mark.parametrize("weights", [None, [("c", "e", np.inf), ("e", "b", 0)]])
def test_probabilities_and_weights_follow_variables_that_are_reordered(weights):
    table = pcg.simulate("star", p=5, n=200)[0].set_axis(list("ceadb"), axis=1)
    sweep = pcg.sweep(table, rho=[0.05, 0.2], resamples=2, workers=0, penalty_weights=weights)

    def edges(ds, **rule):
        return {frozenset(e[1:3]): e.probability for e in pcg.select(ds, **rule).edges.itertuples()}

    for rule in {}, {"fdr": 0.1}:
        assert edges(sweep.sortby(["row", "col"]), **rule) == edges(sweep, **rule) != {}
