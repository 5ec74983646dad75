import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from pcg_dask import InputError
from pcg_dask.simulation import GRAPHS, simulate


def edges(precision):
    return {(int(i), int(j)): precision[i, j] for i, j in np.argwhere(np.triu(precision, 1))}


def test_star_has_the_papers_entries():
    assert edges(simulate("star", 4, 1)[1]) == {(0, 1): -0.5, (0, 2): -0.5, (0, 3): -0.5}


def test_hub_has_the_papers_entries():
    expected = {(hub, hub + k): -0.4 for hub in range(0, 25, 5) for k in range(1, 5)}
    assert edges(simulate("hub", 25, 1)[1]) == expected


def test_ar2_has_the_papers_entries():
    expected = {(0, 1): 0.5, (1, 2): 0.5, (2, 3): 0.5, (0, 2): 0.25, (1, 3): 0.25}
    assert edges(simulate("ar2", 4, 1)[1]) == expected


def test_random_graph_has_the_papers_edge_count_and_column_scaling():
    precision = simulate("random", 20, 1, seed=1)[1]
    weights = np.array(list(edges(precision).values()))
    assert len(weights) == 30
    assert weights.min() < 0 < weights.max()
    # Every connected column sums to 1/1.1 before averaging with the transpose, which keeps the total.
    connected = ((precision != 0).sum(axis=0) > 1).sum()
    assert 2 * np.abs(weights).sum() == pytest.approx(connected / 1.1)


def test_scale_free_graph_is_a_tree_with_hubs():
    tree = nx.Graph(list(edges(simulate("scale_free", 500, 1)[1])))
    assert len(tree) == 500
    assert nx.is_tree(tree)
    # Attaching uniformly would leave half the variables as leaves; by degree it leaves two thirds.
    assert np.mean([degree == 1 for _, degree in tree.degree]) == pytest.approx(2 / 3, abs=0.05)


@pytest.mark.parametrize(("graph", "p", "n_edges"), [("hub", 10, 8), ("hub", 16, 12), ("random", 200, 300)])
def test_an_indefinite_recipe_is_weakened_and_keeps_its_edges(graph, p, n_edges):
    precision = simulate(graph, p, 1)[1]
    assert np.linalg.eigvalsh(precision)[0] == pytest.approx(0.1)
    assert len(edges(precision)) == n_edges


@given(st.sampled_from(GRAPHS), st.integers(2, 60), st.integers(1, 5), st.integers(0, 2**40))
def test_every_draw_is_a_valid_model(graph, p, n, seed):
    data, precision = simulate(graph, p, n, seed)
    assert data.shape == (n, p)
    assert np.isfinite(data.to_numpy()).all()
    assert_array_equal(precision, precision.T)
    assert_array_equal(precision.diagonal(), 1)
    assert np.linalg.eigvalsh(precision)[0] > 0


@pytest.mark.parametrize("graph", GRAPHS)
def test_samples_follow_the_returned_precision(graph):
    data, precision = simulate(graph, 8, 100_000)
    assert_allclose(np.linalg.inv(data.cov()), precision, atol=0.02)


def test_the_seed_fixes_the_draw_and_n_leaves_the_graph_alone():
    data, precision = simulate("random", 12, 5, seed=3)
    assert data.equals(simulate("random", 12, 5, seed=3)[0])
    assert_array_equal(precision, simulate("random", 12, 50, seed=3)[1])
    assert edges(precision).keys() != edges(simulate("random", 12, 5, seed=4)[1]).keys()


@pytest.mark.parametrize(("spelling", "graph"), [("AR2", "ar2"), ("scale-free", "scale_free")])
def test_other_spellings(spelling, graph):
    assert simulate(spelling, 6, 3)[0].equals(simulate(graph, 6, 3)[0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("stra", 5, 5), "Did you mean 'star'"),
        ((None, 5, 5), "Choose from: star, hub"),
        (("star", 1, 5), "p must be a whole number of at least 2"),
        (("star", 5.5, 5), "p must be a whole number"),
        (("star", 5, 0), "n must be a whole number of at least 1"),
        (("star", 5, True), "n must be a whole number"),
        (("star", 5, 5, -1), "seed must be a whole number of at least 0"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        simulate(*arguments)
