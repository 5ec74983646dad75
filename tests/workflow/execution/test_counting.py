import pickle

import numpy as np

import pcg_dask as pcg
from pcg_dask.store.schema import Layout
from pcg_dask.workflow.execution.counting import frequency_graph


def test_the_graph_for_ten_million_fits_is_small():
    layout = Layout(n_resamples=100_000, n_c=2, n_rho=50, p=20, n_samples=200, batch_size=27)
    status = (np.random.default_rng(0).random((100_001, 2, 50), np.float32) < 0.01).astype(np.int8)
    graph = frequency_graph(None, layout, status, np.ones((2, 50), int))
    assert len(pickle.dumps(graph.tasks)) < 2**20


def test_tasks_that_start_inside_a_chunk_of_summaries_count_their_own_fits(
    data, client, tmp_path, small_batches, monkeypatch
):
    for module in ("schema", "ledger"):
        monkeypatch.setattr(f"pcg_dask.store.{module}.SUMMARY_CHUNK", 5)
    monkeypatch.setattr("pcg_dask.workflow.execution.driver.ATTEMPTS", 2)
    monkeypatch.setattr("pcg_dask.workflow.execution.driver.InlinePool", type("Unusable", (), {}))
    sweep = pcg.sweep(data, [0.02, 0.1], resamples=29, store=tmp_path, client=client)
    held = (sweep["precision"].values != 0).mean(axis=0) - np.eye(6)
    np.testing.assert_allclose(sweep["frequency"], held)
