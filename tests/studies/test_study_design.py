from functools import partial

import numpy as np
import pandas as pd
import pytest

import pcg_dask as pcg
from pcg_dask.studies.power_options import PowerOptions
from pcg_dask.studies.study_design import FEW_RESAMPLES, design_studies
from tests.advice import follow_advice, messages_of
from tests.table_support import sweep

pytestmark = pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")

DATA, PRECISION = pcg.simulate("star", 5, 400)


def design(truth, **options):
    return design_studies(truth, PowerOptions.checked(**options))


@pytest.fixture(scope="module")
def halves():
    return sweep(DATA, resampling="pairs", resamples=12)


@pytest.mark.parametrize(
    ("chosen", "given", "selection", "resampling", "resamples"),
    [
        ({"fdr": 0.01}, {}, {"rule": "fdr", "fdr": 0.01}, "bootstrap", FEW_RESAMPLES),
        ({"threshold": 0.9}, {}, {"rule": "stability", "threshold": 0.9}, "pairs", 12),
        ({"threshold": 0.9}, {"resamples": 20}, {"rule": "stability", "threshold": 0.9}, "pairs", 20),
        ({"pfer": 2, "bound": "mb"}, {}, {"rule": "pfer", "pfer": 2, "bound": "mb"}, "pairs", 12),
        ({"threshold": 0.9}, {"fdr": 0.05}, {"fdr": 0.05}, "bootstrap", FEW_RESAMPLES),
        ({}, {"rule": "cv"}, {"rule": "cv"}, "kfold", 5),
    ],
)
def test_a_study_uses_the_networks_rule_unless_another_is_given(
    halves, chosen, given, selection, resampling, resamples
):
    found = design(pcg.select(halves, **chosen), **given)
    assert found.selection.changed() == selection
    assert (found.spec.resampling, found.spec.n_resamples) == (resampling, resamples)


def test_the_truth_of_a_network_is_its_refit_and_is_said_to_flatter(halves):
    network = pcg.select(halves, fdr=0.01)
    with pytest.warns(pcg.PCGWarning, match="flatter"):
        weights = design(network).population.weights
    precision = network.refit().to_numpy()
    assert weights[0, 1] == pytest.approx(-precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1]))
    assert np.count_nonzero(weights) == 2 * len(network.edges) == 8
    assert design(PRECISION).warnings == ()


@pytest.mark.parametrize("correlation", ["pearson", "spearman", "polychoric"])
def test_a_networks_items_keep_their_answers(correlation):
    items = (DATA + 0.8).round().clip(-1, 2).assign(X5=DATA["X5"])
    found = design(pcg.select(sweep(items, correlation=correlation), fdr=0.01))
    table = found.population.sample(30_000, 0, 0)
    assert (found.spec.correlation, table["X5"].nunique() > 1000) == (correlation, True)
    for name in ("X1", "X4"):
        own, simulated = (each[name].value_counts(normalize=True).to_dict() for each in (items, table))
        assert simulated == pytest.approx(own, abs=0.01)
    # An edge's correlation is that of the data, whatever its kind.
    method = "spearman" if correlation == "spearman" else "pearson"
    np.testing.assert_allclose(table.corr(method)["X1"], items.corr(method)["X1"], atol=0.025)


def test_a_forbidden_pair_is_forbidden_in_the_studies():
    prior = pd.DataFrame({"source": ["X2"], "target": ["X3"], "weight": [np.inf]})
    weights = design(pcg.select(sweep(DATA, penalty_weights=prior))).spec.penalty_weights
    assert np.argwhere(np.isinf(weights)).tolist() == [[1, 2], [2, 1]]


def test_unknown_answers_are_assumed_with_a_warning():
    follow_advice("assumed_items", partial(design, PRECISION), {"categories": 3}, correlation="polychoric")


def test_rows_that_are_worth_less_than_simulated_ones_are_named():
    gaps = DATA.mask(np.random.default_rng(0).random(DATA.shape) < 0.3)
    for data, options, expected in [(DATA, {}, False), (gaps, {"missing": "em"}, True)]:
        warned, _ = messages_of(partial(design, pcg.select(sweep(data, **options))))
        assert ("better_rows" in [message.code for message in warned]) == expected


@pytest.mark.parametrize(
    ("truth", "options", "message"),
    [
        (np.eye(3), {}, "no edge to find"),
        (DATA, {}, "no square matrix"),
        ("absent.csv", {}, "Cannot read the precision matrix"),
        (PRECISION, {"n": [5, 100]}, "at least 10"),
        (PRECISION, {"categories": 9}, "at most 7"),
        (PRECISION, {"repeats": 10**6}, "fewer repeats"),
    ],
)
def test_mistakes_are_named(truth, options, message):
    with pytest.raises(pcg.InputError, match=message):
        design(truth, **options)
