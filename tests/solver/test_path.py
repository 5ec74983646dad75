import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag

import pcg_dask as pcg
from pcg_dask._errors import InputError
from pcg_dask.simulation import GRAPHS
from pcg_dask.solver import block_screening, block_solver, path_dataset, pilot_range, solve_path, tuning
from tests.solver.support import by_definition, correlation


@pytest.mark.parametrize("graph", GRAPHS)
def test_both_directions_keep_the_lower_objective(graph):
    s, rhos = correlation(graph, 70, 150), np.geomspace(0.05, 2, 12)
    both, up, down = (pcg.path(s, rhos, 1.0, direction=way) for way in ("both", "increasing", "decreasing"))
    assert (both.status == 0).all()
    assert_allclose(both.objective, np.minimum(up.objective, down.objective), atol=1e-8, rtol=0)
    if graph == "star":
        assert (up.objective < down.objective - 1).any()


def test_a_path_holds_the_single_fits_in_ascending_order_with_names():
    data = pcg.simulate("ar2", 12, 200)[0] * 5
    path = pcg.path(data.cov(), [0.2, 0.05, 0.1, 0.2], tol=1e-9)
    assert path.rho.values.tolist() == [0.05, 0.1, 0.2]
    assert path.row.values.tolist() == list(data.columns)
    for rho in path.rho.values:
        assert_allclose(path.precision.sel(rho=rho), pcg.fit(data.cov(), rho, tol=1e-9).precision, atol=1e-8)


def test_a_large_path_stays_sparse_until_it_is_read(monkeypatch):
    s = correlation("hub", 15, 100)
    dense = pcg.path(s, [0.1, 0.2, 0.3]).precision
    monkeypatch.setattr(path_dataset, "DENSE_BYTES", 0)
    lazy = pcg.path(s, [0.1, 0.2, 0.3]).precision
    assert not isinstance(lazy.variable._data, np.ndarray)
    for key in (1, (slice(None), 2), ([0, 2], slice(3, 9), [4, 1]), ...):
        assert_array_equal(lazy[key], dense[key])


@pytest.mark.parametrize("seed", range(3))
def test_splitting_into_components_changes_nothing(monkeypatch, seed):
    parts = [
        correlation("star", 8, 300),
        correlation("ar2", 60, 300),
        np.eye(20),
        correlation("hub", 40, 300),
    ]
    rng = np.random.default_rng(seed)
    population, order = block_diag(*parts), rng.permutation(128)
    s = np.corrcoef((rng.standard_normal((400, 128)) @ np.linalg.cholesky(population).T)[:, order].T)
    split = solve_path(s, [0.15, 0.2, 0.3, 0.4], 1.0, tol=1e-9)
    monkeypatch.setattr(tuning, "SMALLEST_SPLIT", 128)
    for one, whole in zip(split, solve_path(s, [0.15, 0.2, 0.3, 0.4], 1.0, tol=1e-9), strict=True):
        assert_array_equal([one.rows, one.cols], [whole.rows, whole.cols])
        assert_allclose(one.dense(), whole.dense(), atol=1e-6)
        assert_allclose([one.objective, one.log_det], [whole.objective, whole.log_det], atol=1e-6)


def test_a_constant_variable_stays_alone():
    s = block_diag(correlation("ar2", 6, 50), 1.0)
    for solution in solve_path(s, [0.0, 0.1], 0.8, tol=1e-8):
        assert_allclose(solution.dense()[6], [0] * 6 + [0.8])


@pytest.mark.parametrize("graph", GRAPHS)
def test_the_pilot_spans_from_the_edge_budget_to_the_empty_graph(graph):
    s = correlation(graph, 60, 200)
    low, high = pilot_range(s, 0.9, 240)
    rhos = np.geomspace(low, high, 12)
    edges = [solution.n_edges for solution in solve_path(s, rhos, 0.9, tol=1e-4)]
    assert 200 <= edges[0] <= 290
    assert edges[-1] == 0 < edges[-3]


def test_the_pilot_has_a_range_even_without_correlations():
    low, high = pilot_range(np.eye(4), 1.0, 10)
    assert 0 < low < high


