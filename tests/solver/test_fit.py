import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize_scalar

import pcg_dask as pcg
from benchmarks.solver.stress import draw_problem, solve
from pcg_dask._errors import InputError, PCGWarning
from pcg_dask.simulation import GRAPHS
from pcg_dask.solver import Status, existence, solve_path
from tests.advice import follow_advice
from tests.solver.support import by_definition, correlation


@pytest.mark.parametrize(("r", "rho", "c"), [(0.6, 0.2, 0.8), (-0.95, 1.3, 1.0), (0.999, 0.01, 1.7)])
def test_two_variables_match_a_one_dimensional_search(r, rho, c):
    # For a given off-diagonal d, both ξ² equal c / (1 + r·d).
    def profile(d):
        return -np.log(1 - d**2) + 2 * c * (np.log((1 + r * d) / c) + 1) + 2 * rho * np.abs(d)

    grid = np.linspace(-1, 1, 200_001)[1:-1]
    near = grid[profile(grid).argmin()]
    search = minimize_scalar(profile, bounds=(near - 1e-5, near + 1e-5), options={"xatol": 1e-12})
    fit = pcg.fit([[1, r], [r, 1]], rho, c)
    assert fit.objective == pytest.approx(search.fun, abs=1e-8)
    assert fit.partial_correlation[0, 1] == pytest.approx(-search.x, abs=1e-6)


@pytest.mark.parametrize("p", [3, 8, 9, 70])
def test_without_penalties_the_fit_is_the_inverse(p):
    s = correlation("ar2", p, 6 * p)
    assert_allclose(pcg.fit(s, 0.0, 1.0, tol=1e-9).precision, np.linalg.inv(s), atol=1e-7)


@pytest.mark.parametrize("s", [[[4.0]], np.diag(np.arange(1.0, 80))])
def test_uncorrelated_variables_have_no_edges(s):
    fit = pcg.fit(s, 0.0, 0.5)
    assert (fit.status, fit.n_edges) == ("converged", 0)
    assert_allclose(fit.precision, np.diag(0.5 / np.diag(s)))


@given(
    graph=st.sampled_from(GRAPHS),
    p=st.integers(2, 90),
    n=st.integers(5, 200),
    penalty=st.floats(0.02, 3),
    share=st.floats(0.01, 0.9),
)
def test_a_fit_is_stationary_and_reports_its_own_certificate(graph, p, n, penalty, share):
    s, c = correlation(graph, p, n), share * min(1.5, (n - 1) / p)
    fit = pcg.fit(s, penalty * c, c)
    objective, residual = by_definition(s, fit.precision, penalty * c, c)
    assert fit.converged
    assert fit.residual <= 1e-6
    assert_allclose([fit.objective, fit.residual], [objective, residual], atol=1e-8)
    assert_array_equal(fit.precision, fit.precision.T)
    assert fit.n_edges == np.count_nonzero(np.triu(fit.precision, 1))
    assert fit.objective <= p * c * (1 - np.log(c)) + 1e-9  # the empty graph's


@given(graph=st.sampled_from(GRAPHS), p=st.integers(3, 70), seed=st.integers(0, 99))
def test_scaling_and_permuting_the_variables_changes_nothing(graph, p, seed):
    rng = np.random.default_rng(seed)
    s, scale, order = (
        correlation(graph, p, 4 * p + 20, seed),
        10 ** rng.uniform(-30, 30, p),
        rng.permutation(p),
    )
    plain = pcg.fit(s, 0.08, 0.9, tol=1e-9).precision
    moved = pcg.fit((s * np.outer(scale, scale))[np.ix_(order, order)], 0.08, 0.9, tol=1e-9).precision
    assert_allclose(moved * np.outer(scale[order], scale[order]), plain[np.ix_(order, order)], atol=1e-5)


def test_a_large_penalty_finds_the_star_although_the_empty_graph_is_stationary():
    s = correlation("star", 30, 200)
    rho = 1.1 * np.abs(np.triu(s, 1)).max()
    assert pcg.fit(s, rho, 1.0, start=np.eye(30)).n_edges == 0
    fit = pcg.fit(s, rho, 1.0)
    assert fit.n_edges == 29 == np.count_nonzero(fit.precision, axis=0).max() - 1
    assert fit.objective < 25


def test_an_earlier_fit_is_a_start_that_needs_no_work():
    s = 9 * correlation("random", 20, 60)
    first = pcg.fit(s, 0.1)
    assert_allclose(pcg.fit(s, 0.1, start=first, max_iter=1).precision, first.precision, rtol=1e-14)


@pytest.mark.parametrize("limit", [1, 2, 5])
def test_a_fit_cut_short_says_so_and_is_still_valid(limit):
    s = correlation("star", 40, 60)
    with pytest.warns(PCGWarning, match="stopped at a residual"):
        fit = pcg.fit(s, 0.1, 1.0, max_iter=limit)
    assert fit.status == "not_converged"
    assert_allclose([fit.objective, fit.residual], by_definition(s, fit.precision, 0.1, 1.0))
    assert fit.objective <= 40


def test_a_tolerance_below_rounding_is_reported_as_missed():
    with pytest.warns(PCGWarning, match="rounding"):
        fit = pcg.fit(correlation("star", 12, 40), 0.1, 1.0, tol=1e-18)
    assert fit.status == "not_converged"
    assert fit.residual < 1e-11


