"""One store for many sweeps: plain xarray reads it, it extends and resumes, and its bytes are the same anywhere."""

import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pcg_dask as pcg
from pcg_dask.collection import many_sweeps, one_network
from pcg_dask.collection.networks_status import networks_status
from pcg_dask.store.claim import Claim
from pcg_dask.store.location import ClaimLost, Location
from pcg_dask.workflow.execution import tasks
from tests.support import store_files


@pytest.fixture(scope="module")
def three(subjects):
    return subjects[:240]


@pytest.fixture(scope="module")
def finished(three, run, tmp_path_factory):
    store = tmp_path_factory.mktemp("networks") / "each.zarr"
    run(three, by="subject", store=store)
    return store


@pytest.fixture
def store(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "each.zarr")


@pytest.fixture
def fitted(monkeypatch):
    """List the resamples whose paths are fitted."""
    found, fit = [], tasks.fit_sample
    monkeypatch.setattr(
        tasks, "fit_sample", lambda sample, *rest: found.append(sample.resample) or fit(sample, *rest)
    )
    return found


def test_plain_xarray_reads_the_tree(finished, each):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        tree = xr.open_datatree(finished)
    assert sorted(tree.children) == ["s0", "s1", "s2"]
    np.testing.assert_array_equal(tree["s1"]["precision"], each["s1"].sweep["precision"])
    for name, matrices in each.to_xarray().items():
        np.testing.assert_array_equal(tree["s1/network"][name], matrices.sel(network="s1"))
    pd.testing.assert_frame_equal(pcg.select(finished / "s1").edges, each["s1"].edges)


def test_more_subjects_extend_it_to_the_bytes_of_one_run(three, run, finished, tmp_path, fitted):
    run(three[:160], by="subject", store=tmp_path / "each.zarr")
    fitted.clear()
    run(three, by="subject", store=tmp_path / "each.zarr")
    assert sorted(fitted) == [-1, 0, 1, 2, 3]
    assert store_files(tmp_path / "each.zarr") == store_files(finished)


def test_more_resamples_or_another_rule_repeat_no_fit(three, run, store, fitted):
    each = run(three, by="subject", store=store, resamples=6)
    assert (sorted(fitted), each["s2"].sweep.sizes["resample"]) == ([4, 4, 4, 5, 5, 5], 6)
    strict = run(three, by="subject", store=store, resamples=6, fdr=1e-6)
    assert len(fitted) == 6
    assert strict.selected.loc["s2"].sum() == len(strict["s2"].edges) < each.edges["share"].sum()


def test_fewer_subjects_give_their_own_result_and_lose_nothing(three, run, store, finished):
    each = run(three[80:], by="subject", store=store)
    assert list(each) == ["s1", "s2"]
    assert "other_networks" in [message.code for message in each.warnings]
    assert store_files(store / "s0") == store_files(finished / "s0")


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (
            lambda table: table.assign(X1=table["X1"].mask(table.index == 200, 0.5)),
            {},
            "s2 holds a different sweep",
        ),
        (lambda table: table, {"seed": 1}, "seed is 0 there and 1 here"),
        (
            lambda table: table.assign(subject=table["subject"] + "b"),
            {"seed": 1},
            "holds other networks: seed",
        ),
        (lambda table: table.drop(columns="age"), {"by": None, "window": 80}, "holds other networks: by"),
    ],
)
def test_other_data_or_settings_change_nothing(three, run, store, finished, change, options, words):
    with pytest.raises(pcg.InputError, match=words):
        run(change(three), store=store, **{"by": "subject"} | options)
    assert store_files(store) == store_files(finished)


def test_a_sweep_and_many_networks_never_take_each_others_store(three, run, store, finished):
    with pytest.raises(pcg.InputError, match="holds many networks"):
        pcg.sweep(three, store=store)
    with pytest.raises(pcg.InputError, match="holds a single sweep"):
        run(three, by="subject", store=store / "s0")
    assert store_files(store) == store_files(finished)


