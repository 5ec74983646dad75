import re
from functools import partial

import numpy as np
import pytest

import pcg_dask as pcg
from pcg_dask.solver import tuning
from pcg_dask.solver.correlation_matrix import Factored
from pcg_dask.store.location import Location
from pcg_dask.workflow.clusters.worker_memory import check_memory, worker_memory
from pcg_dask.workflow.execution.job import plan_sweep
from pcg_dask.workflow.planning.plan import with_grid
from pcg_dask.workflow.planning.spec import Spec
from pcg_dask.workflow.planning.strongest_pairs import SHARES, Screened, strongest_partners
from tests.advice import follow_advice, messages_of
from tests.solver.test_wide import chain


def plan(data, **options):
    return plan_sweep(data, Spec.checked(**options), Location(None))


def codes(data, **options):
    return {message.code for message in messages_of(partial(plan, data), **options)[0]}


@pytest.fixture(scope="module")
def wide():
    return chain(1600, 100)


def test_penalties_that_leave_no_edge_are_announced_with_the_useful_range():
    data, options = pcg.simulate("ar2", p=40, n=20)[0], {"resamples": 2, "workers": 0}
    message = follow_advice("only_empty_graphs", partial(pcg.sweep, data), rho=[0.5, 0.8], **options)
    low, high = map(float, re.search(r"from about (\S+) to (\S+),", message).groups())
    sizes = pcg.sweep(data, rho=[low, high, 0.5], **options)["full_n_edges"].values[0]
    assert sizes[0] > 100
    assert not sizes[1:].any()


def test_only_a_new_sweep_gets_a_forecast(data, tmp_path):
    call = partial(pcg.sweep, data, 5, resamples=2, store=tmp_path, workers=0)
    assert [len(messages_of(call)[0]) for _ in range(2)] == [1, 0]


def test_a_hub_that_outlasts_every_single_pair_is_not_called_empty():
    data = pcg.simulate("star", p=100, n=2000)[0]
    rho = 1.1 * np.abs(np.triu(data.corr(), 1)).max()
    assert pcg.fit(data.corr(), rho, 0.99).n_edges > 50
    assert "only_empty_graphs" not in codes(data, rho=rho, c=0.99)


def test_ordinary_sweeps_get_no_forecast(data, wide):
    assert not codes(data) | codes(data, rho=[1e-6, 5]) | codes(wide) & {"long_sweep"}


@pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")
def test_a_tiny_penalty_on_a_wide_table_is_announced_or_refused(wide):
    usual = with_grid(plan(wide, n_rho=2))
    tiny = [usual.rho[0] / k for k in range(2, 30)]
    assert "of one core" in follow_advice("dense_fits", partial(plan, wide), rho=tiny)
    assert plan(wide, rho=usual.rho).expected_edges is None

    def within_memory(**options):
        check_memory(plan(wide, **options), 1.05 * worker_memory(plan(wide)), 1, "the worker")

    follow_advice("too_dense_for_memory", within_memory, rho=tiny)


def test_a_wide_cross_validation_is_announced(wide):
    follow_advice("long_sweep", partial(plan, wide), {"most_variable": 100}, resampling="kfold", repeats=2000)


def test_screening_keeps_each_variables_strongest_later_partners():
    root = np.random.default_rng(0).standard_normal((300, 20))
    whole = Factored(root / np.linalg.norm(root, axis=1, keepdims=True))
    screened = Screened(whole, *(strongest_partners(whole, share) for share in range(SHARES)))
    for first, width in ((0, 128), (128, 128), (256, 44), (100, 50)):
        seen, true = np.empty((2, 300 - first, width))
        screened.copy_columns(first, seen)
        whole.copy_columns(first, true)
        np.testing.assert_allclose(seen[np.isfinite(seen)], true[np.isfinite(seen)])
        strongest = np.abs(np.tril(true, -1)).argmax(axis=0)[:-1]
        assert np.isfinite(seen[strongest, np.arange(width - 1)]).all()
    assert np.isnan(seen).mean() > 0.3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")
def test_the_screened_search_finds_the_same_grid_here_and_on_the_workers(wide, client, monkeypatch):
    from distributed import get_task_stream

    from pcg_dask.workflow.clusters.dask_pool import DaskPool
    from pcg_dask.workflow.execution.grid_search import with_grid_from_workers

    made = plan(wide, n_rho=3)
    exact = with_grid(made).rho
    monkeypatch.setattr(tuning, "MAX_DENSE", 1000)
    pool = DaskPool(client)
    with get_task_stream(client) as stream:
        found = with_grid_from_workers(made, pool, lambda: None).rho
    pool.stop()
    assert found == with_grid(made).rho == pytest.approx(exact, rel=0.02)
    assert sum(each["key"][0].startswith("rank-partners") for each in stream.data) == SHARES
