import pickle
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pcg_dask as pcg
from pcg_dask import InputError
from pcg_dask.inference.covariance_selection import refit_precision
from pcg_dask.solver.correlation_matrix import Dense
from tests.advice import messages_of
from tests.selection.support import chosen, pairs, pairs_where

pytestmark = pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")


@pytest.fixture(scope="module")
def network(swept):
    """Loose enough to hold edges that come and go, and change sign."""
    return pcg.select(swept(), rho=0.02, c=0.95, threshold=0.6)


def test_every_column_follows_from_the_stored_fits(network):
    def partial(precision, i, j):
        entry = precision.sel(row=i, col=j) / np.sqrt(
            precision.sel(row=i, col=i) * precision.sel(row=j, col=j)
        )
        return -entry.values

    cell = chosen(network)
    for edge in network.edges.itertuples():
        whole, resampled = (
            partial(cell[name], edge.source, edge.target) for name in ("full_precision", "precision")
        )
        held = resampled != 0
        share = min(held.mean(), 25 / 26)
        assert edge.partial_correlation == pytest.approx(whole)
        assert edge.frequency == pytest.approx(held.mean())
        assert edge.frequency_error == pytest.approx(np.sqrt(share * (1 - share) / 24))
        lower, upper = np.percentile(resampled, [2.5, 97.5])
        assert [edge.lower, edge.upper] == pytest.approx([min(lower, whole), max(upper, whole)])
        if whole:
            assert edge.sign_consistency == pytest.approx((resampled[held] * whole > 0).mean())
    assert network.edges["sign_consistency"].min() < 1
    assert network.edges["partial_correlation"].abs().is_monotonic_decreasing


def test_degree_and_strength_are_those_of_networkx(network):
    graph = network.to_networkx()
    assert set(map(frozenset, graph.edges)) == pairs(network)
    assert network.nodes["degree"].to_dict() == dict(graph.degree)
    assert network.nodes["strength"].to_dict() == pytest.approx(dict(graph.degree(weight="weight")))


def test_the_summary_leads_with_the_weight_that_a_small_c_does_not_shrink(swept):
    shrunk = pcg.select(swept(rho=(0.01,), c=0.1, resamples=2), "fdr")
    largest = shrunk.edges[["partial_correlation", "estimate"]].abs().max()
    assert largest["partial_correlation"] < largest["estimate"] / 3
    assert f"{largest['estimate']:.3f}" in repr(shrunk)


def test_a_network_survives_pickling(network):
    assert pickle.loads(pickle.dumps(network)).edges.equals(network.edges)


def test_an_empty_network_still_does_everything(swept, simulated, tmp_path):
    network = pcg.select(swept(rho=(5.0,), resamples=2), "ebic")
    assert network.edges.shape == (0, 14)
    assert len(network.to_networkx()) == 12
    np.testing.assert_allclose(network.refit(), np.diag(1 / simulated[0].var(ddof=0)))
    network.save(tmp_path / "edges.csv")
    assert (tmp_path / "edges.csv").read_text().count("\n") == 1
    assert "0 edges" in repr(network)


@pytest.mark.parametrize(
    ("scheme", "rule", "phrases"),
    [
        ("bootstrap", "stability", ["24 bootstrap resamples", "stability selection"]),
        ("bootstrap", "probable", ["Gibbs chains", "signs", "expected to be false"]),
        ("pairs", "pfer", ["12 complementary pairs", "Bonferroni"]),
        ("subsample", "stars", ["24 subsamples of 200 rows", "StARS", "0.05"]),
        ("kfold", "cv", ["4-fold cross-validation", "held-out"]),
        ("block", "ebic", ["moving blocks of 8 rows", "gamma = 0.5"]),
    ],
)
def test_the_methods_paragraph_states_the_data_the_settings_and_the_rule(swept, scheme, rule, phrases):
    network = pcg.select(swept(scheme), rule)
    text = network.describe()
    common = ["12 variables", "400 samples", pcg.__version__, "seed 0", "7 values of rho from 0.02 to 0.7"]
    for phrase in [*phrases, *common, f"{len(network.edges)} edges", f"at rho = {network.rho:g}"]:
        assert phrase in text
    assert "\n" not in text


