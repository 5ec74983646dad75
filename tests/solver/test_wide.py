"""The wide solver, on problems small enough for plain NumPy to judge."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pcg_dask as pcg
from pcg_dask.simulation import GRAPHS
from pcg_dask.solver import Status, check_weights, existence, peak_bytes, pilot_range, solve_path, tuning
from pcg_dask.solver.correlation_matrix import Factored
from pcg_dask.solver.warm_starts import hub_limit
from pcg_dask.solver.wide import working_set
from pcg_dask.solver.wide.sparse_cholesky import SparseCholesky
from tests.solver.support import by_definition, mixed_weights


@pytest.fixture
def always_wide(monkeypatch):
    monkeypatch.setattr(tuning, "WIDE", 0)
    monkeypatch.setattr(tuning, "MAX_DENSE", 0)


def factored(data):
    root = np.array(data, order="F").T
    root -= root.mean(axis=1, keepdims=True)
    return Factored(root / np.linalg.norm(root, axis=1, keepdims=True).clip(1e-300))


def chain(p, n):
    data = np.random.default_rng(0).standard_normal((n, p))
    for j in range(1, p):
        data[:, j] += 0.5 * data[:, j - 1]
    return data


@given(p=st.integers(1, 150), degree=st.floats(0, 12), seed=st.integers(0, 99))
def test_the_sparse_factor_agrees_with_numpy(p, degree, seed):
    rng = np.random.default_rng(seed)
    rows, cols = (ends.astype(np.int32) for ends in np.nonzero(np.triu(rng.random((p, p)) < degree / p, 1)))
    delta = np.zeros((p, p))
    delta[rows, cols] = delta[cols, rows] = rng.standard_normal(len(rows))
    delta = np.eye(p) - 0.95 * delta / min(np.linalg.eigvalsh(delta)[0], -1e-9)
    inverse, factor = np.linalg.inv(delta), SparseCholesky(p, rows, cols)
    assert factor.factorise(delta[rows, cols]) == pytest.approx(np.linalg.slogdet(delta)[1], abs=1e-9)
    assert_allclose(np.concatenate(factor.invert()), [*inverse.diagonal(), *inverse[rows, cols]], atol=1e-9)
    columns, block = rng.permutation(p)[:11], np.empty((p, 16))
    factor.inverse_columns(columns, block)
    assert_allclose(block[factor.rank, : len(columns)], inverse[:, columns], atol=1e-9)
    assert not len(rows) or np.isnan(factor.factorise(-1.1 * np.abs(delta[rows, cols]).clip(1)))


@pytest.mark.usefixtures("always_wide")
@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize(("p", "n", "weighted"), [(150, 50, False), (37, 15, False), (131, 40, True)])
def test_a_wide_path_is_stationary_and_reports_its_own_certificate(graph, p, n, weighted):
    correlation, c = factored(pcg.simulate(graph, p, n)[0]), (n - 1) / p / 2
    matrix = mixed_weights(p, 0) if weighted else np.ones((p, p))
    weights, s = check_weights(matrix, range(p)), correlation.whole()
    rhos = np.geomspace(*pilot_range(correlation, c, 2 * p, weights), 5)
    fits = solve_path(correlation, rhos, c, tol=1e-6, weights=weights)
    for rho, fit in zip(rhos, fits, strict=True):
        assert fit.status == Status.CONVERGED
        assert_allclose(
            [fit.objective, fit.residual], by_definition(s, fit.dense(), rho, c, matrix), atol=1e-9
        )
        assert fit.log_det == pytest.approx(np.linalg.slogdet(fit.dense())[1])
    assert 1.4 * p < np.count_nonzero(matrix[fits[0].rows, fits[0].cols]) < 2.6 * p


@pytest.mark.parametrize(("graph", "rhos"), [("ar2", [0.05, 0.07, 0.1]), ("star", [0.15, 0.2, 0.3])])
def test_the_two_engines_find_the_same_optima(graph, rhos, request):
    correlation = factored(pcg.simulate(graph, 140, 60)[0])
    whole = solve_path(correlation, rhos, 0.2, tol=1e-8)
    request.getfixturevalue("always_wide")
    for given_as in (correlation, correlation.whole()):
        for wide, expected in zip(solve_path(given_as, rhos, 0.2, tol=1e-8), whole, strict=True):
            assert expected.n_edges > 0
            assert_array_equal([wide.rows, wide.cols], [expected.rows, expected.cols])
            assert wide.objective == pytest.approx(expected.objective, abs=1e-9)


def test_a_graph_that_fills_its_factor_goes_to_the_fused_passes(monkeypatch):
    monkeypatch.setattr(tuning, "WIDE", 0)
    correlation = factored(chain(90, 40))
    (fit,) = solve_path(correlation, [0.002], 0.2, tol=1e-6)
    assert fit.passes > 0
    assert by_definition(correlation.whole(), fit.dense(), 0.002, 0.2)[1] <= 1e-6


@pytest.mark.usefixtures("always_wide")
def test_a_wide_fit_cut_short_or_diverging_says_so():
    data = chain(60, 25)
    correlation = factored(data)
    (fit,) = solve_path(correlation, [0.02], 0.2, tol=1e-6, max_iter=1, direction="decreasing")
    assert fit.status == Status.NOT_CONVERGED
    expected = by_definition(correlation.whole(), fit.dense(), 0.02, 0.2)
    assert_allclose([fit.objective, fit.residual], expected)
    data[:, 1:12] = data[:, :1]
    (fit,) = solve_path(factored(data), [0.1], 0.2, tol=1e-6, direction="decreasing")
    assert fit.status == Status.NO_OPTIMUM


@pytest.mark.usefixtures("always_wide")
@pytest.mark.parametrize("copies", [0, 1, 11])
def test_a_factor_has_the_limit_of_its_matrix(copies):
    data = chain(100, 20)
    data[:, 50 : 50 + copies] = -2 * data[:, 3:4]
    data[19] = data[0]
    data[:, 99] = 0
    correlation = factored(data)
    found = existence(correlation, 19)
    assert found == existence(correlation.whole(), 19)
    assert found.c_limit == pytest.approx(1 / 12 if copies == 11 else 18 / 99)
    (fit,) = solve_path(correlation, [0.03], found.c_limit / 2, tol=1e-6)
    assert (fit.status, fit.diagonal[99]) == (Status.CONVERGED, pytest.approx(found.c_limit / 2, abs=1e-6))


def test_a_wide_path_holds_no_square_array(monkeypatch):
    monkeypatch.setattr(tuning, "MAX_DENSE", 0)
    p, n = 3000, 60
    solve_path(factored(chain(1600, 10)), [0.1], 0.002, tol=1.0)  # Loads the compiled code.
    correlation = factored(chain(p, n))
    tracemalloc.start()
    try:
        c = existence(correlation, n - 1).c_limit / 2
        fits = solve_path(correlation, np.geomspace(*pilot_range(correlation, c, 2 * p), 2), c, tol=1e-6)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert fits[0].status == Status.CONVERGED
    assert fits[0].n_edges > 1.5 * p
    assert peak < peak_bytes(n, p, 2 * p) < 0.6 * 8 * p * p


def one_factor(p, n, loading):
    rng = np.random.default_rng(0)
    root = rng.standard_normal((p, n))
    root[1:] = loading * root[0] + np.sqrt(1 - loading**2) * root[1:]
    root -= root.mean(axis=1, keepdims=True)
    return Factored(root / np.linalg.norm(root, axis=1, keepdims=True))


def test_penalties_far_above_c_are_settled_without_a_scan(monkeypatch):
    monkeypatch.setattr(tuning, "WIDE", 0)
    monkeypatch.setattr(working_set, "scan", lambda *_: pytest.fail("the pairs were scanned"))
    s = one_factor(400, 40, 0.0)
    for rho, fit in zip([0.2, 0.3], solve_path(s, [0.2, 0.3], 0.03, tol=1e-6), strict=True):
        assert (fit.n_edges, fit.status) == (0, Status.CONVERGED)
        assert_allclose(by_definition(s.whole(), fit.dense(), rho, 0.03), [fit.objective, 0], atol=1e-9)


@pytest.mark.parametrize("loading", [0.6, 0.9, 0.995])
def test_no_hub_outlasts_the_limit_on_hubs(loading):
    s, c = one_factor(150, 40, loading), 0.12
    limit = hub_limit(s, c)
    rhos = np.geomspace(c / 2, limit, 25)
    edges = np.array([fit.n_edges for fit in solve_path(s.whole(), rhos, c, tol=1e-4)])
    assert edges[rhos > c].max() > 50
    assert edges[-1] == 0
