import numpy as np
import pytest
from scipy.spatial import distance

from pcg_dask.preprocessing.group_matching import (
    Matching,
    gaps_differ,
    mahalanobis_radii,
    tails_differ,
    with_imputed,
)

SIDES = np.repeat([0, 1, 2], [30, 50, 40])


@pytest.mark.parametrize("side", range(3))
def test_a_permuted_group_has_the_gaps_and_the_radii_of_the_observed_one(side):
    rng = np.random.default_rng(0)
    whole = rng.standard_t(3, (120, 4))
    gaps = rng.random(whole.shape) < 0.2 * SIDES[:, None]
    own, rows = np.flatnonzero(side == SIDES), np.flatnonzero(rng.permutation(SIDES) == side)

    values = np.where(gaps, np.nan, whole)
    matching = Matching(SIDES, whole[gaps], None)
    matched = matching.values_for(values, rows, 3 + side)[rows]
    assert sorted(np.isnan(matched).tolist()) == sorted(gaps[own].tolist())
    np.testing.assert_array_equal(matched[~np.isnan(matched)], whole[rows][~np.isnan(matched)])
    np.testing.assert_array_equal(matching.values_for(values, own, side), values)

    radii = np.linalg.norm(whole, axis=1)
    matched = Matching(SIDES, None, radii).values_for(whole, rows, 3 + side)[rows]
    lengths = np.linalg.norm(matched, axis=1)
    np.testing.assert_allclose(np.sort(lengths), np.sort(radii[own]))
    np.testing.assert_allclose(matched / lengths[:, None], whole[rows] / radii[rows, None])


def test_imputed_rows_have_the_correlations_of_whole_ones():
    rng, correlation = np.random.default_rng(0), 0.7 ** abs(np.subtract.outer(*[np.arange(4)] * 2))
    rows = rng.multivariate_normal(np.zeros(4), correlation, 3000)
    completed = with_imputed(np.where(rng.random(rows.shape) < 0.5, np.nan, rows), correlation, 0)
    np.testing.assert_allclose(np.cov(completed.T), correlation, atol=0.07)


@pytest.mark.parametrize("shape", [(30, 4), (8, 20)])
def test_a_radius_is_the_distance_under_the_other_rows(shape):
    rows = np.random.default_rng(0).normal(size=shape)
    precision = np.linalg.inv(rows[1:].T @ rows[1:] + shape[1] * np.eye(shape[1]))
    assert mahalanobis_radii(rows)[0] == pytest.approx(distance.mahalanobis(rows[0], 0 * rows[0], precision))


def test_groups_are_matched_only_where_they_differ():
    rng, sides = np.random.default_rng(0), np.arange(600) % 2
    chance, rows = rng.random((600, 8)), rng.normal(size=(600, 8))
    assert not gaps_differ(chance < 0.2, sides)
    assert gaps_differ(chance < np.where(sides, 0.2, 0.1)[:, None], sides)
    # As many gaps, in other columns.
    assert gaps_differ((chance < 0.3) & (np.arange(8) % 2 == sides[:, None]), sides)
    assert not tails_differ(mahalanobis_radii(rows), sides)
    rows[sides == 1] /= np.sqrt(rng.chisquare(8, (300, 1)) / 8)
    assert tails_differ(mahalanobis_radii(rows), sides)
