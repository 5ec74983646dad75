import pickle
import tracemalloc

import numpy as np
import pytest
import xarray as xr

import pcg_dask as pcg
from benchmarks.jobs import store_size
from pcg_dask.inference.sample_sizes import SampleSizes
from pcg_dask.solver.correlation_matrix import Factored
from pcg_dask.solver.solution import Sparse
from pcg_dask.store import lazy, reading, schema
from pcg_dask.store.counts import count_edges, write_counts
from pcg_dask.store.handle import SweepStore
from pcg_dask.store.location import Location
from pcg_dask.store.matrices import Matrices
from pcg_dask.store.reading import read_correlation, read_edges, read_fits, read_upper, read_weights
from pcg_dask.store.stored_correlation import correlation_variables
from pcg_dask.workflow.planning import resume
from tests.store.support import SMALL, table


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("store")
    pcg.sweep(table(), store=folder, **SMALL)
    return folder


def changed(store):
    sweep = pcg.open_sweep(store)
    sweep["precision"][1, :, :, 0, 1] = sweep["precision"][1, :, :, 1, 0] = 0.0
    sweep["status"][2] = 1
    return sweep.assign(frequency=sweep["frequency"] / 2, full_precision=sweep["full_precision"].load() + 1)


FORMS = {
    "opened": pcg.open_sweep,
    "in memory": lambda store: pcg.sweep(table(), **SMALL),
    "loaded": lambda store: pcg.open_sweep(store).load(scheduler="synchronous"),
    "copied": lambda store: pcg.open_sweep(store).copy(deep=True),
    "pickled": lambda store: pickle.loads(pickle.dumps(pcg.open_sweep(store))),
    "plain": xr.open_zarr,
    "reordered": lambda store: pcg.open_sweep(store).isel(c=[1, 0], rho=slice(None, None, -1)),
    "other variables": lambda store: pcg.open_sweep(store).isel(row=[3, 0, 1], col=[3, 0, 1]),
    "transposed": lambda store: pcg.open_sweep(store).transpose(),
    "changed": changed,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("block_bytes", [schema.BLOCK_BYTES, 100])
def test_edge_lists_are_the_datasets_own_values(store, form, block_bytes, monkeypatch):
    monkeypatch.setattr(reading, "BLOCK_BYTES", block_bytes)
    sweep = FORMS[form](store)
    dense = sweep.transpose("resample", "c", "rho", "row", "col", ...).compute(scheduler="synchronous")
    np.testing.assert_array_equal(read_correlation(sweep).whole(), dense["correlation"])
    for cell in ((0, 1), (1, 0)):
        for name in ("frequency", "full_precision"):
            np.testing.assert_equal(
                tuple(read_upper(sweep, name, cell)), tuple(Sparse.from_dense(dense[name].values[cell]))
            )
        precision = dense["precision"].values[:, *cell]
        root = np.sqrt(np.diagonal(precision, axis1=1, axis2=2))
        partial = -precision / (root[:, :, None] * root[:, None])
        partial[dense["status"].values[:, *cell] != 0] = np.nan
        np.testing.assert_array_equal(
            read_edges(sweep, *cell, np.array([0, 2]), np.array([1, 0])), partial[:, [0, 2], [1, 0]]
        )
        for fit, expected in zip(read_fits(sweep, *cell), partial, strict=True):
            assert (fit is None) == np.isnan(expected).all()
            if fit is not None:
                np.testing.assert_equal(fit[1:], Sparse.from_dense(expected)[1:])


@pytest.mark.parametrize("form", ["opened", "in memory", "copied", "pickled"])
def test_installed_xarray_lets_an_unchanged_sweep_be_read_sparsely(store, form, monkeypatch):
    sweep = FORMS[form](store)
    monkeypatch.delattr(lazy.StoredMatrices, "_take")
    assert len(read_upper(sweep, "frequency", (0, 0)).values)
    assert all(read_fits(sweep, 0, 0))


def test_sweep_opens_without_the_names_that_xarray_does_not_export(store, monkeypatch):
    expected = pcg.open_sweep(store).load(scheduler="synchronous")
    monkeypatch.setattr(lazy, "LazilyIndexedArray", None)
    sweep = pcg.open_sweep(store)
    np.testing.assert_equal(
        tuple(read_upper(sweep, "frequency", (1, 0))), tuple(read_upper(expected, "frequency", (1, 0)))
    )
    xr.testing.assert_identical(sweep.load(scheduler="synchronous"), expected)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_copy_that_xarray_wrote_opens(store, tmp_path):
    sweep = pcg.open_sweep(store).load(scheduler="synchronous")
    sweep.to_zarr(tmp_path / "copy")
    xr.testing.assert_equal(pcg.open_sweep(tmp_path / "copy"), sweep)


def standardised(rows):
    return ((rows - rows.mean(axis=0)) / rows.std(axis=0) / np.sqrt(len(rows))).T


def test_stored_factor_gives_the_correlations_and_not_the_rows():
    draws = np.random.default_rng(0)
    root = standardised(draws.normal(size=(6, 20)))
    rotated = root @ np.linalg.qr(draws.normal(size=(6, 6)))[0]
    first, second = (
        correlation_variables(Factored(each), SampleSizes(9))["correlation_factor"]
        for each in (root, rotated)
    )
    np.testing.assert_allclose(first @ first.T, root @ root.T, atol=1e-12)
    np.testing.assert_allclose(first, second, atol=1e-12)


def test_factor_stands_for_the_correlation_matrix(tmp_path, monkeypatch):
    factored = Factored(standardised(table().values))
    monkeypatch.setattr(
        resume, "correlation_variables", lambda _, sizes: correlation_variables(factored, sizes)
    )
    sweep = pcg.sweep(table(), store=tmp_path, **SMALL)
    for each in (sweep, xr.open_zarr(tmp_path)):
        np.testing.assert_allclose(read_correlation(each).whole(), table().corr())
    np.testing.assert_allclose(sweep["correlation"][[2, 0], 1:], table().corr().iloc[[2, 0], 1:])


def test_wide_fits_are_written_counted_and_read_in_the_memory_of_their_edges(tmp_path):
    p = 30_000
    chain = Sparse(
        np.ones(p), np.arange(p - 1, dtype=np.int32), np.arange(1, p, dtype=np.int32), np.full(p - 1, 0.3)
    )
    store = SweepStore.create(Location(tmp_path), {}, schema.Layout(2, 1, 1, p, 10, 1), {}, ())
    tracemalloc.start()
    try:
        Matrices(store, "precision").write({(0, 0, 0): chain, (1, 0, 0): Sparse.empty(p, 1.0)})
        counts = count_edges(store, range(2), 0, np.zeros((2, 1)), np.array([[p - 1], [0]]))
        write_counts(store, "frequency", 0, counts, np.array([2]))
        corner = lazy.StoredMatrices(store, "frequency", np.ones((1, 1), bool), None)[0, 0, -2:, -2:]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert corner.tolist() == [[0, 0.5], [0.5, 0]]
    assert peak < 1000 * p
    assert (tmp_path / "precision/c.0.0.0.0.0").stat().st_size < 10 * p
    plain = xr.open_zarr(tmp_path, chunks=None, create_default_indexes=False)
    assert plain["precision"].variable[0, 0, 0, -2:, -2:].values.tolist() == [[1, 0.3], [0.3, 1]]


def test_penalty_weights_are_kept(store, tmp_path):
    weights = np.full((4, 4), 2.0)
    weights[[0, 1], [1, 0]], weights[[1, 3], [3, 1]] = np.inf, 0
    pcg.sweep(table(), store=tmp_path, penalty_weights=weights, **SMALL)
    longer = pcg.sweep(
        table(), store=tmp_path, penalty_weights=weights, **SMALL | {"rho": [*SMALL["rho"], 1]}
    )
    pairs = np.triu_indices(4, 1)
    for sweep in (longer, xr.open_zarr(tmp_path)):
        np.testing.assert_array_equal(read_weights(sweep).at(*pairs), weights[pairs])
    assert (longer["frequency"].values[..., [0, 1], [1, 3]] == [0, 1]).all()
    assert read_weights(pcg.open_sweep(store)) is None


def test_size_benchmark_runs(capsys):
    store_size.main(["40"])
    assert capsys.readouterr().out.splitlines()[2].startswith("| 40 |")