def test_the_refit_solves_the_likelihood_equations_on_the_data_scale(network, simulated):
    refit, sample = network.refit(), simulated[0].cov(ddof=0).to_numpy()
    free = refit.to_numpy() != 0
    assert pairs_where(free, refit.index) == pairs(network)
    assert np.linalg.eigvalsh(refit)[0] > 0
    np.testing.assert_allclose(np.linalg.inv(refit)[free], sample[free], atol=1e-8)


@given(seed=st.integers(0, 1000), p=st.integers(2, 7), density=st.floats(0, 1))
def test_the_refit_agrees_with_iterative_proportional_scaling(seed, p, density):
    rng = np.random.default_rng(seed)
    correlation = np.corrcoef(rng.standard_normal((p, 6 * p)))
    rows, cols = np.nonzero(np.triu(rng.random((p, p)) < density, 1))
    expected = np.eye(p)
    for pair in [*zip(rows, cols, strict=True)] * 60:
        block = np.ix_(pair, pair)
        expected[block] += np.linalg.inv(correlation[block]) - np.linalg.inv(np.linalg.inv(expected)[block])
    np.testing.assert_allclose(refit_precision(Dense(correlation), rows, cols), expected, atol=1e-4)


def test_the_refit_exists_for_a_tree_on_three_rows_but_not_for_a_triangle():
    correlation = np.corrcoef(np.random.default_rng(0).standard_normal((10, 3)))
    assert np.linalg.eigvalsh(refit_precision(Dense(correlation), np.zeros(9, int), np.arange(1, 10)))[0] > 0
    with pytest.raises(InputError, match="no maximum likelihood precision"):
        refit_precision(Dense(correlation), *np.triu_indices(3, 1))


def test_the_refit_refuses_correlations_that_are_not_stored():
    with pytest.raises(InputError, match="Finish the sweep"):
        refit_precision(Dense(np.array([[1, np.nan], [np.nan, 1]])), np.array([0]), np.array([1]))


def test_after_factors_the_refit_says_what_it_is_and_the_loadings_restore_the_variance():
    data = pcg.simulate("ar2", p=30, n=2000, seed=0)[0]
    data += 2 * np.random.default_rng(0).normal(size=(2000, 1))
    network = pcg.select(pcg.sweep(data, factors=1, resamples=2, n_rho=4, workers=0))
    with pytest.warns(pcg.PCGWarning, match="precision of the residuals after factors.*loadings"):
        residual = np.linalg.inv(network.refit())
    portfolio = data.sum(axis=1).var()
    assert residual.sum() < portfolio / 10
    assert (residual + network.loadings @ network.loadings.T).sum(axis=None) == pytest.approx(
        portfolio, rel=0.03
    )


def test_the_refit_warns_after_covariates_and_not_otherwise(network, simulated):
    adjusted = pcg.select(pcg.sweep(simulated[0], covariates="X1", resamples=2, n_rho=4, workers=0))
    assert adjusted.loadings is None
    assert [warning.code for warning in messages_of(adjusted.refit)[0]] == ["residual_precision"]
    assert messages_of(network.refit) == ([], [])


def test_the_methods_paragraph_owns_up_to_hubs_and_to_a_smaller_sample_size():
    def described(data):
        return pcg.select(pcg.sweep(data, resamples=2, n_rho=4, workers=0)).describe()

    star, chain = (pcg.simulate(graph, p=30, n=200, seed=0)[0] for graph in ("star", "ar2"))
    assert "29 edges of hubs" in described(star)
    assert "of hubs" not in described(chain)
    heavy = chain / np.sqrt(np.random.default_rng(0).chisquare(5, (200, 1)))
    assert re.search(
        r"200 samples were given an effective sample size of \d+, to allow for heavy", described(heavy)
    )
