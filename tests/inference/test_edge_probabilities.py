import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pcg_dask as pcg
from pcg_dask.inference.averaging import chains, pair_screening
from pcg_dask.inference.averaging.gibbs_kernels import gibbs_round
from pcg_dask.inference.edge_probabilities import edge_probabilities, pool_chains, verdicts
from pcg_dask.inference.sample_sizes import DenseSizes, SampleSizes
from pcg_dask.solver import check_weights
from pcg_dask.solver.correlation_matrix import Dense, Factored


def averaged(values, weights=None, n_chains=4):
    return edge_probabilities(Dense(np.corrcoef(values.T)), SampleSizes(len(values)), weights, n_chains)


def as_matrix(found, name="chain_probability"):
    matrix = np.zeros((found.p, found.p))
    matrix[found.pairs] = getattr(found, name)
    return matrix + matrix.T


def simulated(graph, p, n, seed=0):
    data, precision = pcg.simulate(graph, p, n, seed=seed)
    return data.to_numpy(), (np.asarray(precision) != 0) & ~np.eye(p, dtype=bool)


def visit(candidates, state, odds, uniform):
    """Run one round with the same posterior odds for every pair."""
    size = len(candidates.n)
    table, level = np.full((1, 2, 3), odds), np.zeros(size, np.int64)
    outputs = np.zeros(size), np.zeros(size, np.int64), np.zeros((3, size))
    known = np.arange(size), uniform, candidates.n, level, candidates.tilt
    gibbs_round(candidates.matrix, candidates.ends, state, *known, table, 1.0, 1e9, 1.0, 0, *outputs)


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_the_kernel_gives_the_partial_correlations_of_a_matrix_inverse(seed):
    values, _ = simulated("random", 9, 40, seed)
    candidates = pair_screening.screen(Dense(np.corrcoef(values.T)), SampleSizes(40))
    state, uniform = chains._empty_graph(candidates), np.random.default_rng(seed).random(36)
    for _ in range(2):
        visit(candidates, state, 0.6, uniform)
    graph = np.zeros((9, 9), bool)
    graph[candidates.pairs] = state.joined
    assert state.joined.any()
    for pair, end in itertools.product(range(36), (0, 1)):
        own, other = candidates.pairs[end][pair], candidates.pairs[1 - end][pair]
        members = [own, other, *set(np.flatnonzero((graph | graph.T)[own])) - {other}]
        inverse = np.linalg.inv(candidates.matrix[np.ix_(members, members)])
        expected = -inverse[0, 1] / np.sqrt(inverse[0, 0] * inverse[1, 1])
        assert state.partial[candidates.ends.views[pair, end]] == pytest.approx(expected, abs=1e-10)


@settings(max_examples=6)
@given(st.integers(0, 1000), st.sampled_from([12, 110]), st.booleans())
def test_the_order_and_signs_of_the_columns_change_no_chain(seed, p, with_ties):
    values, random = simulated("scale_free", p, 40, seed)[0], np.random.default_rng(seed)
    values = stats.rankdata(values, axis=0) if with_ties else values
    order, signs = random.permutation(p), random.choice([-3, 0.1], p)
    first, second = averaged(values, n_chains=2), averaged(values[:, order] * signs, n_chains=2)
    np.testing.assert_allclose(as_matrix(first)[np.ix_(order, order)], as_matrix(second), atol=1e-6)


def test_a_factored_matrix_gives_what_the_whole_one_gives(monkeypatch):
    values, _ = simulated("ar2", 60, 25)
    root = stats.zscore(values).T / 5
    monkeypatch.setattr(pair_screening, "_MOST_MULTIPLIED", 10)
    found = edge_probabilities(Factored(root), SampleSizes(25), n_chains=4)
    np.testing.assert_allclose(as_matrix(found), as_matrix(averaged(values)), atol=1e-6)


@pytest.mark.parametrize(("graph", "p", "n", "least"), [("ar2", 100, 300, 0.95), ("star", 100, 40, 0.85)])
def test_a_clear_graph_is_found(graph, p, n, least):
    values, truth = simulated(graph, p, n)
    found = averaged(values)
    joined = as_matrix(found, "probability") >= found.cut
    assert 2 * (joined & truth).sum() / (joined.sum() + truth.sum()) > least


