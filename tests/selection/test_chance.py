import numpy as np
import pytest

from pcg_dask.selection.chance import chance_of_votes
from pcg_dask.selection.pair_evidence import independence_p_value


@pytest.mark.parametrize("limit", [0.1, 0.2])
def test_chance_matches_thresholded_correlations_of_bootstrapped_noise(limit):
    rng = np.random.default_rng(0)
    noise, upper = rng.standard_normal((300, 250)), np.triu_indices(250, 1)
    votes = sum(np.abs(np.corrcoef(noise[rng.integers(300, size=300)].T)[upper]) > limit for _ in range(30))
    needed = np.array([10, 18])
    expected = len(votes) * chance_of_votes(votes.mean() / 30, 0.5, 30, needed)
    observed = (votes >= needed[:, None]).sum(axis=1)
    assert (np.abs(observed - expected) < 0.1 * expected + 3 * np.sqrt(expected)).all()
    assert observed[0] > 50


@pytest.mark.parametrize(("n", "p"), [(8, 3), (10, 20), (60, 6)])
def test_the_test_of_independence_keeps_its_level(n, p):
    noise = np.random.default_rng(0).standard_normal((4000, p, n))
    noise -= noise.mean(axis=2, keepdims=True)
    noise /= np.linalg.norm(noise, axis=2, keepdims=True)
    squares = (((noise @ noise.mT) ** 2).sum(axis=(1, 2)) - p) / (p * (p - 1))
    p_values = np.array([independence_p_value(square, p, n) for square in squares])
    assert (p_values < 0.05).mean() == pytest.approx(0.05, abs=0.015)
    assert (p_values < 0.005).mean() < 0.01
