import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize_scalar

import pcg_dask as pcg
from benchmarks.support import certificate, reference_matrix, reference_problems
from pcg_dask.simulation import GRAPHS, simulate
from pcg_dask.solver.douglas_rachford import iterate_splitting
from tests.support import shared_file


def correlation(graph, p, n, seed=0):
    return simulate(graph, p, n, seed)[0].corr().to_numpy()


def objective(s, rho, c, delta, xi):
    penalty = rho * (np.abs(delta).sum() - len(s))
    return -np.linalg.slogdet(delta)[1] - 2 * c * np.log(xi).sum() + xi @ (s * delta) @ xi + penalty


def after(rounds, s, rho, c, start=None):
    *_, (delta, xi) = iterate_splitting(s, rho, c, start, rounds)
    return delta, xi


@given(
    graph=st.sampled_from(GRAPHS),
    p=st.integers(2, 12),
    n=st.integers(4, 40),
    rho=st.floats(0, 2),
    share=st.floats(0.01, 0.95),
)
def test_every_iterate_is_feasible_and_no_worse_than_the_last(graph, p, n, rho, share):
    s, c = correlation(graph, p, n), share * min(1, (n - 1) / p)
    iterates = list(iterate_splitting(s, rho, c, None, 12))
    assert len(iterates) == 12
    for delta, xi in iterates:
        assert_array_equal(delta, delta.T)
        assert_array_equal(delta.diagonal(), 1)
        assert np.linalg.eigvalsh(delta)[0] > 0
        assert xi.min() > 0
    assert np.diff([objective(s, rho, c, *iterate) for iterate in iterates]).max() < 1e-9


def test_without_penalties_the_start_is_the_answer():
    s = correlation("ar2", 8, 40)
    delta, xi = after(1, s, 0.0, 1.0)
    assert_allclose(delta * np.outer(xi, xi), np.linalg.inv(s), atol=0.02)
    delta, xi = after(150, s, 0.0, 1.0)
    assert_allclose(delta * np.outer(xi, xi), np.linalg.inv(s), atol=1e-6)


def test_two_variables_match_a_one_dimensional_search():
    r, rho, c = 0.6, 0.2, 0.8
    # For a given off-diagonal d, both ξ² equal c / (1 + r·d).
    search = minimize_scalar(
        lambda d: -np.log(1 - d**2) + 2 * c * np.log(1 + r * d) + 2 * rho * abs(d),
        bounds=(-0.99, 0.99),
        options={"xatol": 1e-10},
    )
    delta, xi = after(150, np.array([[1, r], [r, 1]]), rho, c)
    assert delta[0, 1] == pytest.approx(search.x, abs=1e-6)
    assert_allclose(xi**2, c / (1 + r * search.x), atol=1e-6)


def test_a_large_penalty_gives_exactly_the_empty_graph():
    delta, xi = after(100, correlation("ar2", 8, 40), 5.0, 0.7)
    assert_array_equal(delta, np.eye(8))
    assert_allclose(xi**2, 0.7)


def test_the_start_chooses_the_local_optimum_and_is_left_unchanged():
    s, start = correlation("star", 20, 60), (np.eye(20), np.ones(20))
    assert_array_equal(after(30, s, 0.9, 1.0, start)[0], np.eye(20))
    assert objective(s, 0.9, 1.0, *after(30, s, 0.9, 1.0)) < 19
    assert_array_equal(start[0], np.eye(20))
    assert_array_equal(start[1], 1)


def test_the_estimate_settles_below_the_limit_and_grows_above_it():
    def size(c, rounds):
        delta, xi = after(rounds, np.ones((2, 2)), 0.0, c)
        return np.linalg.eigvalsh(delta * np.outer(xi, xi))[-1]

    # Setting the derivatives to zero gives a largest eigenvalue of c / (1 − 2c).
    assert size(0.4, 100) == pytest.approx(2, rel=1e-3)
    assert size(0.6, 60) > 2 * size(0.6, 15) > 20


@pytest.mark.parametrize("name", ["bfi", "fmri", "hub_p50", "ar2_p50", "random_p50", "star_p50"])
def test_reference_problems_are_solved_by_an_outside_certificate(name):
    shared_file("certify.py")
    problem = reference_problems()[name]
    s, rho, c = reference_matrix(problem["matrix"]), float(problem["rho"]), float(problem["c"])
    judged = certificate()(s, pcg.fit(s, rho, c, solver="splitting").precision, rho, c)
    assert judged.residual <= 1e-6
    assert judged.objective == pytest.approx(float(problem["best_objective"]), abs=1e-6)
    assert judged.n_edges == int(problem["n_edges"])


@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize(("n", "c"), [(60, 1.0), (60, 1.3), (10, 0.3)])
def test_the_two_solvers_agree_on_a_fit(graph, n, c):
    covariance = simulate(graph, 15, n)[0].cov().to_numpy()
    fast, splitting = (pcg.fit(covariance, 0.1, c, solver=solver) for solver in ("auto", "splitting"))
    assert fast.converged
    assert splitting.converged
    assert splitting.objective == pytest.approx(fast.objective, abs=1e-8)
    assert_array_equal(splitting.precision != 0, fast.precision != 0)
    assert_allclose(splitting.partial_correlation, fast.partial_correlation, atol=1e-4)


@pytest.mark.parametrize("direction", ["both", "increasing", "decreasing"])
def test_the_two_solvers_agree_on_a_path(direction):
    s, rhos = correlation("ar2", 15, 80), np.geomspace(0.02, 0.9, 6)
    fast, splitting = (
        pcg.path(s, rhos, 1.0, direction=direction, solver=name) for name in ("auto", "splitting")
    )
    assert (splitting.status == fast.status).all()
    assert splitting.residual.max() <= 1e-6
    assert_allclose(splitting.objective, fast.objective, atol=1e-8)
    assert_array_equal(splitting.n_edges, fast.n_edges)


def test_running_out_of_rounds_is_reported():
    with pytest.warns(pcg.PCGWarning, match="max_iter"):
        fit = pcg.fit(correlation("star", 15, 60), 0.1, 1.0, solver="splitting", max_iter=2)
    assert fit.status == "not_converged"
    assert fit.residual > 1e-6
