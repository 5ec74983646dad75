"""The rule `refined`."""

import numpy as np
import pandas as pd
import pytest

import pcg_dask as pcg
from pcg_dask.inference.sample_sizes import SampleSizes
from pcg_dask.inference.stepwise import refine
from pcg_dask.solver.correlation_matrix import Dense
from tests.selection.support import pairs, pairs_where
from tests.support import shared_file

pytestmark = pytest.mark.filterwarnings("ignore::pcg_dask.PCGWarning")


def refined(data, **options):
    return pcg.select(pcg.sweep(data, resamples=4, n_rho=10, workers=0, **options), "refined")


def noise(n, p, kind="normal"):
    return pd.DataFrame(getattr(np.random.default_rng(n + p), kind)(size=(n, p))).add_prefix("X")


@pytest.mark.parametrize("rule", ["probable", "refined", "pfer"])
def test_the_threshold_is_the_lowest_frequency_and_is_not_shown_as_the_rule(swept, rule):
    network = pcg.select(swept(), rule)
    assert network.threshold == network.edges["frequency"].min()
    assert "frequency >=" not in repr(network)


def test_many_rows_give_the_true_graph_which_no_penalised_fit_is():
    data, precision = pcg.simulate("ar2", p=30, n=5000, seed=0)
    network, truth = refined(data), pairs_where(precision != 0, data.columns)
    assert pairs(network) == truth
    fits = network.sweep["full_precision"].values[0]
    assert all(pairs_where(fit != 0, data.columns) != truth for fit in fits)


def test_neither_the_seed_nor_the_order_or_units_of_the_columns_matter():
    data = pcg.simulate("random", p=20, n=80, seed=0)[0]
    first = pairs(refined(data))
    assert len(first) > 10
    assert pairs(refined(data, seed=1)) == first
    assert pairs(refined(data.iloc[:, ::-1] * np.arange(1, 21))) == first


def test_the_network_is_described_at_the_least_shrunken_fit_like_it():
    data, precision = pcg.simulate("star", p=10, n=1000, seed=0)
    network = refined(data)
    exact = network.curve["rho"][network.curve["n_edges"][0] == 9]
    assert pairs(network) == pairs_where(precision != 0, data.columns)
    assert len(exact) > 1
    assert network.rho == exact.min()


@pytest.mark.parametrize(("n", "p", "kind"), [(15, 20, "normal"), (300, 8, "normal"), (200, 40, "uniform")])
def test_noise_gives_no_network_and_says_so(n, p, kind):
    network = refined(noise(n, p, kind))
    assert network.edges.empty
    assert [warning[:24] for warning in network.warnings] == ["No network was selected:"]


def test_one_strong_edge_is_found_among_noise():
    data = noise(60, 40)
    data["X1"] += 1.2 * data["X0"]
    network = refined(data)
    assert network.details["independence_p_value"] > 0.005
    assert pairs(network) == {frozenset(["X0", "X1"])}


def test_a_forbidden_pair_is_never_an_edge_and_an_unpenalised_one_always():
    data = pcg.simulate("star", p=8, n=500, seed=0)[0]
    weights = {("X1", "X2"): np.inf, ("X5", "X6"): 0}
    network = refined(data, penalty_weights=weights)
    assert frozenset(["X5", "X6"]) in pairs(network)
    for rule in ("refined", "fdr", "pfer", "stability"):
        found = pairs(pcg.select(network.sweep, rule))
        assert frozenset(["X1", "X3"]) in found
        assert frozenset(["X1", "X2"]) not in found


def test_a_hub_measured_with_error_does_not_join_its_neighbours():
    data, precision = pcg.simulate("star", p=60, n=200, seed=0)
    data["X1"] += 0.2 * data["X1"].std() * noise(200, 1)["X0"]
    assert len(pairs(refined(data)) ^ pairs_where(precision != 0, data.columns)) <= 6


@pytest.mark.parametrize("rule", ["probable", "refined", "fdr", "pfer"])
def test_c_is_not_reported_as_having_chosen_the_edges(swept, rule):
    low, high = (pcg.select(swept(), rule, c=c) for c in (0.7, 0.95))
    assert pairs(low) == pairs(high)
    assert repr(low).splitlines()[0] == repr(high).splitlines()[0]
    assert "edges at rho" not in low.describe()


@pytest.mark.slow
def test_the_search_does_not_jump_where_screening_begins():
    genes = pd.read_csv(shared_file("data/riboflavin.csv.gz")).select_dtypes("number")
    correlation = genes[genes.var().nlargest(1001).index].corr().to_numpy()
    none = np.empty(0, int), np.empty(0, int)
    sizes = [refine(Dense(correlation[:p, :p]), SampleSizes(71), none, none)[1].sum() for p in (1000, 1001)]
    assert sizes[0] == pytest.approx(sizes[1], rel=0.15)
