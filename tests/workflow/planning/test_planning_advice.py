from functools import partial

import pytest

import pcg_dask as pcg
from pcg_dask.store.reading import read_fits
from pcg_dask.workflow.planning import cost
from tests.advice import follow_advice

QUICK = {"rho": 0.2, "resamples": 4, "workers": 0}


@pytest.mark.parametrize(
    ("code", "options"),
    [
        ("two_grids", {"n_rho": 3}),
        ("option_of_other_scheme", {"block_length": 3}),
        ("odd_pairs", {"resampling": "pairs", "resamples": 3}),
        ("subsample_size", {"resampling": "subsample", "subsample_size": 80}),
        ("long_blocks", {"resampling": "block", "block_length": 41}),
        ("repeated_folds", {"resampling": "kfold", "contiguous": True, "repeats": 2}),
        ("tiny_resamples", {"resampling": "subsample", "subsample_size": 2}),
        ("c_above_resample_limit", {"resampling": "subsample", "subsample_size": 5, "c": 0.9}),
    ],
)
def test_advice_on_the_settings(data, code, options):
    follow_advice(code, partial(pcg.sweep, data), **QUICK | options)


def test_advice_on_a_store_with_other_penalties(data, tmp_path):
    pcg.sweep(data, store=tmp_path, **QUICK)
    follow_advice("other_penalties", partial(pcg.sweep, data, store=tmp_path), **QUICK | {"rho": 0.3})


def test_advice_on_a_result_too_large_to_keep(data, monkeypatch):
    monkeypatch.setattr(cost, "machine_memory", lambda: 300)
    follow_advice("no_space", partial(pcg.sweep, data), **QUICK)


def test_advice_on_fits_that_were_not_kept(data):
    def fits(**options):
        return list(read_fits(pcg.sweep(data, **options), 0, 0))

    follow_advice("no_fits_kept", fits, keep="frequencies", **QUICK)
