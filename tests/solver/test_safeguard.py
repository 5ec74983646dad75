import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pcg_dask as pcg
from benchmarks.solver.stress import draw_problem
from pcg_dask.solver import Status, safeguard, tuning
from pcg_dask.solver.solution import Sparse
from pcg_dask.solver.workspace import Workspace


def from_the_empty_graph(s, rho, c):
    space = Workspace(s, None, c)
    return space, space.certify(Sparse.empty(len(s), c), rho, 1e-8)


@given(seed=st.integers(0, 10_000))
def test_an_exact_pass_always_descends(seed):
    _, _, s, _, c = draw_problem(seed, largest_p=15)
    rho = 0.3 * c * np.abs(np.triu(s, 1)).max()
    space, point = from_the_empty_graph(s, rho, c)
    for _ in range(25):
        before, point = point, safeguard._column_pass(space, point, rho, 1e-8)
        assert point.objective < before.objective
        if point.residual < 1e-2:
            break


@pytest.mark.parametrize("largest_direct", [0, 1000])
@pytest.mark.parametrize("graph", ["star", "ar2", "random"])
def test_newton_steps_agree_with_the_fused_passes_and_converge_quickly(monkeypatch, graph, largest_direct):
    monkeypatch.setattr(tuning, "LARGEST_DIRECT", largest_direct)
    s = np.corrcoef(pcg.simulate(graph, 15, 60)[0], rowvar=False)
    fit = pcg.fit(s, 0.1, 0.9, tol=1e-9)
    space = Workspace(s, None, 0.9)
    nearby = space.certify(Sparse.from_dense(fit.precision + 1e-4 * np.eye(15)), 0.1, 1e-9)
    finished = safeguard.descend(space, nearby, 0.1, 1e-9, 3)
    assert (nearby.status, finished.status) == (Status.NOT_CONVERGED, Status.CONVERGED)
    assert finished.objective == pytest.approx(fit.objective, abs=1e-10)


@pytest.mark.parametrize("graph", ["star", "ar2", "random"])
def test_the_safeguard_alone_solves_the_problem(graph):
    s = np.corrcoef(pcg.simulate(graph, 15, 60)[0], rowvar=False)
    space, empty = from_the_empty_graph(s, 0.1, 0.9)
    finished = safeguard.descend(space, empty, 0.1, 1e-8, 200)
    assert finished.status == Status.CONVERGED
    assert finished.objective == pytest.approx(pcg.fit(s, 0.1, 0.9).objective, abs=1e-8)


def test_an_indefinite_matrix_gets_no_certificate():
    space = Workspace(np.eye(2), None, 1.0)
    for entry in (1.0, 1.5, np.nan, np.inf):
        assert space.certify(Sparse.from_dense(np.array([[1, entry], [entry, 1]])), 0.1, 1e-6) is None