def test_a_failure_lets_the_rest_finish_and_the_same_call_resumes(
    three, run, finished, tmp_path, monkeypatch, fitted
):
    write, store = one_network.write_network, tmp_path / "each.zarr"

    def failing(location, *rest):
        if str(location).endswith("s1"):
            raise MemoryError("too large")
        write(location, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(one_network, "write_network", failing)
        with pytest.raises(pcg.RunError, match=r"'s1' failed. MemoryError.*resume"):
            run(three, by="subject", store=store)
    with pytest.warns(pcg.PCGWarning, match="2 of 3 networks are done"):
        assert list(pcg.open_networks(store)) == ["s0", "s2"]
    assert networks_status(Location(store), False)["state"] == "partial"
    run(three, by="subject", store=store)
    assert len(fitted) == 3 * 5
    assert store_files(store) == store_files(finished)


@pytest.mark.parametrize("lost", ["s1/precision/c.0.0.0.0.0", "s1/network/estimate/c.0.0", "s1"])
def test_damage_is_found_and_mended(three, run, store, finished, lost):
    assert networks_status(Location(store), True)["mismatches"] == []
    Location(store).delete(lost)
    assert networks_status(Location(store), True)["mismatches"][0].startswith("'s1': ")
    run(three, by="subject", store=store)
    assert store_files(store) == store_files(finished)


def test_any_label_is_a_group_of_its_own_inside_the_store(subjects, run, tmp_path):
    labels = ["../up", "a", "A", "zarr.json", "..", "__x/é"]
    each = run(subjects[["X1", "X2", "X3"]], by=np.repeat(labels, 80), store=tmp_path / "each.zarr")
    tree = xr.open_datatree(tmp_path / "each.zarr")
    assert [path.name for path in tmp_path.iterdir()] == ["each.zarr"]
    assert len({name.casefold() for name in tree.children}) == len(each) == 6
    for label in labels:
        assert tree[tree.attrs["groups"][label]]["network/estimate"][0, 1] == each.weights.loc[label].iloc[0]


def test_a_task_that_was_given_up_for_lost_can_write_no_more(tmp_path):
    claim = Claim(location := Location(tmp_path / "each.zarr"))
    stale = (first_try := location.child("s0").alone()).__enter__()
    with location.child("s0").alone() as current, location.child("s1").alone() as other:
        with pytest.raises(ClaimLost):
            stale.write("file", b"stale")
        current.write("file", b"current")
        other.write("file", b"other")
    first_try.__exit__(None, None, None)
    claim.release()
    assert store_files(tmp_path / "each.zarr") == {"s0/file": b"current", "s1/file": b"other"}


@pytest.mark.slow
@pytest.mark.parametrize("where", ["threads", "cluster", "cluster, a table at a time"])
def test_the_bytes_are_the_same_anywhere(three, run, finished, tmp_path, request, monkeypatch, where):
    if where.endswith("time"):
        monkeypatch.setattr(many_sweeps, "PIECE_BYTES", 0)
    client = None if where == "threads" else request.getfixturevalue("client")
    run(three, by="subject", store=tmp_path / "each.zarr", client=client, workers=None)
    assert store_files(tmp_path / "each.zarr") == store_files(finished)


@pytest.mark.slow
def test_a_result_in_memory_comes_back_from_the_workers(three, run, each, client):
    found = run(three, by="subject", client=client, workers=None)
    pd.testing.assert_frame_equal(found.weights, each.weights[:3])
    pd.testing.assert_frame_equal(found["s2"].edges, each["s2"].edges)


@pytest.mark.slow
def test_a_store_at_a_url_extends(three, run, each, fitted):
    run(three[:160], by="subject", store="memory://many/each.zarr")
    found = run(three, by="subject", store="memory://many/each.zarr")
    assert len(fitted) == 3 * 5
    pd.testing.assert_frame_equal(found.weights, each.weights[:3])
