import pytest

from pcg_dask.workflow.execution import tasks
from pcg_dask.workflow.planning import plan


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(plan, "_MAX_BATCH", 3)


@pytest.fixture
def fitted(monkeypatch):
    """Record the (resample, c) of each path fitted in this process; -1 is the whole table."""
    calls, solve = [], tasks._solve_one

    def recording(context, sample, outcome, position):
        calls.append((sample.resample, outcome.c))
        solve(context, sample, outcome, position)

    monkeypatch.setattr(tasks, "_solve_one", recording)
    return calls
