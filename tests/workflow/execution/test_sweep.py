from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster, get_task_stream
from threadpoolctl import threadpool_info, threadpool_limits

import pcg_dask as pcg
from pcg_dask._blas import one_blas_thread
from pcg_dask._status import Status
from pcg_dask.correlation import factor_removal
from pcg_dask.inference import neighbours
from pcg_dask.solver.correlation_matrix import Factored
from pcg_dask.store import schema
from pcg_dask.workflow.execution import resample_fit, tasks, watched_edges
from pcg_dask.workflow.execution.driver import Driver
from tests.support import store_files, wait_until

GRID = {"rho": [0.05, 0.15, 0.4], "c": [0.7, 0.95]}


def certificate(covariance, precision, rho, c):
    """The objective and the stationarity residual, from their definitions."""
    sd = np.sqrt(np.diag(covariance))
    s, theta = covariance / np.outer(sd, sd), precision * np.outer(sd, sd)
    xi = np.sqrt(np.diag(theta))
    delta, off = theta / np.outer(xi, xi), ~np.eye(len(s), dtype=bool)
    log_det = 2 * np.log(np.diag(np.linalg.cholesky(delta))).sum()
    objective = -log_det - 2 * c * np.log(xi).sum() + (s * theta).sum() + rho * abs(delta[off]).sum()
    gradient = s * np.outer(xi, xi) - np.linalg.inv(delta)
    violation = np.where(delta != 0, abs(gradient + rho * np.sign(delta)), abs(gradient) - rho)
    return objective, max(violation[off].max(), abs((s * theta).sum(axis=1) - c).max())


@pytest.mark.usefixtures("small_batches")
def test_stored_fits_and_frequencies_from_two_processes_are_right(data, client, tmp_path):
    table = data * [1, 10, 1e-3, 5, 1, 1e4] + 100
    with get_task_stream(client) as stream:
        pcg.sweep(table, **GRID, resamples=40, store=tmp_path / "run.zarr", client=client)
    assert len({task["worker"] for task in stream.data if "fit-path" in str(task["key"])}) == 2

    sweep = xr.open_zarr(tmp_path / "run.zarr").load()
    assert list(sweep.row.values) == list(table.columns)
    assert (sweep.status == 0).all()
    for resample, c, rho in np.ndindex(sweep.status.shape):
        fit = sweep.isel(resample=resample, c=c, rho=rho)
        covariance = np.cov(table.values[pcg.resample_rows(sweep, resample)].T, bias=True)
        objective, residual = certificate(covariance, fit.precision.values, float(fit.rho), float(fit.c))
        assert residual <= 1e-4
        assert (objective, residual) == pytest.approx((fit.objective.item(), fit.residual.item()), abs=1e-8)
        assert np.array_equal(fit.precision.values, fit.precision.values.T)
        assert fit.n_edges == np.count_nonzero(np.triu(fit.precision, 1))
    edges = (sweep.precision.values != 0) & ~np.eye(6, dtype=bool)
    np.testing.assert_array_equal(sweep.frequency, edges.mean(axis=0))
    assert ((sweep.frequency > 0) & (sweep.frequency < 1)).any()
    assert (sweep.n_fits == 40).all()
    whole = pcg.fit(np.cov(table.values.T, bias=True), 0.15, 0.95)
    assert sweep.full_objective[1, 1].item() == pytest.approx(whole.objective, abs=1e-6)
    assert (
        certificate(np.cov(table.values.T, bias=True), sweep.full_precision.values[1, 1], 0.15, 0.95)[1]
        < 1e-4
    )


@pytest.mark.usefixtures("small_batches")
def test_same_files_from_any_number_of_workers(data, client, tmp_path, monkeypatch):
    options = {"c": [0.7, 0.95], "n_rho": 5, "resamples": 20, "seed": 3}
    pcg.sweep(data, **options, store=tmp_path / "two", client=client)
    pcg.sweep(data, **options, store=tmp_path / "one", workers=1)
    pcg.sweep(data, **options, store=tmp_path / "none", workers=0)
    monkeypatch.setattr("pcg_dask.workflow.execution.fitting.Cutter.window", lambda *_: 2)
    pcg.sweep(data, **options, store=tmp_path / "trickled", client=client)
    for other in ("one", "none", "trickled"):
        assert store_files(tmp_path / other) == store_files(tmp_path / "two")


