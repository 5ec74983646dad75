import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.optimize import linprog

from pcg_dask.selection.bounds import _largest_tail, fewest_votes, pfer_bound

# From the saved test output of R's stabs 0.7-1 (Hofner and Hothorn): 100 candidates, 50 pairs.
PUBLISHED = [
    ("mb", 1, 0.6, 0.05),
    ("mb", 5, 0.6, 1.25),
    ("mb", 10, 0.6, 5),
    ("unimodal", 1, 0.6, 0.02631579),
    ("unimodal", 5, 0.6, 0.6578947),
    ("unimodal", 10, 0.6, 2.631579),
    ("r-concave", 5, 0.6, 0.2605329),
    ("r-concave", 10, 0.6, 1.141338),
    ("r-concave", 10, 0.37, 4.988848),
    ("r-concave", 10, 0.62, 0.8971682),
]


@pytest.mark.parametrize(("bound", "q", "threshold", "expected"), PUBLISHED)
def test_the_values_of_stabs(bound, q, threshold, expected):
    assert pfer_bound(bound, q, threshold, 100, 50) == pytest.approx(expected, rel=5e-5)


@pytest.mark.parametrize(("q", "threshold", "published"), [(1, 0.6, 0.006971364), (10, 1, 0.005184816)])
def test_where_stabs_stops_short_of_the_maximum_we_err_upward(q, threshold, published):
    assert published < pfer_bound("r-concave", q, threshold, 100, 50) < 1.06 * published


@pytest.mark.parametrize("threshold", [0.54, 0.6, 0.74, 0.76, 0.9, 1.0])
@pytest.mark.parametrize("q", [2, 10])
def test_the_unimodal_bound_is_the_worst_case_that_a_linear_program_finds(q, threshold):
    support, steps = np.arange(51) / 50, np.diff(np.eye(51), axis=0)
    tail = 1.0 * (support >= 2 * threshold - 1 - 1e-9)
    worst = 0
    for mode in range(4):
        signs = np.where(np.arange(50) < mode, -1, 1)[:, None]
        limits = np.vstack([signs * steps, support]), np.r_[np.zeros(50), (q / 100) ** 2]
        found = linprog(-tail, *limits, np.ones((1, 51)), [1])
        worst = max(worst, -100 * found.fun if found.success else 0)
    assert worst * (1 - 1e-6) <= pfer_bound("unimodal", q, threshold, 100, 50) <= 1.01 * worst


@given(
    slopes=st.lists(st.floats(0.01, 3), min_size=2, max_size=20),
    r=st.sampled_from([-1 / 2, -1 / 4]),
    start=st.integers(1, 20),
)
def test_no_r_concave_law_has_a_heavier_tail(slopes, r, start):
    # A law is r-concave when its r-th power is convex.
    law = np.cumsum([1, *sorted(slopes)]) ** (1 / r)
    law /= law.sum()
    assert law[start:].sum() <= _largest_tail(law @ np.arange(len(law)) / 20, start, 20, r) * (1 + 1e-6)


@given(
    q=st.floats(0.01, 40), votes=st.integers(12, 19), bound=st.sampled_from(["mb", "unimodal", "r-concave"])
)
def test_bounds_fall_with_the_threshold_and_rise_with_the_fits_size(q, votes, bound):
    middle = pfer_bound(bound, q, votes / 20, 100, 10)
    assume(math.isfinite(middle))
    assert 0 < pfer_bound(bound, q, (votes + 1) / 20, 100, 10) <= middle
    assert middle <= pfer_bound(bound, 1.1 * q, votes / 20, 100, 10)


@pytest.mark.parametrize(
    ("bound", "q", "threshold"), [("mb", 1, 0.5), ("unimodal", 40, 0.55), ("unimodal", 70, 1)]
)
def test_outside_its_theorem_a_bound_promises_nothing(bound, q, threshold):
    assert pfer_bound(bound, q, threshold, 100, 50) == math.inf


def test_a_threshold_counts_the_votes_that_equal_it():
    assert [fewest_votes(votes / 100, 100) for votes in range(1, 101)] == list(range(1, 101))
