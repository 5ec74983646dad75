import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.covariance import graphical_lasso

import pcg_dask as pcg
from pcg_dask._errors import InputError
from pcg_dask.simulation import GRAPHS
from pcg_dask.solver import Status, check_weights, existence, pilot_range, safeguard, solve_path, tuning
from pcg_dask.solver.solution import Sparse
from pcg_dask.solver.workspace import Workspace
from tests.solver.support import by_definition, correlation, mixed_weights

NAMES = list("abcd")


@given(
    graph=st.sampled_from(GRAPHS),
    p=st.integers(3, 90),
    n=st.integers(10, 200),
    penalty=st.sampled_from([0, 0.05, 0.2, 0.5, 2]),
    share=st.floats(0.05, 0.8),
)
def test_a_weighted_fit_is_stationary_and_reports_its_own_certificate(graph, p, n, penalty, share):
    s, c, weights = correlation(graph, p, n), share * min(1.5, (n - 1) / p), mixed_weights(p, n)
    fit = pcg.fit(s, penalty * c, c, penalty_weights=weights)
    assert fit.converged
    expected = by_definition(s, fit.precision, penalty * c, c, weights)
    assert_allclose([fit.objective, fit.residual], expected, atol=1e-8)
    assert not fit.precision[np.isinf(weights)].any()


def test_the_fit_on_a_known_graph_is_the_textbook_one():
    # Hastie, Tibshirani and Friedman, The Elements of Statistical Learning, figure 17.4.
    s = np.array([[10, 1, 5, 4], [1, 10, 2, 6], [5, 2, 10, 3], [4, 6, 3, 10]])
    fit = pcg.fit(s, 0.0, 1.0, penalty_weights={(0, 2): np.inf, (1, 3): np.inf})
    expected = s.astype(float)
    expected[0, 2] = expected[2, 0] = 1.31
    expected[1, 3] = expected[3, 1] = 0.87
    assert_allclose(np.linalg.inv(fit.precision), expected, atol=0.005)


def test_freeing_the_graphical_lassos_edges_and_forbidding_the_rest_refits_them():
    s = correlation("random", 20, 100)
    edges = graphical_lasso(s, 0.15)[1] != 0
    fit = pcg.fit(s, 5.0, 1.0, tol=1e-9, penalty_weights=np.where(edges, 0, np.inf))
    assert_array_equal(fit.precision != 0, edges)
    assert_allclose(np.linalg.inv(fit.precision)[edges], s[edges], atol=1e-8)


@pytest.mark.parametrize("rho", [0.1, 1.0])
def test_equal_weights_only_scale_the_penalty(rho):
    s = correlation("star", 70, 200)
    plain = pcg.fit(s, rho, 1.0)
    assert_array_equal(pcg.fit(s, rho, 1.0, penalty_weights=np.ones((70, 70))).precision, plain.precision)
    scaled = pcg.fit(s, rho / 8, 1.0, penalty_weights=np.full((70, 70), 8))
    assert (scaled.n_edges, scaled.objective) == (plain.n_edges, pytest.approx(plain.objective, abs=1e-8))


@pytest.mark.parametrize("graph", ["ar2", "star"])
def test_both_solvers_and_the_safeguard_agree(graph, monkeypatch):
    s, weights = correlation(graph, 12, 60), mixed_weights(12, 0)
    paths = [
        pcg.path(s, [0, 0.1], 0.9, solver=name, penalty_weights=weights) for name in ("auto", "splitting")
    ]
    assert_allclose(paths[0].objective, paths[1].objective, atol=1e-8)
    assert_array_equal(paths[0].precision != 0, paths[1].precision != 0)
    for largest_direct in (0, 1000):
        monkeypatch.setattr(tuning, "LARGEST_DIRECT", largest_direct)
        space = Workspace(s, None, 0.9, weights + np.eye(12))
        finished = safeguard.descend(space, space.certify(Sparse.empty(12, 0.9), 0.1, 1e-7), 0.1, 1e-7, 200)
        assert finished.objective == pytest.approx(float(paths[0].objective[1]), abs=1e-8)


def test_every_form_gives_the_same_weights():
    matrix = np.ones((4, 4))
    matrix[0, 1] = matrix[1, 0] = 0
    matrix[1, 3] = matrix[3, 1] = np.inf
    frame, triples = pd.DataFrame(matrix, NAMES, NAMES), [("a", "b", 0), ("d", "b", np.inf), ("b", "a", 0)]
    forms = [
        matrix.tolist(),
        frame.loc[list("dbca"), list("cadb")],
        frame.reset_index(drop=True),
        frame.reindex([*NAMES, "e"], columns=[*NAMES, "e"]),
        xr.DataArray(frame.iloc[::-1, ::-1]),
        triples,
        pd.DataFrame(triples, columns=["source", "target", "weight"]),
        {("a", "b"): 0, ("b", "d"): "inf", ("a", "c"): 1},
    ]
    weights = pickle.loads(pickle.dumps(check_weights(matrix, NAMES)))
    assert_array_equal(weights.block(np.arange(4), np.arange(4)), matrix)
    assert {check_weights(form, NAMES).digest for form in forms} == {weights.digest}
    assert check_weights({("a", "b"): 0, ("c", "d"): np.inf}, NAMES).digest != weights.digest
    assert check_weights([], NAMES) is None