def test_result_in_memory_equals_the_stored_one(data, client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    in_memory = pcg.sweep(data, **GRID, resamples=5, client=client)
    assert not list(tmp_path.iterdir())
    xr.testing.assert_identical(
        in_memory, pcg.sweep(data, **GRID, resamples=5, store="run.zarr", client=client)
    )


def test_values_do_not_depend_on_how_paths_are_cut_into_files(data, monkeypatch, tmp_path):
    batched = pcg.sweep(data, **GRID, resamples=5, workers=0)
    monkeypatch.setattr("pcg_dask.workflow.planning.plan._MAX_BATCH", 1)
    monkeypatch.setattr(schema, "_PATH_CHUNK_BYTES", 0)
    monkeypatch.setattr(schema, "BLOCK_BYTES", 4 * 8 * 6)
    xr.testing.assert_equal(pcg.sweep(data, **GRID, resamples=5, store=tmp_path / "run", workers=0), batched)
    assert len(list((tmp_path / "run/precision").glob("c.*"))) == 5 * 2


def test_current_client_is_used_and_left_open(data):
    options = {
        "n_workers": 1,
        "threads_per_worker": 2,
        "processes": False,
        "protocol": "tcp://",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as current:
        with get_task_stream(current) as stream:
            pcg.sweep(data, rho=0.1, resamples=2)
        assert any("fit-path" in str(task["key"]) for task in stream.data)
        assert current.submit(sum, [1, 2]).result() == 3


def test_cancelling_leaves_the_client_connected_and_the_scheduler_empty(data, client, tmp_path):
    connection = client.scheduler_comm
    job = pcg.submit(data, **GRID, resamples=20_000, store=tmp_path / "run.zarr", client=client)
    wait_until(lambda: job.progress.paths_done > 500)
    assert (job.partial().full_status == 0).all()
    counts = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.task_prefixes["fit-path"].states)
    assert counts["memory"] > 500 / 32, "Dask's own progress bar should fill"
    job.cancel()
    with pytest.raises(pcg.RunError, match="cancelled"):
        job.result()
    wait_until(lambda: not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))
    assert client.submit(sum, [1, 2]).result() == 3
    assert client.scheduler_comm is connection


def test_only_summaries_travel_to_the_client(data, client, tmp_path, monkeypatch):
    received, record = [], Driver._record

    def recording(self, resamples, c, result):
        received.append(result)
        record(self, resamples, c, result)

    monkeypatch.setattr(Driver, "_record", recording)
    pcg.sweep(data, **GRID, resamples=4, store=tmp_path / "run.zarr", client=client)
    assert {type(result) for result in received} == {tasks.Outcome}
    assert not any(result.unwritten for result in received)


def test_table_sent_in_pieces_arrives_whole(data, client, monkeypatch):
    expected = pcg.sweep(data, rho=0.1, resamples=2, workers=0)
    monkeypatch.setattr("pcg_dask.workflow.execution.task_graph.PIECE_BYTES", 500)
    xr.testing.assert_identical(pcg.sweep(data, rho=0.1, resamples=2, client=client), expected)


def test_resample_depends_on_seed_and_index_alone(data):
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    few, many, other = (
        pcg.sweep(data, rho=0.1, resamples=n, seed=s, workers=0) for n, s in [(2, 0), (5, 0), (2, 1)]
    )
    np.testing.assert_array_equal(few.precision, many.precision[:2])
    assert not np.array_equal(few.precision, other.precision)
    assert np.array_equal(np.random.get_state()[1], state)  # noqa: NPY002


def threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_blas_limit_holds_until_the_last_of_overlapping_tasks_leaves():
    first, second = one_blas_thread(), one_blas_thread()
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as a, ThreadPoolExecutor(1) as b:
        a.submit(first.__enter__).result()
        b.submit(second.__enter__).result()
        a.submit(first.__exit__, None, None, None).result()
        assert b.submit(threads).result() == {1}
        b.submit(second.__exit__, None, None, None).result()
        assert threads() == {2}


def test_tasks_use_one_blas_thread_and_restore_the_setting(data, monkeypatch):
    seen, solve = set(), resample_fit.solve_path
    monkeypatch.setattr(
        resample_fit, "solve_path", lambda *args, **kw: seen.update(threads()) or solve(*args, **kw)
    )
    with threadpool_limits(2, "blas"):
        pcg.sweep(data, rho=0.1, resamples=2, workers=0)
        assert (seen, threads()) == ({1}, {2})


@pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")
@pytest.mark.parametrize(("module", "step"), [(factor_removal, "_removal_under"), (neighbours, "regress")])
def test_checks_and_selection_use_one_blas_thread(module, step, monkeypatch):
    seen, run = set(), getattr(module, step)
    monkeypatch.setattr(module, step, lambda *args: seen.update(seen or threads()) or run(*args))
    rng = np.random.default_rng(0)
    with threadpool_limits(2, "blas"):
        pcg.select(pcg.sweep(rng.normal(size=(200, 12)) + rng.normal(size=(200, 1)), resamples=2, workers=0))
        assert (seen, threads()) == ({1}, {2})


@pytest.mark.filterwarnings("ignore:Strong skew")
@pytest.mark.parametrize("transform", ["none", "rank"])
def test_folds_are_fitted_without_their_held_out_rows(data, transform):
    options = {"rho": 0.1, "c": 0.8, "resampling": "kfold", "transform": transform, "workers": 0}
    sweep = pcg.sweep(data, **options)
    held_out = np.setdiff1d(np.arange(80), pcg.resample_rows(sweep, 0))
    changed = data.copy()
    changed.iloc[held_out] *= 3
    other = pcg.sweep(changed, **options)
    np.testing.assert_array_equal(other.precision[0], sweep.precision[0])
    assert other.held_out_score[0] < sweep.held_out_score[0]