def test_probabilities_are_about_as_often_true_as_they_say():
    cases = [simulated("random", 40, 100, seed) for seed in range(12)]
    probability = np.concatenate(
        [as_matrix(averaged(values, n_chains=2), "probability").ravel() for values, _ in cases]
    )
    truth = np.concatenate([truth.ravel() for _, truth in cases])
    for low, high in itertools.pairwise([0, 0.1, 0.5, 0.9, 1]):
        inside = (low < probability) & (probability <= high)
        assert truth[inside].mean() == pytest.approx(probability[inside].mean(), abs=0.1)


def test_drawn_graphs_follow_the_probabilities():
    found = averaged(simulated("random", 60, 40)[0], n_chains=16)
    assert found.probability.sum() > 1.2 * found.chain_probability.sum()
    assert found.draws.sum(axis=1).mean() == pytest.approx(found.probability.sum(), rel=0.03)


def test_the_monte_carlo_error_is_what_other_chains_change():
    values, _ = simulated("random", 120, 50)
    sizes = SampleSizes(50)
    candidates = pair_screening.screen(Dense(np.corrcoef(values.T)), sizes)
    runs = [chains.run_chain(candidates, index) for index in range(24)]
    pools = [pool_chains(120, candidates.pairs, runs[start::6], sizes, None) for start in range(6)]
    networks = [each.probability >= each.cut for each in pools]
    changed = [(a ^ b).sum() / (a.sum() + b.sum()) for a, b in itertools.combinations(networks, 2)]
    assert np.mean([each.unsettled for each in pools]) == pytest.approx(np.mean(changed), rel=0.5)
    assert pool_chains(120, candidates.pairs, runs, sizes, None).unsettled < np.mean(changed)


def test_frequencies_move_the_probability_but_not_the_chains():
    values, sizes = simulated("random", 40, 40)[0], SampleSizes(40)
    candidates = pair_screening.screen(Dense(np.corrcoef(values.T)), sizes)
    runs = [chains.run_chain(candidates, index) for index in range(2)]
    never, always = (pool_chains(40, candidates.pairs, runs, sizes, None, held, 100) for held in (0.0, 1.0))
    assert (always.probability >= never.probability).all()
    assert always.probability.sum() > 1.2 * never.probability.sum()
    np.testing.assert_array_equal(never.chain_probability, always.chain_probability)


def test_penalty_weights_require_forbid_and_favour():
    values, truth = simulated("ar2", 120, 200)
    given = {(0, 1): np.inf, (0, 100): 0, (5, 90): np.inf, (7, 80): 0.1}
    found = averaged(
        values,
        check_weights({(str(i), str(j)): w for (i, j), w in given.items()}, [str(i) for i in range(120)]),
    )
    rows, cols = np.array(list(given)).T
    assert truth[0, 1]
    assert found.at(cols, rows)[:3].tolist() == [0, 1, 0]
    assert found.at(rows, cols)[3] > 10 * averaged(values).at(rows, cols)[3]


def test_a_pair_with_no_rows_keeps_its_prior():
    values, _ = simulated("ar2", 20, 500)
    correlation, matrix = np.corrcoef(values.T), np.full((20, 20), 500.0)
    matrix[3, 15] = matrix[15, 3] = 0
    found = edge_probabilities(Dense(correlation), DenseSizes(500, matrix=matrix))
    unseen, seen = found.at(np.array([3, 3]), np.array([15, 16]))
    assert unseen == pytest.approx(found.density, rel=0.3)
    assert seen < unseen / 2


def test_absence_takes_a_narrow_interval():
    probability, half_width = np.array([0.95, 0.5, 0.02, 0.02]), np.array([0.1, 0.1, 0.1, 0.4])
    assert verdicts(probability, -half_width, half_width).tolist() == [
        "present",
        "undecided",
        "absent",
        "undecided",
    ]
    assert verdicts(np.array([0.02]), np.array([0.02]), np.array([0.1])) == "undecided"
