import numpy as np
import pytest

import pcg_dask as pcg
from pcg_dask.store.location import Location
from pcg_dask.workflow.clusters import worker_memory
from pcg_dask.workflow.execution.job import plan_sweep
from pcg_dask.workflow.planning import cost
from pcg_dask.workflow.planning.plan import with_grid
from pcg_dask.workflow.planning.spec import Spec


def plan(data, **options):
    return plan_sweep(data, Spec.checked(**options), Location(None))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"resampling": "bootstap"}, "Did you mean 'bootstrap'"),
        ({"resampels": 10}, "Did you mean 'resamples'"),
        ({"resamples": 0}, "at least 1"),
        ({"resamples": 2.5}, "whole number"),
        ({"resamples": True}, "whole number"),
        ({"resamples": 10**9}, "limit is 20,000,000"),
        ({"seed": -1}, "at least 0"),
        ({"rho": [0.1, -0.1]}, "at least 0, not -0.1"),
        ({"rho": [0.1, np.nan]}, "finite"),
        ({"rho": []}, "from 1 to"),
        ({"rho": "0.1;0.2"}, "finite"),
        ({"rho": 0.1, "n_rho": 5}, "only one"),
        ({"c": 0}, "above 0"),
        ({"tol": 0}, "above 0"),
        ({"resampling": "pairs", "resamples": 5}, "even"),
        ({"resampling": "kfold", "resamples": 1}, "at least 2"),
        ({"resampling": "kfold", "resamples": 100}, "number of folds"),
        ({"resampling": "kfold", "repeats": 2, "contiguous": True}, "same every time"),
        ({"block_length": 5}, "only to resampling='block'"),
        ({"resampling": "block", "block_length": 80}, "at most 40"),
        ({"resampling": "subsample", "subsample_size": 80}, "below 80"),
        ({"resampling": "subsample", "subsample_size": 2}, "fewer than 3"),
        ({"groups": np.zeros(80)}, "group"),
        ({"strata": np.arange(80)}, "strat"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_written(data, tmp_path, options, message):
    with pytest.raises(pcg.InputError, match=message):
        pcg.sweep(data, store=tmp_path / "run.zarr", **options)
    assert not list(tmp_path.iterdir())


def test_grids_are_sorted_and_may_be_text(data):
    made = plan(data, rho="0.3, 0.1,0.3", c=np.array(0.5), tol="1e-6")
    assert (made.rho, made.c, made.spec.tol) == ((0.1, 0.3), (0.5,), 1e-6)


def test_default_c_follows_the_size_of_the_resamples(data):
    assert plan(data).c == (1 - 4 / 80,)
    assert plan(data, resampling="pairs").c == (1 - 4 / 40,)


@pytest.mark.parametrize(
    ("n", "options"),
    [
        *((n, {}) for n in (20, 43, 62, 66, 70, 76, 82)),
        (43, {"resampling": "block"}),
        (43, {"resampling": "pairs", "groups": np.sqrt(np.arange(43) * 9).astype(int)}),
    ],
)
@pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")
def test_default_c_depends_on_neither_the_seed_nor_the_number_of_resamples(n, options):
    table = pcg.simulate("ar2", p=37, n=n, seed=0)[0]
    plans = [plan(table, seed=seed, resamples=2 + 60 * seed, **options) for seed in range(5)]
    assert len({each.c for each in plans}) == 1
    assert all(each.c[0] < each.c_limit for each in plans)


@pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")
def test_default_c_gives_way_to_resamples_far_smaller_than_usual():
    table = pcg.simulate("ar2", p=37, n=8, seed=0)[0]
    many = plan(table, resamples=20_000)
    assert many.c[0] < many.c_limit <= plan(table).c[0]


@pytest.mark.parametrize(("n", "size"), [(100, 80), (400, 200)])
def test_default_subsample_is_that_of_stars(n, size):
    made = plan(pcg.simulate("ar2", p=4, n=n)[0], resampling="subsample")
    assert len(made.scheme.rows(0)) == size


def test_full_rank_table_with_singular_bootstraps():
    table = pcg.simulate("ar2", p=37, n=43, seed=0)[0].values
    sweep = pcg.sweep(table, n_rho=2, edge_budget=20, workers=0)
    resamples = [table[pcg.resample_rows(sweep, i)] for i in range(100)]
    limit = min(np.linalg.matrix_rank(rows - rows.mean(axis=0)) for rows in resamples) / 37
    assert float(sweep.c[0]) == pytest.approx(limit / 2, rel=1e-3)
    assert (sweep.status == 0).all()
    with pytest.raises(ValueError, match=f"c < {limit:.4g}"):
        pcg.sweep(table, c=1, workers=0)


def test_repeated_rows_lower_the_limit():
    table = pcg.simulate("ar2", p=10, n=12, seed=0)[0].values
    assert plan(np.vstack([table, table]), resampling="pairs").c_limit < 0.8


@pytest.mark.parametrize("graph", ["star", "random"])
def test_default_grid_runs_from_the_edge_budget_to_the_empty_graph(graph):
    sweep = pcg.sweep(pcg.simulate(graph, p=30, n=100)[0], resamples=1, edge_budget=90, workers=0)
    edges = sweep.full_n_edges.values[0]
    assert len(edges) == 20
    assert 60 <= edges[0] <= 135
    assert edges[-1] == 0
    assert edges[-4] > 0


def test_dense_default_grid_has_distinct_values(data):
    assert len(set(with_grid(plan(data, n_rho=1000)).rho)) == 1000


def test_plan_past_the_memory_or_the_disk_is_refused(data, tmp_path, monkeypatch):
    with pytest.raises(ValueError, match="needs about"):
        worker_memory.check_memory(plan(data), 10**8, 1, "the worker")
    usage = cost.shutil.disk_usage(tmp_path)._replace(free=1000)
    monkeypatch.setattr(cost.shutil, "disk_usage", lambda _: usage)
    with pytest.raises(ValueError, match=r"0\.98 kiB free"):
        pcg.sweep(data, store=tmp_path / "run.zarr")


def test_estimated_disk_is_near_the_real_size(tmp_path):
    table = pcg.simulate("hub", p=60, n=200)[0]
    expected = cost.estimate(with_grid(plan(table, resamples=10))).store_bytes
    pcg.sweep(table, resamples=10, store=tmp_path / "run.zarr", workers=0)
    real = sum(path.stat().st_size for path in tmp_path.rglob("*") if path.is_file())
    assert 0.5 < expected / real < 2


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"groups": np.arange(80) // 40}, "only 2 groups"),
        ({"strata": np.arange(80).clip(40)}, "39 of the 80 rows"),
    ],
)
def test_designs_that_hardly_vary_are_pointed_out(data, design, message):
    with pytest.warns(pcg.PCGWarning, match=message):
        pcg.sweep(data, rho=0.1, resamples=2, workers=0, **design)
