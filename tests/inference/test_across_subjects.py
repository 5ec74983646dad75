import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pcg_dask.inference.across_subjects import mean_tests, population_tests, regression_tests


def with_gaps(rng, subjects, pairs):
    weights = rng.normal(0.05, 0.1, (subjects, pairs))
    weights[4:][rng.random((subjects - 4, pairs)) < 0.2] = np.nan
    return weights


@given(st.integers(0, 99), st.integers(5, 12))
def test_without_a_prior_it_is_students_test(seed, subjects):
    weights = with_gaps(np.random.default_rng(seed), subjects, 12)
    found, expected = mean_tests(weights, 0), stats.ttest_1samp(weights, 0, nan_policy="omit")
    np.testing.assert_allclose(found["p_value"], expected.pvalue)
    np.testing.assert_allclose([found["ci_lower"], found["ci_upper"]], expected.confidence_interval())
    np.testing.assert_allclose(found["q_value"], stats.false_discovery_control(expected.pvalue))


@given(st.integers(0, 99), st.integers(5, 12))
def test_two_groups_get_welchs_test_on_the_subjects_that_have_the_pair(seed, subjects):
    weights, group = with_gaps(np.random.default_rng(seed), subjects, 6), np.arange(subjects) % 2
    found = regression_tests(weights, np.c_[np.ones(subjects), group], [1], group)
    expected = stats.ttest_ind(weights[group == 1], weights[group == 0], equal_var=False, nan_policy="omit")
    np.testing.assert_allclose(found["p_value"][0], expected.pvalue)


def test_p_values_are_uniform_when_the_variances_follow_the_prior():
    rng = np.random.default_rng(0)
    weights = rng.normal(size=(3, 20_000)) * 0.02 * np.sqrt(3 / rng.chisquare(3, 20_000))
    assert stats.kstest(mean_tests(weights, 10)["p_value"], "uniform").pvalue > 0.01


def test_the_cap_on_the_prior_keeps_a_few_variable_pairs_from_being_discoveries():
    rng = np.random.default_rng(1)
    studies = rng.normal(size=(100, 3, 400)) * np.where(np.arange(400) < 4, 0.3, 0.07)
    capped, free = (
        np.mean([mean_tests(each, *most)["q_value"].min() <= 0.05 for each in studies])
        for most in ([], [1000])
    )
    assert capped <= 0.05 < 0.25 < free


@pytest.mark.parametrize(("most", "least", "highest"), [([], 25, 40), ([0], 0, 5)])
def test_three_subjects_find_edges_only_with_the_prior(most, least, highest):
    weights = np.random.default_rng(2).normal(np.where(np.arange(400) < 40, 0.3, 0), 0.07, (3, 400))
    assert least <= (mean_tests(weights, *most)["q_value"][:40] <= 0.05).sum() <= highest


def test_a_neighbour_that_every_subject_misses_makes_no_edge():
    """Subjects' weights that are given no neighbour at all are their correlations."""
    rng, ends = np.random.default_rng(3), np.triu_indices(8, 1)
    chain = np.linalg.inv(np.eye(8) - 0.2 * (np.eye(8, k=1) + np.eye(8, k=-1)))
    correlations = [np.corrcoef(rng.multivariate_normal(np.zeros(8), chain, 100).T) for _ in range(200)]
    weights, apart = np.array([each[ends] for each in correlations]), ends[1] - ends[0]
    assert (mean_tests(weights)["q_value"][apart == 2] < 0.01).all()
    tests = population_tests(weights, ends, correlations, 100)
    np.testing.assert_array_equal(tests["q_value"] < 0.01, apart == 1)
    np.testing.assert_array_equal(tests["ci_lower"] * tests["ci_upper"] > 0, tests["p_value"] < 0.05)
