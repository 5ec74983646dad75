"""A scan of all pairs is most of a wide fit's time, so these count them."""

import numpy as np
import pytest

from pcg_dask.solver import solve_path
from pcg_dask.solver.correlation_matrix import Factored
from pcg_dask.solver.wide import working_set
from tests.solver.test_wide import chain


@pytest.fixture(scope="module")
def correlation():
    centred = (rows := np.asarray(chain(1600, 100))) - rows.mean(axis=0)
    return Factored(np.ascontiguousarray((centred / np.linalg.norm(centred, axis=0)).T))


@pytest.fixture
def scanned(monkeypatch):
    matrices, scan = [], working_set.scan
    monkeypatch.setattr(working_set, "scan", lambda *given: matrices.append(given[0]) or scan(*given))
    return matrices


def test_a_factor_is_multiplied_out_once_and_gives_the_same_fits(correlation, scanned, monkeypatch):
    held = solve_path(correlation, [0.012, 0.014], 0.03, tol=1e-6)
    assert len(scanned) > 1
    assert all(matrix is scanned[0] and matrix.root is None for matrix in scanned)
    monkeypatch.setattr(working_set, "_QUICK_RANK", 100)
    for ours, theirs in zip(held, solve_path(correlation, [0.012, 0.014], 0.03, tol=1e-6), strict=True):
        assert ours.n_edges == theirs.n_edges > 0
        assert ours.objective == pytest.approx(theirs.objective, abs=1e-8)


def test_larger_penalties_for_an_empty_graph_need_no_more_scans(correlation, scanned):
    counts = []
    for rho in ([0.04], [0.3, 0.5]):
        scanned.clear()
        assert not any(fit.n_edges for fit in solve_path(correlation, rho, 0.03, tol=1e-4))
        counts.append(len(scanned))
    assert counts[1] <= counts[0]
