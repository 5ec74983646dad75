import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pcg_dask as pcg
from pcg_dask.resampling.draws import Units
from pcg_dask.resampling.schemes import SCHEMES, SchemeOptions


def resampler(scheme, n, groups=None, strata=None, **changes):
    settings = {"seed": 0, "resamples": 4, "subsample_size": 6, "block_length": 3, "contiguous": False}
    return SCHEMES[scheme](SchemeOptions(scheme, **settings | changes), Units(n, groups, strata))


@pytest.mark.parametrize(
    ("scheme", "rows"),
    [
        ("bootstrap", [0, 0, 2, 2, 3, 6, 6, 8, 9, 10, 11, 11]),
        ("pairs", [0, 1, 6, 7, 9, 11]),
        ("subsample", [0, 2, 3, 4, 5, 7]),
        ("block", [2, 3, 4, 6, 6, 6, 7, 7, 7, 8, 8, 8]),
        ("kfold", [1, 2, 3, 4, 5, 6, 7, 9, 10]),
    ],
)
def test_draws_are_frozen_because_stores_keep_only_the_seed(scheme, rows):
    assert resampler(scheme, 12, seed=7).rows(3).tolist() == rows


def test_bootstrap_draws_rows_evenly():
    drawn = np.concatenate([resampler("bootstrap", 30).rows(i) for i in range(400)])
    assert len(drawn) == 30 * 400
    assert stats.chisquare(np.bincount(drawn)).pvalue > 0.001


def test_subsamples_draw_rows_evenly():
    drawn = np.concatenate([resampler("subsample", 30).rows(i) for i in range(1000)])
    assert stats.chisquare(np.bincount(drawn)).pvalue > 0.001


@given(st.integers(4, 60), st.integers(0, 2**70), st.integers(0, 50))
def test_pairs_are_disjoint_halves(n, seed, pair):
    first, second = (resampler("pairs", n, seed=seed).rows(2 * pair + side) for side in (0, 1))
    assert len(first) == len(second) == n // 2
    assert len({*first, *second}) == 2 * (n // 2)


@given(st.integers(8, 60), st.integers(2, 8), st.booleans())
def test_folds_hold_out_every_row_once(n, folds, contiguous):
    drawn = resampler("kfold", n, resamples=folds, contiguous=contiguous)
    held_out = [drawn.held_out_rows(fold) for fold in range(folds)]
    assert sorted(np.concatenate(held_out)) == list(range(n))
    assert max(map(len, held_out)) - min(map(len, held_out)) <= 1
    if contiguous:
        assert np.concatenate(held_out).tolist() == list(range(n))


def test_repeated_folds_are_shuffled_anew():
    drawn = resampler("kfold", 40)
    assert drawn.rows(0).tolist() != drawn.rows(4).tolist()


def test_blocks_keep_neighbours_together():
    rows = resampler("block", 1000, block_length=50).rows(0)
    assert len(rows) == 1000
    assert np.count_nonzero(np.diff(np.unique(rows)) > 1) < 20


@pytest.mark.parametrize("scheme", SCHEMES)
@given(st.integers(0, 100), st.integers(0, 3))
def test_groups_stay_whole(scheme, seed, index):
    groups = np.random.default_rng(seed).permutation(np.repeat(np.arange(12), np.arange(1, 13)))
    copies = np.bincount(resampler(scheme, len(groups), groups, seed=seed).rows(index), minlength=len(groups))
    assert copies.any()
    assert all(len(set(copies[groups == group])) == 1 for group in range(12))


@pytest.mark.parametrize(
    ("scheme", "share"),
    [("bootstrap", 1), ("block", 1), ("pairs", 0.5), ("subsample", 0.25), ("kfold", 0.75)],
)
def test_strata_keep_their_shares(scheme, share):
    strata = np.random.default_rng(0).permutation(np.repeat([0, 1, 2], [8, 16, 40]))
    for index in range(4):
        rows = resampler(scheme, 64, strata=strata, subsample_size=16).rows(index)
        assert np.bincount(strata[rows]).tolist() == [8 * share, 16 * share, 40 * share]


def test_group_across_strata_is_refused(data):
    with pytest.raises(ValueError, match="more than one stratum"):
        pcg.sweep(data, groups=np.arange(80) // 2, strata=np.arange(80) % 2, workers=0)


def test_rows_are_positions_in_the_input_after_listwise_deletion(data):
    table = data.assign(subject=pd.Series(np.arange(80) // 4).map("s{}".format))
    table.iloc[[0, 5, 9], 2] = np.nan
    sweep = pcg.sweep(table, rho=0.1, resamples=3, missing="listwise", groups="subject", workers=0)
    rows = pcg.resample_rows(sweep, 2)
    assert not {0, 5, 9} & set(rows)
    expected = pcg.fit(np.cov(data.values[rows].T, bias=True), 0.1, float(sweep.c[0]))
    np.testing.assert_allclose(sweep.precision[2, 0, 0], expected.precision, atol=2e-3)
    with pytest.raises(ValueError, match="from 0 to 2"):
        pcg.resample_rows(sweep, 3)


def test_case_dropping_takes_ten_sizes_in_turn():
    drawn = [resampler("casedrop", n=180).rows(index) for index in range(20)]
    assert [len(np.unique(rows)) for rows in drawn] == 2 * list(range(171, 44, -14))
    assert not np.array_equal(drawn[3], drawn[13])
