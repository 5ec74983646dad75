from functools import partial

import pytest
import xarray as xr
from click.testing import CliRunner

import pcg_dask as pcg
from pcg_dask.cli.main import main
from pcg_dask.workflow.execution import chain_stage, work
from tests.advice import follow_advice
from tests.support import store_files

pytestmark = pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")


@pytest.fixture(scope="module")
def weak():
    return pcg.simulate("random", p=14, n=30, seed=1)[0]


@pytest.fixture
def run(weak, monkeypatch):
    """Sweep a table of doubtful edges, in short rounds whose last is never good enough."""
    monkeypatch.setattr(work, "AUTO_RESAMPLES", (4, 8, 40))
    monkeypatch.setattr(work, "AUTO_ERROR", -1)
    return partial(pcg.sweep, weak, rho=[0.05, 0.1, 0.3], resamples="auto", workers=0)


def test_a_clear_network_stops_at_once_and_says_so(tmp_path):
    pcg.simulate("star", p=6, n=500)[0].to_csv(tmp_path / "star.csv", index=False)
    arguments = ["run", tmp_path / "star.csv", "-o", tmp_path / "run", "--resamples", "auto", "--n-rho", 4]
    done = CliRunner().invoke(main, list(map(str, arguments)))
    assert "stopped at 32 resamples" in done.stdout
    assert "the target of 2% was met" in done.stdout
    sweep = pcg.open_sweep(tmp_path / "run")
    assert sweep.sizes["resample"] == sweep.attrs["settings"]["resamples"] == 32


def test_it_stops_at_the_first_round_within_the_error(run, monkeypatch):
    errors = [run(resamples=count).attrs["averaging"]["unsettled"] for count in (4, 8)]
    assert errors[0] > errors[1]
    monkeypatch.setattr(work, "AUTO_ERROR", errors[1])
    assert run().attrs["stopping"] == {"resamples": 8, "error": errors[1], "target": errors[1]}


@pytest.mark.parametrize("keep", ["precision", "frequencies"])
def test_the_result_is_that_of_the_final_number_and_no_work_is_repeated(
    run, keep, fitted, monkeypatch, capsys
):
    chains, run_chain = [], chain_stage.run_chain
    monkeypatch.setattr(chain_stage, "run_chain", lambda *given: chains.append(given[1]) or run_chain(*given))
    auto = run(keep=keep, progress=True)
    assert (sorted(fitted), chains) == ([(each, 0) for each in range(-1, 40)], list(range(10)))
    assert "was not met" in capsys.readouterr().err
    xr.testing.assert_equal(auto, run(keep=keep, resamples=40))


def test_any_cluster_and_any_interruption_give_the_same_store(run, client, tmp_path):
    run(store=tmp_path / "here")
    run(store=tmp_path / "resumed", resamples=8)
    run(store=tmp_path / "resumed", workers=None, client=client)
    assert store_files(tmp_path / "resumed") == store_files(tmp_path / "here")


def test_a_larger_store_is_left_as_large_and_a_fixed_number_drops_the_record(run, tmp_path):
    run(store=tmp_path)
    assert "stopping" not in run(store=tmp_path, resamples=44).attrs
    assert run(store=tmp_path).attrs["stopping"]["resamples"] == 44


@pytest.mark.parametrize("resampling", ["kfold", "casedrop"])
def test_schemes_that_it_does_not_suit(data, resampling):
    call = partial(pcg.sweep, data, 0.9, workers=0)
    follow_advice("auto_resamples", call, resampling=resampling, resamples="auto")
