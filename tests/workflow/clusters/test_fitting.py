"""How the fits are cut into tasks."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pcg_dask.store.schema import FULL, Layout
from pcg_dask.workflow.execution.fitting import Cutter, Fitted
from pcg_dask.workflow.execution.tasks import Outcome


def cut_all(layout, unfinished, threads, correlating, fitting):
    """List each task's units, once one path has been timed."""
    cutter = Cutter(None, None, layout, unfinished)
    cutter.note(Fitted(None, [(((0,), 0), Outcome((0,), 0, {}))], correlating, fitting))
    return [units for graph in iter(lambda: cutter.cut(threads), None) for units in graph.outputs.values()]


def layout_of(resamples, n_c=1, batch_size=1):
    return Layout(resamples, n_c, n_rho=2, p=4, n_samples=10, batch_size=batch_size)


@given(
    shape=st.tuples(st.integers(1, 200), st.integers(1, 4), st.integers(1, 9)),
    threads=st.integers(0, 1000),
    seconds=st.tuples(st.floats(0, 10), st.floats(1e-6, 10)),
    seed=st.integers(0, 99),
)
def test_each_unfinished_path_is_in_one_task_and_each_file_has_one_writer(shape, threads, seconds, seed):
    layout = layout_of(*shape)
    unfinished = np.random.default_rng(seed).random((shape[0] + 1, shape[1])) < 0.7
    units = [unit for task in cut_all(layout, unfinished, threads, *seconds) for unit in task]
    covered = np.zeros(unfinished.shape, int)
    for unit in units:
        assert set(unit.resamples) <= set(layout.batch(unit.batch))
        covered[list(unit.resamples), unit.c] += 1
    np.testing.assert_array_equal(covered, unfinished)
    assert len({(unit.batch, unit.c) for unit in units}) == len(units)


@pytest.mark.parametrize(("threads", "paths"), [(2, 3), (100, 7), (500, 32)])
def test_tasks_grow_with_the_cluster_and_shrink_at_the_end(threads, paths):
    resamples = 2 * threads * paths + 50
    _, first, *_, late, _ = cut_all(
        layout_of(resamples), np.ones((resamples + 1, 1), bool), threads, 0.0, 0.125
    )
    assert len(first) == paths
    assert len(late) <= paths / 3


@pytest.mark.parametrize(("correlating", "tasks_for_a_batch"), [(5.0, 1), (0.01, 3)])
def test_a_costly_correlation_is_shared_by_all_c(correlating, tasks_for_a_batch):
    cut = cut_all(layout_of(50, n_c=3), np.ones((51, 3), bool), 2, correlating, 10.0)
    counts = Counter(batch for units in cut for batch in {unit.batch for unit in units} if batch != FULL)
    assert set(counts.values()) == {tasks_for_a_batch}


def test_joined_outcomes_keep_each_path_with_its_resample():
    first = Outcome(
        (4, 5), 1, {"n_edges": np.array([[4, 0], [5, 0]])}, {5: np.array([2])}, {}, np.array([2, 1]), 2
    )
    failed = Outcome((2,), 1, {"n_edges": np.array([[-1, -1]])}, errors={2: "MemoryError"})
    last = Outcome((0,), 1, {"n_edges": np.array([[9, 1]])}, {0: np.array([3])}, {}, np.array([1, 0]), 1)
    whole = Outcome.joined([first, failed, last])
    assert (whole.resamples, whole.c, whole.errors) == ((4, 5, 2, 0), 1, {2: "MemoryError"})
    assert whole.summaries["n_edges"].tolist() == [[4, 0], [5, 0], [-1, -1], [9, 1]]
    assert {resample: found.tolist() for resample, found in whole.constant.items()} == {5: [2], 0: [3]}
    assert (whole.watched.tolist(), whole.watched_fits) == ([3, 1], 3)
