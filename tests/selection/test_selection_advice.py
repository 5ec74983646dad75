"""Every remedy that selecting advises is accepted, and ends its message."""

import warnings

import numpy as np
import pandas as pd
import pytest

import pcg_dask as pcg
from tests.advice import follow_advice, messages_of

OF_THE_SWEEP = {"resampling", "resamples", "keep", "correlation", "transform", "subsample_size"}


@pytest.fixture
def select(swept):
    def call(**options):
        sweep = swept(**{name: options.pop(name) for name in OF_THE_SWEEP & options.keys()})
        return pcg.select(sweep, **options)

    return call


def quiet_sweep(data, **options):
    with warnings.catch_warnings(action="ignore"):
        return pcg.sweep(data, workers=0, **{"resamples": 4, "n_rho": 6} | options)


def noise():
    return pd.DataFrame(np.random.default_rng(0).normal(size=(100, 8))).add_prefix("X")


@pytest.mark.parametrize(
    ("code", "options"),
    [
        ("unsuited_rule", {"rule": "cv"}),
        ("unsuited_rule", {"rule": "stability", "resampling": "kfold"}),
        ("unsuited_rule", {"rule": "stars", "resampling": "kfold"}),
        ("foreign_option", {"gamma": 1}),
        ("foreign_option", {"threshold": 0.9, "resampling": "kfold"}),
        ("foreign_option", {"rule": "ebic", "threshold": 0.9}),
        ("needs_halves", {"pfer": 20, "bound": "unimodal"}),
        ("stars_scheme", {"rule": "stars"}),
        ("one_resample", {"threshold": 0.9, "rule": "stability", "resamples": 1}),
        ("spearman_tests", {"fdr": 0.1, "correlation": "spearman", "resamples": 2}),
        ("none_sure", {"fdr": 1e-300}),
    ],
)
def test_advice_on_rules(select, code, options):
    follow_advice(code, select, fill={"fdr": 0.1}, **options)


@pytest.mark.parametrize(
    ("code", "options"), [("no_fits_kept", {"keep": "frequencies"}), ("no_spread", {"resampling": "kfold"})]
)
def test_advice_on_intervals(select, code, options):
    follow_advice(code, lambda **given: select(**given).centrality_intervals(), rule="ebic", **options)


@pytest.mark.parametrize("rule", ["probable", "refined", "stability"])
def test_an_empty_network_advises_a_threshold_that_is_accepted(rule):
    sweep = quiet_sweep(noise())
    follow_advice("no_network", lambda **options: pcg.select(sweep, **options), rule=rule)


@pytest.mark.parametrize("options", [{"resampling": "kfold"}, {"resamples": 1}])
def test_no_threshold_is_advised_where_it_would_be_refused(options):
    sweep = quiet_sweep(noise(), **options)
    (warning,), _ = messages_of(lambda: pcg.select(sweep, "refined"))
    assert warning.code == "no_network"
    assert "threshold" not in warning


def test_advice_on_a_weak_signal():
    sweep = quiet_sweep(pcg.simulate("hub", p=30, n=60, seed=0)[0], resamples=20)
    follow_advice("weak_signal", lambda **options: pcg.select(sweep, **options), threshold=0.6)


def test_advice_on_a_grid_that_ends_too_soon(simulated):
    def select(**options):
        return pcg.select(quiet_sweep(simulated[0], resamples=1, **options))

    follow_advice("grid_too_sparse", select, edge_budget=4)


def test_advice_when_refined_keeps_what_chance_would():
    rng = np.random.default_rng(0)
    sweep = quiet_sweep(
        rng.normal(size=(30, 8)) @ rng.normal(size=(8, 120)) + 0.5 * rng.normal(size=(30, 120))
    )
    follow_advice("refined_by_chance", lambda **options: pcg.select(sweep, **options), rule="refined")


def test_advice_when_the_chains_disagree(swept):
    def select(resamples):
        sweep = swept(resamples=resamples)
        # Far more than in this clear table, and falling as Monte Carlo error does.
        averaging = sweep.attrs["averaging"] | {"unsettled": 0.4 / resamples**0.5}
        return pcg.select(sweep.assign_attrs(averaging=averaging))

    follow_advice("unsettled", select, resamples=2)
