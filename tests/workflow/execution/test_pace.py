import numpy as np
import pytest

from pcg_dask.workflow.execution.pace import Pace


def finishing_times(workers, path_seconds, delay, seed, paths=96):
    """Workers that start together after a delay, and whose paths take about the same time."""
    lengths = np.random.default_rng(seed).lognormal(np.log(path_seconds), 0.15, (paths // workers, workers))
    return np.sort(delay + lengths.cumsum(axis=0), axis=None)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("workers", "path_seconds", "delay"), [(1, 0.2, 0), (2, 0.4, 5), (2, 1, 20), (8, 600, 20), (16, 30, 0)]
)
def test_every_time_left_is_near_the_truth_from_the_first_on(workers, path_seconds, delay, seed):
    times, pace, errors = finishing_times(workers, path_seconds, delay, seed), Pace(0, 0), []
    for done, now in enumerate(times[: -2 * workers], 1):
        pace.observe(now, done)
        if (left := pace.seconds_left(now, len(times) - done)) is not None:
            errors.append(left / (times[-1] - now))
    assert len(errors) > len(times) / 4
    assert 0.5 < min(errors) <= max(errors) < 2


def test_a_wait_far_longer_than_any_before_is_a_stall_and_has_no_time_left():
    pace = Pace(0, 0)
    assert not pace.is_stalled(3600)
    for done in range(1, 9):
        pace.observe(20 * done, done)
    assert (pace.is_stalled(220), pace.seconds_left(220, 3)) == (False, 60)
    assert (pace.is_stalled(260), pace.seconds_left(260, 3)) == (True, None)
    pace.observe(270, 9)
    assert not pace.is_stalled(271)
