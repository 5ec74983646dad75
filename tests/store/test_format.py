import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import pcg_dask as pcg
from pcg_dask.store.location import Location
from pcg_dask.store.reading import read_correlation, read_edges
from pcg_dask.store.schema import PROBABILITIES
from pcg_dask.store.verify import verify_store
from tests.store.support import table
from tests.support import fits_only, store_files

# Never regenerate these: a new format version gets a folder of its own.
VERSION_1 = Path(__file__).parent / "format-1.zarr"
VERSION_2 = Path(__file__).parent / "format-2.zarr"
VERSION_3 = Path(__file__).parent / "format-3.zarr"
OPTIONS = {
    "rho": [0.05, 0.3],
    "c": [0.6, 0.9],
    "resampling": "kfold",
    "resamples": 3,
    "seed": 5,
    "workers": 0,
}


def sweep(store, **changes):
    labels = {"groups": np.arange(36) // 2, "strata": np.arange(36) // 18}
    return pcg.sweep(table(), store=store, **OPTIONS | labels | changes)


@pytest.fixture
def store(tmp_path):
    return Path(shutil.copytree(VERSION_1, tmp_path / "run.zarr"))


@pytest.mark.filterwarnings("ignore:The chosen rho")
def test_first_format_opens_whole_and_means_the_same():
    old, new = pcg.open_sweep(VERSION_1), fits_only(sweep(None)).drop_vars("pair_n")
    assert old.attrs["format_version"] == 1
    assert set(new.variables) <= set(old.variables)
    xr.testing.assert_allclose(
        old.drop_vars(["residual", "full_residual"]), new.drop_vars(["residual", "full_residual"]), atol=2e-3
    )
    np.testing.assert_array_equal(pcg.resample_rows(old, 1), pcg.resample_rows(new, 1))
    assert len(pcg.select(old).edges) >= 3


def test_first_format_can_be_extended(store):
    grown = sweep(store, repeats=2)
    assert (grown.n_fits == 6).all()
    np.testing.assert_array_equal(grown.precision[:3], pcg.open_sweep(VERSION_1).precision)
    xr.testing.assert_equal(xr.open_zarr(store), grown)


def test_first_format_gains_the_whole_correlation_and_probabilities_from_a_rerun(store, monkeypatch):
    zarr.open_array(store / "correlation", mode="r+")[0, 3] = np.nan
    before = store_files(store)
    assert read_correlation(pcg.open_sweep(store)) is None
    monkeypatch.delattr("pcg_dask.workflow.execution.tasks._solve_one")
    np.testing.assert_allclose(read_correlation(sweep(store)).whole(), table().corr())
    again, first = (fits_only(xr.open_zarr(each)).drop_vars("correlation") for each in (store, VERSION_1))
    assert again.attrs.pop("averaging")["n_chains"] == 8
    xr.testing.assert_identical(again, first)
    added = {Path(name).parts[0] for name in store_files(store).keys() ^ before.keys()}
    assert added == set(PROBABILITIES)


def test_first_format_takes_more_penalties(store):
    longer = sweep(store, rho=[0.01, *OPTIONS["rho"]])
    assert (longer.attrs["format_version"], longer.n_fits.values.min()) == (2, 3)
    xr.testing.assert_allclose(fits_only(longer).isel(rho=[1, 2]), pcg.open_sweep(VERSION_1), rtol=1e-14)


def test_second_format_opens_whole_and_can_be_extended(tmp_path):
    """It is the first format's sweep, with rho = 0.1 added afterwards."""
    stored, names = pcg.open_sweep(VERSION_2), ["precision", "frequency", "held_out_score", "correlation"]
    assert verify_store(Location(VERSION_2)) == []
    xr.testing.assert_equal(stored, xr.open_zarr(VERSION_2))
    xr.testing.assert_allclose(stored[names].drop_sel(rho=0.1), pcg.open_sweep(VERSION_1)[names], atol=2e-3)
    grown = sweep(shutil.copytree(VERSION_2, tmp_path / "run.zarr"), rho=[0.05, 0.1, 0.2, 0.3], repeats=2)
    assert (grown.n_fits == 6).all()
    np.testing.assert_array_equal(grown.precision.drop_sel(rho=0.2)[:3], stored.precision)


def test_third_format_opens_whole_and_can_be_extended(tmp_path):
    """It is the first format's sweep, with each pair's sample size and probability."""
    stored, names = pcg.open_sweep(VERSION_3), ["precision", "frequency", "held_out_score", "correlation"]
    assert (stored.attrs["format_version"], verify_store(Location(VERSION_3))) == (3, [])
    xr.testing.assert_equal(stored, xr.open_zarr(VERSION_3))
    xr.testing.assert_allclose(stored[names], pcg.open_sweep(VERSION_1)[names], atol=2e-3)
    edges = pcg.select(stored, "probable").edges
    assert sorted(edges["probability"].round(2)) == [0.91, 1.0, 1.0]
    grown = sweep(shutil.copytree(VERSION_3, tmp_path / "run.zarr"), repeats=2)
    assert (grown.n_fits == 6).all()
    np.testing.assert_array_equal(grown.precision[:3], stored.precision)


def test_plain_xarray_reads_it_lazily_without_warnings_or_this_package(tmp_path):
    sweep(tmp_path / "run.zarr")
    script = (
        "import sys, xarray as xr; ds = xr.open_zarr('run.zarr');"
        "assert ds.precision.chunks and ds.status.dtype == 'int8' and ds.n_edges.dtype == 'int32';"
        "assert ds.status.flag_meanings.split()[ds.status.flag_values.index(0)] == 'converged';"
        "assert ds.frequency.sel(row='p44/42', col='=1+1').max() == 1; ds.load();"
        "assert 'pcg_dask' not in sys.modules"
    )
    done = subprocess.run([sys.executable, "-W", "error", "-c", script], cwd=tmp_path, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")


@pytest.mark.parametrize("version", [1, 2])
def test_our_reader_agrees_with_xarray_on_any_selection(version, tmp_path):
    ours = pcg.open_sweep(VERSION_1) if version == 1 else sweep(tmp_path)
    plain = xr.open_zarr(ours.encoding["source"]).load()
    for selection in [
        {},
        {"c": 1, "rho": 0},
        {"row": [2, 0], "col": 1, "rho": slice(None, None, -1)},
        {"c": []},
        {"row": [1, 1, 0], "col": slice(None, None, -2)},
        {"row": xr.DataArray([0, 2], dims="pair"), "col": xr.DataArray([1, 1], dims="pair")},
    ]:
        for name in ("precision", "frequency", "full_precision"):
            np.testing.assert_array_equal(ours[name].isel(selection), plain[name].isel(selection))


def test_sweeps_pickle():
    for made in (pcg.open_sweep(VERSION_1), sweep(None)):
        xr.testing.assert_identical(pickle.loads(pickle.dumps(made)), made)


def test_read_edges_gives_partial_correlations():
    stored = pcg.open_sweep(VERSION_1)
    precision = stored.precision.values[:, 1, 0]
    expected = -precision[:, 0, 1] / np.sqrt(precision[:, 0, 0] * precision[:, 1, 1])
    np.testing.assert_allclose(read_edges(stored, 1, 0, np.array([0]), np.array([1]))[:, 0], expected)


def test_newer_format_is_refused_by_name(store):
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"] |= {"format_version": 99, "package_version": "9.0"}
    (store / "zarr.json").write_text(json.dumps(root))
    for use in (pcg.open_sweep, sweep):
        with pytest.raises(ValueError, match=r"format version 99 .*9\.0.*Upgrade"):
            use(store)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "occupy",
    [
        lambda path: path.write_text("thesis"),
        lambda path: (path.mkdir(), (path / "notes.txt").write_text("thesis")),
        lambda path: (path.mkdir(), (path / ".hidden").write_text("thesis")),
        lambda path: (path.mkdir(), (path / "zarr.json").write_text("not JSON")),
        lambda path: xr.Dataset({"precision": ("x", [1.0])}).to_zarr(path),
        lambda path: xr.Dataset({"precision": ("x", [1.0])}).to_zarr(path, zarr_format=2),
        lambda path: pcg.open_sweep(VERSION_1).to_zarr(path),
        lambda path: xr.open_zarr(VERSION_1).to_zarr(path),
        lambda path: xr.open_zarr(VERSION_1).isel(resample=[0]).to_zarr(path, consolidated=False),
    ],
    ids=[
        "file",
        "folder",
        "hidden file",
        "broken root",
        "other Zarr",
        "Zarr 2",
        "copy",
        "plain copy",
        "slice of a sweep",
    ],
)
def test_other_peoples_files_are_never_touched(tmp_path, occupy):
    occupy(tmp_path / "taken")
    before = store_files(tmp_path)
    with pytest.raises(ValueError, match="taken"):
        sweep(tmp_path / "taken")
    assert store_files(tmp_path) == before


def test_notes_inside_a_store_survive_a_resume(store):
    (store / "notes.partial").write_text("mine")
    (store / "scratch").mkdir()
    sweep(store, repeats=2)
    sweep(store, repeats=2, rho=[*OPTIONS["rho"], 0.5])
    assert (store / "notes.partial").read_text() == "mine"
    assert (store / "scratch").is_dir()


def test_opening_nothing_creates_nothing(tmp_path):
    with pytest.raises(ValueError, match="no sweep at"):
        pcg.open_sweep(tmp_path / "typo.zarr")
    assert not list(tmp_path.iterdir())


def test_an_open_sweep_never_reads_a_later_one_at_its_path(store):
    opened = pcg.open_sweep(store)
    sweep(store, repeats=2)
    np.testing.assert_array_equal(opened.precision, pcg.open_sweep(VERSION_1).precision)
    with pytest.raises(ValueError, match="extended, replaced or moved"):
        pcg.select(opened)
    shutil.rmtree(store)
    sweep(store, seed=6)
    for name in ("precision", "full_precision", "frequency", "correlation"):
        with pytest.raises(ValueError, match="extended, replaced or moved"):
            opened[name].load()