@given(p=st.integers(2, 6), seed=st.integers(0, 999))
def test_a_matrix_and_its_edge_list_are_the_same(p, seed):
    matrix = mixed_weights(p, seed)
    edges = [(i, j, matrix[i, j]) for i in range(p) for j in range(i)]
    first, second = check_weights(matrix, range(p)), check_weights(edges, range(p))
    assert (first and first.digest) == (second and second.digest)
    pairs = np.triu_indices(p, 1)
    assert_array_equal(first.at(*pairs) if first else 1, matrix[pairs])


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.ones((3, 3)), "4 variables"),
        (np.triu(np.ones((4, 4))), "two weights"),
        (-np.ones((4, 4)), "'a' and 'b' must be 0 or more"),
        (np.full((4, 4), np.nan), "0 or more"),
        (np.ma.masked_all((4, 4)), "0 or more"),
        (np.ones((4, 4), bool), "true and false"),
        (pd.DataFrame(np.ones((4, 4))), "no column for the variable 'a'"),
        (pd.DataFrame({"from": ["a"], "to": ["b"], "weight": [0]}), "source, target and weight"),
        ({("a", "bb"): 0}, "Did you mean 'b'"),
        ({("a", "a"): 0}, "itself"),
        ({("a", "b"): None}, "0 or more"),
        ({"a": 0}, "mapping of"),
        ([("a", "b")], "list of"),
        ([("a", "b", 0), ("b", "a", 2)], "two weights"),
        ("weights.csv", "square matrix"),
    ],
)
def test_bad_weights_are_refused(weights, message):
    with pytest.raises(InputError, match=message):
        pcg.fit(pd.DataFrame(np.eye(4), NAMES, NAMES), 0.1, penalty_weights=weights)


def test_a_start_with_a_forbidden_edge_is_refused():
    s = correlation("ar2", 5, 100)
    with pytest.raises(InputError, match="forbids"):
        pcg.fit(s, 0.1, start=pcg.fit(s, 0.01), penalty_weights={(0, 1): np.inf})


def test_forbidding_a_pair_of_dependent_columns_lifts_their_limit():
    data = pd.DataFrame(np.random.default_rng(0).standard_normal((100, 6)), columns=list("abcdef"))
    s = data.assign(copy=data.a, total=data.b + data.c).corr()
    for weights, still in [
        ({("a", "copy"): 50}, "'a', 'copy'"),
        ({("a", "copy"): np.inf}, ": 'b', 'c', 'total'"),
    ]:
        with pytest.raises(InputError, match=still):
            pcg.fit(s, 0.1, 0.9, penalty_weights=weights)
    assert pcg.fit(s, 0.1, 0.6, penalty_weights={("a", "copy"): np.inf}).converged
    assert pcg.fit(s, 0.1, 1.0, penalty_weights={("a", "copy"): np.inf, ("b", "c"): np.inf}).converged


def test_a_sparse_allowed_graph_needs_few_rows():
    s, distance = correlation("ar2", 40, 8), np.abs(np.arange(40) - np.arange(40)[:, None])
    narrow, broad = (check_weights(np.where(distance <= k, 1, np.inf), range(40)) for k in (3, 20))
    assert existence(s, weights=narrow).c_limit == np.inf
    assert solve_path(s, [0.05], 1.0, tol=1e-6, weights=narrow)[0].status == Status.CONVERGED
    assert existence(s, weights=broad).c_limit == pytest.approx(7 / 40)


@pytest.mark.parametrize("factor", [1e-4, 1, 1e4])
def test_the_pilot_counts_only_penalised_edges(factor):
    s, matrix = correlation("ar2", 40, 200), factor * mixed_weights(40, 1)
    weights = check_weights(matrix, range(40))
    rhos = np.geomspace(*pilot_range(s, 0.9, 120, weights), 8)
    fits = solve_path(s, rhos, 0.9, tol=1e-4, weights=weights)
    edges = [np.count_nonzero(matrix[fit.rows, fit.cols]) for fit in fits]
    assert 100 <= edges[0] <= 145
    assert edges[-1] == 0 < edges[-3]


def test_a_dense_well_conditioned_fit_is_stationary():
    s, weights = correlation("hub", 130, 900), mixed_weights(130, 2)
    fit = pcg.fit(s, 0.01, 1.0, penalty_weights=weights)
    assert 2 * fit.n_edges / 130 > 56
    assert by_definition(s, fit.precision, 0.01, 1.0, weights)[1] <= 1e-6