def test_awkward_problems_converge():
    for seed in range(160):
        problem = draw_problem(seed, largest_p=20)
        fit = solve(problem)
        residual = by_definition(problem.correlation, fit.precision, problem.rho, problem.c)[1]
        # Where the others predict a variable this well, rounding Θ to doubles leaves a residual near 1e-6.
        at_the_floor = problem.n > len(fit.precision) and np.linalg.inv(problem.correlation).max() > 2e4
        assert fit.converged or at_the_floor, seed
        assert residual < (1e-4 if at_the_floor else 2e-6), seed


def with_a_total(parts):
    data = np.random.default_rng(0).standard_normal((100, 10))
    data[:, 9] = data[:, :parts].sum(axis=1)
    return pd.DataFrame(data, columns=list("abcdefghij")).corr()


@pytest.mark.parametrize(("parts", "limit", "names"), [(1, 1 / 2, "'a', 'j'"), (2, 2 / 3, "'a', 'b', 'j'")])
def test_dependent_columns_are_named_and_limit_c(parts, limit, names):
    s = with_a_total(parts)
    assert existence(s.to_numpy()).c_limit == pytest.approx(limit)
    for c in (None, limit + 0.01):
        with pytest.raises(InputError, match=names):
            pcg.fit(s, 0.1, c)
    assert pcg.fit(s, 0.1, limit - 0.03).converged


@pytest.mark.parametrize(
    ("s", "c"),
    [
        (with_a_total(1).to_numpy(), 0.55),
        (with_a_total(1).to_numpy(), 1.0),
        (with_a_total(2).to_numpy(), 0.9),
        (correlation("ar2", 20, 8), 0.9),
    ],
)
def test_unchecked_divergence_gets_its_own_status(s, c):
    for solution in solve_path(s, [0.01, 0.05], c, tol=1e-6):
        assert solution.status == Status.NO_OPTIMUM
        assert np.isfinite([solution.objective, solution.residual, *solution.values]).all()


def test_the_default_c_follows_the_paper():
    assert pcg.fit(correlation("ar2", 10, 50), 0.1).c == 1
    assert pcg.fit(correlation("ar2", 10, 50), 0.1, n=50).c == pytest.approx(1 - 4 / 50)
    assert pcg.fit(correlation("ar2", 20, 11), 0.1).c == pytest.approx(0.9 * 10 / 20)


GOOD = [[1.0, 0.5], [0.5, 1.0]]


@pytest.mark.parametrize(
    ("s", "options", "message"),
    [
        (np.ones((5, 3)), {}, "square"),
        ([["a", "b"], ["c", "d"]], {}, "real numbers"),
        ([[1, np.nan], [np.nan, 1]], {}, "missing or infinite"),
        ([[np.inf, 0], [0, 1]], {}, "missing or infinite"),
        (np.ma.masked_equal(GOOD, 0.5), {}, "missing or infinite"),
        ([[1, 0], [0, 0]], {}, "variance for column 1"),
        ([[1, 0.5], [0.4, 1]], {}, "not symmetric"),
        ([[1, 1.2], [1.2, 1]], {}, "not positive semidefinite"),
        (correlation("ar2", 20, 11), {"c": 0.5}, "rank 10"),
        (GOOD, {"rho": -1}, "rho must"),
        (GOOD, {"rho": [0.1, 0.2]}, "pcg_dask.path"),
        (GOOD, {"c": 0}, "c must"),
        (GOOD, {"tol": np.nan}, "tol must"),
        (GOOD, {"max_iter": 0}, "max_iter must"),
        (GOOD, {"solver": "spliting"}, "splitting"),
        (GOOD, {"start": np.eye(3)}, "3 variables"),
        (GOOD, {"start": [[1, 2], [2, 1]]}, "positive definite"),
    ],
)
def test_bad_input_is_refused(s, options, message):
    with pytest.raises(InputError, match=message):
        pcg.fit(s, **{"rho": 0.1, **options})


def test_the_layout_of_the_input_does_not_matter_and_it_is_left_alone():
    s = correlation("hub", 12, 50)
    frozen = s.copy()
    frozen.flags.writeable = False
    expected = pcg.fit(s, 0.1).precision
    for same in (frozen, np.asfortranarray(s), np.kron(s, np.ones((2, 2)))[::2, ::2], s.tolist()):
        assert_array_equal(pcg.fit(same, 0.1).precision, expected)
    assert_array_equal(s, frozen)


@pytest.mark.slow
def test_a_new_process_gets_the_same_bits_without_compiling(tmp_path):
    s = correlation("star", 70, 100)
    expected = pcg.fit(s, 0.1).precision
    np.save(tmp_path / "s.npy", s)
    script = """
import sys, numpy as np, pcg_dask as pcg
from pcg_dask.solver.kernels.anderson import run_passes
np.save(sys.argv[1], pcg.fit(np.load(sys.argv[1]), 0.1).precision)
assert run_passes.compiled.stats.cache_hits and not run_passes.compiled.stats.cache_misses
assert not {"xarray", "pandas"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script, tmp_path / "s.npy"], check=True)
    assert_array_equal(np.load(tmp_path / "s.npy"), expected)


def test_the_advice_on_c_and_tol_can_be_followed():
    s = correlation("ar2", 12, 100)
    copied = np.ix_([*range(12), 0], [*range(12), 0])
    follow_advice("dependent_s", pcg.fit, S=s[copied], rho=0.1)
    follow_advice("singular_s", pcg.fit, S=correlation("ar2", 12, 8), rho=0.1, c=0.9)
    assert "max_iter" in follow_advice("fit_not_converged", pcg.fit, S=s, rho=0.1, max_iter=2)