@pytest.mark.parametrize("rho", [[], [0.1, -1], [np.nan], [[0.1]], "a"])
def test_bad_penalties_are_refused(rho):
    with pytest.raises(InputError, match="rho must"):
        pcg.path(np.eye(2), rho)


def test_a_graph_that_has_lost_to_the_empty_one_is_not_polished(monkeypatch):
    s, rhos = correlation("star", 30, 100), np.geomspace(0.5, 40, 60)
    up = solve_path(s, rhos, 1.0, tol=1e-9, direction="increasing")
    losing = [rho for rho, fit in zip(rhos, up, strict=True) if fit.objective > 30.1]
    assert len(losing) > 1

    polished, solve = set(), block_screening.Blocks.solve

    def noting(problem, request, start):
        found = solve(problem, request, start)
        if found.n_edges and request.tol == 1e-9:
            polished.add(request.rho)
        return found

    monkeypatch.setattr(block_screening.Blocks, "solve", noting)
    both = solve_path(s, rhos, 1.0, tol=1e-9)
    assert losing[0] in polished
    assert not polished.intersection(losing[1:])
    assert max(fit.residual for fit in both) <= 1e-9
    assert_allclose([fit.objective for fit in both], [min(fit.objective, 30) for fit in up], atol=1e-8)


@pytest.mark.parametrize("graph", GRAPHS)
def test_skipping_smooth_stretches_of_the_way_down_saves_fits_and_loses_nothing(graph, monkeypatch):
    s, rhos, calls, solve = (
        correlation(graph, 40, 120),
        np.geomspace(0.03, 1.5, 20),
        [],
        block_screening.Blocks.solve,
    )
    monkeypatch.setattr(
        block_screening.Blocks, "solve", lambda *arguments: calls.append(1) or solve(*arguments)
    )
    skipping, fewer = solve_path(s, rhos, 1.0, tol=1e-8), len(calls)
    monkeypatch.setattr(tuning, "SMOOTH_PATH", 0)
    thorough = solve_path(s, rhos, 1.0, tol=1e-8)
    assert fewer < len(calls) - fewer
    assert_allclose(
        [fit.objective for fit in skipping], [fit.objective for fit in thorough], atol=1e-9, rtol=0
    )


@pytest.mark.parametrize("graph", ["random", "scale_free"])
def test_a_short_way_down_saves_fits_and_is_no_worse_than_the_way_up(graph, monkeypatch):
    s, rhos, calls = correlation(graph, 70, 120), np.geomspace(0.1, 6, 16), []
    solve = block_screening.Blocks.solve
    monkeypatch.setattr(block_screening.Blocks, "solve", lambda *given: calls.append(1) or solve(*given))
    short, fewer = solve_path(s, rhos, 1.0, tol=1e-6, thorough=False), len(calls)
    solve_path(s, rhos, 1.0, tol=1e-6)
    assert fewer < len(calls) - fewer
    for rho, fit, up in zip(
        rhos, short, solve_path(s, rhos, 1.0, tol=1e-6, direction="increasing"), strict=True
    ):
        assert by_definition(s, fit.dense(), rho, 1.0)[1] <= 1e-6
        assert fit.objective <= min(up.objective, 70) + 1e-6


@pytest.mark.parametrize("weighted", [False, True])
def test_passes_alone_fit_a_large_hub(weighted, monkeypatch):
    s, rhos = correlation("star", 250, 600), [0.1, 0.15, 0.25]
    weights = np.random.default_rng(0).uniform(0.4, 0.6, (250, 250)) if weighted else np.full((250, 250), 0.5)
    weights = weights + weights.T
    monkeypatch.setattr(block_solver, "descend", lambda *_: pytest.fail("the safeguard was needed"))
    path = pcg.path(s, rhos, 1.0, direction="increasing", penalty_weights=weights)
    for rho, precision in zip(rhos, path.precision.values, strict=True):
        assert np.count_nonzero(precision[0]) > 240
        assert by_definition(s, precision, rho, 1.0, weights)[1] <= 1e-6
