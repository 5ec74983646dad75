import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse
from scipy.spatial import distance

from pcg_dask.views import force_directed


def random_graph(n, density, seed):
    random = np.random.default_rng(seed)
    rows, cols = np.nonzero(np.triu(random.random((n, n)) < density, 1))
    return rows, cols, random.normal(size=len(rows))


@settings(max_examples=12)
@given(st.integers(2, 12), st.sampled_from([0, 0.2, 1]), st.integers(0, 99))
def test_nodes_are_apart_and_inside_the_frame(n, density, seed):
    positions = force_directed.place_nodes(n, *random_graph(n, density, seed), aspect=1.5)
    assert (positions > -1e-9).all()
    assert (positions < np.array([1.5, 1]) + 1e-9).all()
    assert distance.pdist(positions).min() > 0.05


def test_the_same_graph_gets_the_same_drawing():
    first, second = (force_directed.place_nodes(9, *random_graph(9, 0.3, 0), aspect=1) for _ in range(2))
    np.testing.assert_array_equal(first, second)


def test_no_leaf_of_a_star_hides_behind_another():
    leaves = np.arange(1, 15)
    positions = force_directed.place_nodes(15, 0 * leaves, leaves, np.linspace(0.15, 0.4, 14), aspect=1.25)
    angles = np.sort(np.arctan2(*(positions[1:] - positions[0]).T))
    assert np.degrees(np.diff(angles).min()) > 8


def test_the_mesh_repels_as_the_pairs_do():
    positions = np.random.default_rng(0).uniform(-1, 1, (900, 2))
    exact, meshed = (
        repel(positions)[1] for repel in (force_directed._repulsion, force_directed._mesh_repulsion)
    )
    assert np.median(np.hypot(*(exact - meshed).T) / np.hypot(*exact.T)) < 0.1


def test_nodes_without_edges_fill_the_gaps():
    taken = np.random.default_rng(0).random((30, 2))
    added = force_directed.place_in_gaps(40, taken, 1)
    assert min(distance.pdist(added).min(), distance.cdist(added, taken).min()) > 0.05


@pytest.mark.parametrize("most_pairwise", [800, 0])
def test_the_gradient_matches_finite_differences(most_pairwise, monkeypatch):
    monkeypatch.setattr(force_directed, "_MOST_PAIRWISE", most_pairwise)
    rows, cols, weights = random_graph(12, 0.4, 0)
    laplacian = sparse.csgraph.laplacian(force_directed._springs(12, rows, cols, weights))
    point = np.random.default_rng(0).normal(scale=0.4, size=24)

    def energy(flat):
        return force_directed._energy_with_clearance(flat, laplacian, np.array([0.8, 1.2]), rows, cols)

    np.testing.assert_allclose(
        energy(point)[1], optimize.approx_fprime(point, lambda x: energy(x)[0]), atol=1e-4
    )
