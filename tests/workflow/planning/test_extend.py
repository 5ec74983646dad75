"""A store's grid grows, and keeps its fits."""

import errno
import shutil

import numpy as np
import pytest
import xarray as xr

import pcg_dask as pcg
from pcg_dask._status import Status
from pcg_dask.store.location import Location
from pcg_dask.store.verify import verify_store
from pcg_dask.workflow.execution import tasks
from tests.support import fits_only, store_files

pytestmark = pytest.mark.usefixtures("small_batches")
FIRST, LONGER = [0.05, 0.2], [0.02, 0.05, 0.1, 0.2, 0.4]


@pytest.fixture
def run(data, tmp_path):
    def sweep(name="run.zarr", **changes):
        options = {"rho": FIRST, "c": [0.7, 0.9], "resamples": 5, "workers": 0} | changes
        return pcg.sweep(data, store=tmp_path / name, **options).load(scheduler="synchronous")

    return sweep


@pytest.fixture
def penalties(monkeypatch):
    """Record the penalties of each path that is fitted."""
    seen, solve = [], tasks._solve_one
    monkeypatch.setattr(
        tasks, "_solve_one", lambda context, *args: seen.append(context.rho) or solve(context, *args)
    )
    return seen


@pytest.mark.parametrize("options", [{}, {"keep": "frequencies"}, {"resampling": "kfold"}])
def test_added_penalties_are_fitted_and_the_others_kept(run, tmp_path, penalties, options):
    first = run(**options)
    penalties.clear()
    longer = run(rho=LONGER, **options)
    assert penalties == [(0.02, 0.1, 0.4)] * 12
    xr.testing.assert_equal(fits_only(longer).sel(rho=FIRST), fits_only(first))
    added = run("added", rho=[0.02, 0.1, 0.4], **options)
    xr.testing.assert_equal(fits_only(longer).drop_sel(rho=FIRST), fits_only(added))
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "run.zarr").load(scheduler="synchronous"), longer)
    assert longer.attrs["settings"] == run("fresh", rho=LONGER, **options).attrs["settings"]
    assert verify_store(Location(tmp_path / "run.zarr")) == []
    before = store_files(tmp_path / "run.zarr")
    penalties.clear()
    run(rho=LONGER, **options)
    assert (penalties, store_files(tmp_path / "run.zarr")) == ([], before)


@pytest.mark.parametrize("keep", ["precision", "frequencies"])
def test_more_resamples_may_come_before_with_or_after_more_penalties(run, tmp_path, keep):
    orders = {"before": [{"resamples": 8}], "with": [], "after": [{"rho": LONGER}]}
    for name, between in orders.items():
        for changes in ({}, *between, {"rho": LONGER, "resamples": 8}):
            run(name, keep=keep, **changes)
    assert (
        store_files(tmp_path / "before") == store_files(tmp_path / "with") == store_files(tmp_path / "after")
    )


def test_larger_edge_budget_continues_the_default_grid_downwards(run, penalties):
    first = run(rho=None, n_rho=6, edge_budget=4)
    penalties.clear()
    denser = run(rho=None, n_rho=6, edge_budget=13)
    fresh = run("fresh", rho=None, n_rho=6, edge_budget=13)
    xr.testing.assert_equal(fits_only(denser).isel(rho=slice(-6, None)), fits_only(first))
    assert penalties[:12] == [tuple(denser.rho.values[:-6])] * 12
    assert denser.rho.values[0] == pytest.approx(fresh.rho.values[0], rel=0.01)
    assert denser.full_n_edges.max() > first.full_n_edges.max()
    steps = np.diff(np.log(denser.rho))
    assert steps.max() < 1.6 * steps.min()
    xr.testing.assert_identical(run(rho=None, n_rho=6, edge_budget=13), denser)
    with pytest.raises(pcg.InputError, match="edge_budget is 13 there and 4 here"):
        run(rho=None, n_rho=6, edge_budget=4)


def test_budget_that_adds_nothing_says_so(run):
    first = run(rho=None, n_rho=3, edge_budget=100)
    with pytest.warns(pcg.PCGWarning, match="adds no penalty"):
        xr.testing.assert_identical(run(rho=None, n_rho=3, edge_budget=101), first)


def test_refusal_of_other_penalties_gives_a_grid_that_works(run):
    first = run(rho=None, n_rho=3)
    with pytest.raises(pcg.InputError, match="give its own as well") as refusal:
        run(rho=0.0123)
    advised = [float(rho) for rho in str(refusal.value).rpartition(" ")[2].split(",")]
    assert run(rho=advised).rho.values.tolist() == sorted([0.0123, *first.rho.values])


def test_rounding_error_adds_no_penalty(run):
    run(rho=[0.1, 0.3])
    assert run(rho=[0.1, 0.1 + 0.2, 0.5]).rho.values.tolist() == [0.1, 0.3, 0.5]


@pytest.mark.parametrize("keep", ["precision", "frequencies"])
def test_old_cells_serve_while_the_new_ones_are_unfinished(run, tmp_path, monkeypatch, keep):
    first = run(keep=keep)
    with monkeypatch.context() as patch:
        patch.setattr(tasks, "write_paths", lambda *_: 1 / 0)
        with pytest.warns(pcg.PCGWarning, match="[Ff]ailed"):
            failed = run(rho=LONGER, keep=keep)
    assert (failed.status.drop_sel(rho=FIRST) == Status.FAILED).all()
    xr.testing.assert_equal(failed.sel(rho=FIRST), first)
    assert (run(rho=LONGER, keep=keep).n_fits == 5).all()


def test_damaged_fits_are_redone_and_not_copied(run, tmp_path):
    run()
    shutil.copytree(tmp_path / "run.zarr", tmp_path / "sound")
    (tmp_path / "run.zarr/precision/c.1.0.0.0.0").write_bytes(b"spoilt")
    run(rho=LONGER)
    run("sound", rho=LONGER)
    assert store_files(tmp_path / "run.zarr") == store_files(tmp_path / "sound")


def test_full_disk_leaves_the_shorter_sweep_as_it_was(run, tmp_path, monkeypatch):
    def write(self, key, data, original=Location.write):
        if "/precision/c.1" in key:
            raise OSError(errno.ENOSPC, "No space left on device")
        original(self, key, data)

    run()
    before = store_files(tmp_path)
    monkeypatch.setattr(Location, "write", write)
    with pytest.raises(pcg.RunError, match="No space left"):
        run(rho=LONGER)
    assert store_files(tmp_path) == before