def test_scores_are_likelihoods_of_theta_over_c(data):
    sweep = pcg.sweep(data, rho=0.1, c=0.8, resampling="kfold", repeats=2, workers=0)
    assert sweep.sizes["resample"] == 10
    train = pcg.resample_rows(sweep, 7)
    mean, sd = data.values[train].mean(axis=0), data.values[train].std(axis=0)
    test = (np.delete(data.values, train, axis=0) - mean) / sd
    k = sweep.precision.values[7, 0, 0] * np.outer(sd, sd) / 0.8
    expected = np.linalg.slogdet(k)[1] - np.trace(test.T @ test @ k) / len(test)
    assert sweep.held_out_score[7].item() == pytest.approx(expected)
    k = sweep.full_precision.values[0, 0] * np.outer(sweep.scale, sweep.scale) / 0.8
    assert sweep.full_score.item() == pytest.approx(np.linalg.slogdet(k)[1] - np.trace(data.corr() @ k))


def test_splitting_solver_agrees(data):
    options = {"rho": [0.1, 0.2], "resamples": 2, "workers": 0}
    papers, ours = pcg.sweep(data, solver="splitting", **options), pcg.sweep(data, **options)
    assert not np.array_equal(papers.precision, ours.precision)
    np.testing.assert_allclose(papers.objective, ours.objective, atol=1e-5)


def test_column_constant_in_some_resamples_is_named_and_has_no_edges():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 8)), columns=list("abcdefgh"))
    table["c"] = np.r_[1.0, 2.0, np.zeros(98)]
    with pytest.warns(pcg.PCGWarning) as caught:
        sweep = pcg.sweep(table, rho=[0.0, 0.02], resamples=30, workers=0)
    constant = np.array([pcg.resample_rows(sweep, i)[0] > 1 for i in range(30)])
    assert any(f"'c' in {constant.sum()}" in str(warning.message) for warning in caught)
    assert sweep.constant.sel(row="c").values.tolist() == constant.tolist()
    assert (sweep.status == 0).all()
    assert (np.count_nonzero(sweep.precision.values[constant][..., 2, :], axis=-1) == 1).all()


def test_dependence_within_a_resample_has_its_own_status(data):
    table = data.assign(twin=data.iloc[:, 0])
    table.loc[3, "twin"] += 5
    with pytest.warns(pcg.PCGWarning, match="no optimum"):
        sweep = pcg.sweep(table, rho=0.1, c=0.9, resamples=20, workers=0)
    copied = np.array([3 not in pcg.resample_rows(sweep, i) for i in range(20)])
    assert sweep.status.values[:, 0, 0].tolist() == np.where(copied, Status.NO_OPTIMUM, 0).tolist()
    assert np.isnan(sweep.precision.values[copied]).all()
    assert sweep.n_fits.item() == (~copied).sum()
    assert sweep.frequency.max() == 1


def test_unconverged_fits_stay_out_of_the_frequencies():
    table = pcg.simulate("star", p=30, n=60)[0]
    with pytest.warns(pcg.PCGWarning, match="did not converge"):
        sweep = pcg.sweep(table, rho=[0.02, 50], resamples=3, max_iter=1, tol=1e-12, workers=0)
    assert sweep.n_fits.values.tolist() == [[0, 3]]
    assert sweep.frequency[0, 0].isnull().all()
    assert (sweep.frequency[0, 1] == 0).all()


def test_warnings_point_at_the_caller_and_those_on_the_data_are_stored(data):
    with pytest.warns(pcg.PCGWarning, match="skew") as caught:
        sweep = pcg.sweep(np.exp(4 * data), rho=0.5, resamples=2, workers=0)
    assert caught[0].filename == __file__
    assert str(caught[0].message) in sweep.attrs["data_warnings"]


def test_no_converged_fit_is_an_error():
    table = pcg.simulate("star", p=100, n=31)[0]
    with pytest.raises(ValueError, match=r"None of the 4 fits converged.*max_iter"):
        pcg.sweep(table, rho=[0.01, 0.02], resamples=2, max_iter=2, workers=0)


def test_edges_to_watch_in_a_wide_table_are_chosen_from_a_few_variables(monkeypatch):
    rows = np.random.default_rng(0).normal(size=(200, 1000))
    rows[:, 500:] += 2 * rows[:, :500]
    root = ((rows - rows.mean(axis=0)) / rows.std(axis=0) / np.sqrt(200)).T
    sizes, solve = [], watched_edges.solve_path
    monkeypatch.setattr(
        watched_edges, "solve_path", lambda s, *a, **k: sizes.append(len(s)) or solve(s, *a, **k)
    )
    first, second = np.divmod(watched_edges.Watch.choose(Factored(root), [0.1], [0.15]).pairs, 1000)
    assert (second - first).tolist() == [500] * watched_edges.N_WATCHED
    assert max(sizes) <= 150
